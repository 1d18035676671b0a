"""MQTT against a real mosquitto on loopback."""

import getpass
import json
import os
import re
import resource
import shutil
import signal
import socket
import socketserver
import subprocess
from contextlib import ExitStack, closing
from unittest.mock import Mock

import pytest
from msgspec import to_builtins
from msgspec.structs import replace
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Plan
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.labels import Label, Labels
from coopsense.fusion.outputs import mqtt
from coopsense.fusion.outputs.broker import parse_broker
from coopsense.fusion.rule import Rule
from support.network import reporting, start_fusion
from support.outputs import AWKWARD_NAME, TEN_O_CLOCK, decider_for, epochs_of, event_of, snapshot_of
from support.processes import free_port, wait_for

BURST = "###....."


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


class Mosquitto:
    """A broker with two ports: `port` for the product, and an open one for the test."""

    def __init__(self, folder, exits):
        self.port, self._open_port = free_port(), free_port()
        self._folder, self._exits = folder, exits
        self.said = []

    def start(self, settings="allow_anonymous true", general=""):
        config = self._folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\n{general}\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
            f"listener {self._open_port} 127.0.0.1\nallow_anonymous true\n"
        )
        self.process = subprocess.Popen([program("mosquitto"), "-c", config])
        self._exits.callback(self.process.wait)
        self._exits.callback(self.process.kill)
        wait_for(self._listening)

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._open_port)) == 0

    def listen(self):
        """The newest text of each topic, and all events, both kept up to date."""
        topics, events, subscribed = {}, [], []

        def heard(_client, _data, message):
            topics[message.topic] = message.payload.decode()
            if message.topic.endswith("/event"):
                events.append(json.loads(message.payload))

        client = self.client = Client(CallbackAPIVersion.VERSION2)
        client.on_message, client.on_subscribe = heard, lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self._open_port)
        client.subscribe("#", qos=1)
        self._exits.callback(client.disconnect)

        def until(condition):
            wait_for(lambda: any(client.loop(0.01) == 0 and condition() for _ in range(50)))

        until(lambda: subscribed)
        return topics, events, until

    def output(self, url="mqtt://127.0.0.1:{}"):
        output = mqtt.Mqtt(parse_broker(url.format(self.port)), self.said.append)
        return self._exits.enter_context(closing(output))


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "RETRY_S", 0.05)
    with ExitStack() as exits:
        yield Mosquitto(tmp_path, exits)


def test_events_and_states_arrive_and_a_name_is_one_level(broker):
    broker.start()
    topics, events, until = broker.listen()
    output = broker.output("127.0.0.1:{}/site/radio/")
    decider = decider_for(output)
    decider.observe(snapshot_of({AWKWARD_NAME: "reporting"}))
    decider.decide(epochs_of("####"))
    node = "site/radio/node/%3D%3Cimg%20src%3Dx%3E%22%5C%2F%2B%23"
    expected = {
        "site/radio/status": "online",
        "site/radio/state": "present",
        "site/radio/channel/band": "present",
        node: "reporting",
    }
    until(lambda: expected.items() <= topics.items())
    decider.observe(snapshot_of({}, now=1001))
    until(lambda: topics[node] == "")
    decider.finish()
    output.close()
    until(lambda: topics["site/radio/status"] == "offline" and len(events) == 2)
    until(lambda: topics["site/radio/channel/band"] == "unknown")
    assert [event["state"] for event in events] == ["ongoing", "cut"]


def test_a_broker_that_dies_and_returns_gets_what_it_missed(broker, monkeypatch):
    output = broker.output()
    decider = decider_for(output)
    wait_for(lambda: output.trouble)
    broker.start()
    wait_for(lambda: not output.trouble)
    decider.decide(epochs_of("."))
    topics, _, until = broker.listen()
    until(lambda: topics.get("coopsense/channel/band") == "absent")

    # First it hangs, so that messages are under way when it dies.
    broker.process.send_signal(signal.SIGSTOP)
    decider.decide(epochs_of(BURST * 15, TEN_O_CLOCK + 1))
    wait_for(lambda: output._link.unacknowledged)
    # The output must not be back before the test listens again.
    monkeypatch.setattr(mqtt, "Link", Mock(side_effect=ConnectionRefusedError))
    broker.process.kill()
    wait_for(lambda: output.trouble)
    broker.process.wait()
    broker.start()
    topics, events, until = broker.listen()
    monkeypatch.undo()
    until(lambda: len(events) == 30 and topics.get("coopsense/channel/band") == "absent")
    starts = [event["first_epoch"] - TEN_O_CLOCK for event in events if event["state"] == "ended"]
    assert starts == list(range(1, 120, 8))
    assert "Detection goes on" in broker.said[0] and "sending events" in broker.said[-1]


def test_states_of_a_center_that_was_killed_go_before_the_next_is_online(broker):
    broker.start()
    topics, _, until = broker.listen()
    left = {"status": "online", "state": "absent", "channel/band": "absent", "band/1M:2k": "absent"}
    left |= {f"node/old%2F{number}": "reporting" for number in range(60)}
    foreign = {"coopsense/other/node/a": "reporting", "coopsense/note": "mine"}
    for topic, text in ({f"coopsense/{x}": y for x, y in left.items()} | foreign).items():
        broker.client.publish(topic, text, retain=True)
    until(lambda: len(topics) == len(left) + 2)
    del topics["coopsense/status"]
    when_online = {}
    broker.client.message_callback_add(
        "coopsense/status", lambda *_: when_online.update({x: y for x, y in topics.items() if y})
    )
    broker.output()
    until(lambda: when_online)
    assert when_online == foreign | {"coopsense/state": "unknown"}


def test_events_of_a_center_that_was_killed_are_closed_by_the_next(broker, processes):
    broker.start()
    topics, events, until = broker.listen()
    url = f"mqtt://127.0.0.1:{broker.port}"
    fusion, address = start_fusion(processes, "--mqtt", url)
    with reporting(address, statistic=30.0):
        until(lambda: events and "coopsense/transmission" in topics)
        fusion.stop(signal.SIGKILL)
    assert "refused" not in topics.values()
    broker.client.publish("coopsense/ongoing/junk", "[", retain=True)
    until(lambda: "coopsense/ongoing/junk" in topics)
    broker.output()
    until(lambda: not any(text for topic, text in topics.items() if "/ongoing/" in topic))
    begun, closed = events
    assert (begun["state"], closed) == ("ongoing", begun | {"state": "cut"})
    assert json.loads(topics["coopsense/transmission"])["state"] == "cut"


def test_a_lost_connection_closes_no_event_that_goes_on(broker):
    broker.start()
    topics, events, until = broker.listen()
    output = broker.output()
    decider, epochs = decider_for(output), epochs_of(BURST)
    decider.decide(epochs[:3])
    until(lambda: events and not output._link.unacknowledged)
    output._link._client.socket().shutdown(socket.SHUT_RDWR)
    wait_for(lambda: len(broker.said) == 3)
    decider.decide(epochs[3:])
    until(lambda: not any(text for topic, text in topics.items() if "/ongoing/" in topic))
    assert [event["state"] for event in events] == ["ongoing", "ended"]


@pytest.mark.parametrize(
    ("listener", "general", "words"),
    [
        ("max_qos 0", "", ["only QoS 0"]),
        ("", "retain_available false", ["retains nothing"]),
        ("max_qos 0", "retain_available false", ["only QoS 0", "retains nothing"]),
    ],
)
def test_a_broker_that_allows_less_gets_all_it_can(broker, monkeypatch, listener, general, words):
    monkeypatch.setattr(mqtt, "REPEAT_S", 0.1)
    broker.start(f"allow_anonymous true\n{listener}", general)
    output = broker.output()
    wait_for(lambda: broker.said)
    topics, events, until = broker.listen()
    decider_for(output).decide(epochs_of(BURST * 15))
    until(lambda: len(events) == 30 and topics.get("coopsense/status") == "online")
    output.close()
    (notice,) = broker.said
    assert "sending events" in notice and all(word in notice for word in words)


def test_a_user_who_may_only_publish_is_served(broker, tmp_path):
    (tmp_path / "acl").write_text("topic write coopsense/#\n")
    broker.start(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    topics, _, until = broker.listen()
    broker.output()
    until(lambda: topics.get("coopsense/status") == "online")


@pytest.mark.parametrize("answer", [b"", b"\x20\x04\x00\x00\x01\xff", b"\x32\x02\x00\x00"])
def test_a_port_that_is_no_broker_is_reported(broker, answer):
    class Stranger(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(4096)
            self.request.sendall(answer)

    with socketserver.TCPServer(("127.0.0.1", 0), Stranger) as server:
        server.timeout, broker.port = 0.05, server.server_address[1]
        output = broker.output()
        assert "hangs up" in wait_for(lambda: server.handle_request() or output.trouble)


def test_it_connects_with_over_1024_descriptors_open(broker):
    broker.start()
    topics, _, until = broker.listen()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 2048:
        pytest.skip("this process may not open that many files")
    with ExitStack() as exits:
        exits.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
        for _ in range(1100):
            exits.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        broker.output()
        until(lambda: topics.get("coopsense/status") == "online")


def test_a_band_is_present_until_its_last_transmission_ends(broker):
    broker.start()
    topics, events, until = broker.listen()
    output, plan = broker.output(), Plan(True, 0.1, band=Channel(433.92e6, 2e6))
    outcomes = Rule().decide(epochs_of("#", plan=plan))
    both = [event_of(0, 0, band="433.92M:2M", emission=x, center_hz=x * 1e6) for x in (433, 434)]
    output.decided(outcomes, [replace(each, state="ongoing") for each in both])
    output.decided(outcomes, both[:1])
    states = "state", "channel/band", "band/433.92M:2M"
    until(lambda: len(events) == 3 and "coopsense/status" in topics)
    until(lambda: {topics.get(f"coopsense/{topic}") for topic in states} == {"present"})
    output.decided(outcomes, both[1:])
    until(lambda: {topics[f"coopsense/{topic}"] for topic in states} == {"absent"})
    last = to_builtins(both[1]) | {"channels": [None]}
    until(lambda: json.loads(topics["coopsense/transmission"]) == last)


def test_the_queue_is_bounded_and_the_loss_is_told(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "MOST_QUEUED_EVENTS", 3)  # and the end of the second
    output = broker.output()
    decider_for(output).decide(epochs_of(BURST * 5))
    broker.start()
    wait_for(lambda: "6 events had to be dropped" in "".join(broker.said))


def test_tls_and_a_password(broker, tmp_path, monkeypatch):
    key, certificate, passwords = (tmp_path / name for name in ("key", "certificate", "passwords"))
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [program("openssl"), *request.split(), "-keyout", key, "-out", certificate],
        [program("mosquitto_passwd"), "-c", "-b", passwords, "me", "p@ss/word"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    broker.start(f"password_file {passwords}\ncertfile {certificate}\nkeyfile {key}")
    right = "mqtts://me:p%40ss%2Fword@127.0.0.1:{}"
    distrustful = broker.output(right)
    assert "SSL_CERT_FILE" in wait_for(lambda: distrustful.trouble)
    distrustful.close()
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    wrong = broker.output("mqtts://me:guess@127.0.0.1:{}")
    assert "user and password" in wait_for(lambda: wrong.trouble)
    wrong.close()
    broker.output(right)
    topics, _, until = broker.listen()
    until(lambda: topics.get("coopsense/status") == "online")
    assert not any("guess" in line or "p@ss" in line for line in broker.said)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "http://h",
        "http://h:1",
        "h:0",
        "h:99999",
        "h/a/+",
        "h/$SYS",
        "u:hidden#@h",
        "u:hidden/@h",
    ],
)
def test_bad_urls_are_refused_without_being_repeated(url):
    with pytest.raises(CoopsenseError) as refusal:
        parse_broker(url)
    assert "hidden" not in str(refusal.value)


def test_defaults():
    assert str(parse_broker("broker")) == "mqtt://broker:1883/coopsense"
    assert str(parse_broker("mqtts://u:p@[::1]")) == "mqtts://[::1]:8883/coopsense"


def test_home_assistant_is_told_of_nodes_and_named_emitters(broker):
    broker.start()
    topics, _, until = broker.listen()
    catalog, address = Catalog(), parse_broker(f"127.0.0.1:{broker.port}/site/radio")

    def entities():
        configs = {t: json.loads(x) for t, x in topics.items() if t.endswith("/config") and x}
        assert all(
            re.fullmatch(r"homeassistant/binary_sensor(/[\w-]+){2}/config", t) for t in configs
        )
        return {config["name"]: config for config in configs.values()}

    with closing(mqtt.Mqtt(address, print, catalog, discovery=True)) as output:
        catalog.labels = Labels({1: Label("gate"), 2: Label("door")})
        output.observed(snapshot_of({AWKWARD_NAME: "reporting"}))
        output.decided([], [event_of(0, 1, emitter=1, emitter_name="gate")])
        until(lambda: len(entities()) == 3)
        gate, node = entities()["gate"], entities()[f"Node {AWKWARD_NAME}"]
        until(lambda: topics.get(gate["state_topic"]) == gate["payload_on"])
        until(lambda: topics.get(gate["availability_topic"]) == "online")
        until(lambda: topics.get(node["state_topic"]) == "reporting")
        assert len({each["unique_id"] for each in entities().values()}) == 3
    # What was un-named while it was stopped goes; a node that is not back yet stays.
    until(lambda: topics[gate["availability_topic"]] == "offline")
    assert len(entities()) == 3
    catalog.labels = Labels({1: Label("gate")})
    with closing(mqtt.Mqtt(address, print, catalog, discovery=True)):
        until(lambda: topics[gate["availability_topic"]] == "online")
        assert entities().keys() == {"gate", node["name"]}
        assert topics[gate["state_topic"]] == gate["payload_off"]
