"""MQTT against a real mosquitto on loopback."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, closing
from unittest.mock import Mock

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.outputs import mqtt
from coopsense.fusion.outputs.broker import parse_broker
from support.outputs import AWKWARD_NAME, TEN_O_CLOCK, decider_for, epochs_of, snapshot_of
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

    def start(self, settings="allow_anonymous true"):
        config = self._folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\n"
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

        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message, client.on_subscribe = heard, lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self._open_port)
        client.subscribe("#", qos=1)
        self._exits.callback(client.disconnect)

        def until(condition):
            wait_for(lambda: client.loop(0.01) == 0 and condition())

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
    wait_for(lambda: output._in_flight)
    # The output must not be back before the test listens again.
    monkeypatch.setattr(output._client, "connect", Mock(side_effect=ConnectionRefusedError))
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


def test_the_queue_is_bounded_and_the_loss_is_told(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "MOST_QUEUED_EVENTS", 4)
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
