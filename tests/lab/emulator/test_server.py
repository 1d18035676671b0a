"""The emulator's ports, as clients see them."""

import json
import socket
import subprocess
import time

import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.emulator.server import FREE_PORT, Emulator, EmulatorOptions
from coopsense.lab.emulator.transmitter import Keying
from support.processes import free_port, wait_for
from support.radios import emulated, need

GREETING = b"RTL0\0\0\0\x05\0\0\0\x1d"
SLOW_RATE = b"\x02" + (250_000).to_bytes(4)


def dial(source, host="127.0.0.1"):
    address = parse_address(source.removeprefix("rtl_tcp://"))
    return socket.create_connection((address.host, address.port), 20, (host, 0))


def greeted(source, host="127.0.0.1"):
    link = dial(source, host)
    link.sendall(SLOW_RATE)
    assert link.makefile("rb", 0).read(12) == GREETING
    return link


def clients(control):
    return [receiver.client for receiver in control.status().receivers]


def test_samples_never_come_early_and_settings_outlast_the_client():
    with emulated() as (control, (source,)):
        asked_at = time.monotonic()
        with greeted(source) as link, link.makefile("rb") as stream:
            wait_for(lambda: control.status().receivers[0].rate_hz == 250_000)
            before = control.status().receivers[0].samples_sent
            stream.read(2 * (before + 50_000))
        assert time.monotonic() - asked_at > 0.19
        wait_for(lambda: clients(control) == [None])
        assert control.status().receivers[0].rate_hz == 250_000


def test_the_shared_port_hands_out_free_receivers_and_remembers_hosts():
    with emulated(receivers=3, shared=FREE_PORT) as (control, sources):
        shared = control.status().shared
        with greeted(sources[0]), greeted(shared, "127.0.0.2"), greeted(shared, "127.0.0.3"):
            assert clients(control) == ["127.0.0.1", "127.0.0.2", "127.0.0.3"]
        wait_for(lambda: not any(clients(control)))
        with greeted(shared, "127.0.0.3"), greeted(shared, "127.0.0.2"):
            assert clients(control) == [None, "127.0.0.2", "127.0.0.3"]


def test_a_delay_loses_nothing_and_a_loss_is_exact():
    with emulated(receivers=2) as (control, sources), greeted(sources[0]), greeted(sources[1]):
        control.delay(0.2, receiver=0)
        sent = control.lose(np.int64(12_345), receiver=1).receivers[0].samples_sent
        wait_for(lambda: control.status().receivers[0].samples_sent > sent + 50_000)
        assert [receiver.samples_lost for receiver in control.status().receivers] == [0, 12_345]


def test_the_transmitter_is_steered_and_a_spread_is_even():
    with emulated(receivers=3, spread_db=12) as (control, _):
        assert not control.status().on
        state = control.on(snr_db=-10)
        assert state.on
        assert [receiver.snr_db for receiver in state.receivers] == [-4, -10, -16]
        assert control.cycle(1, 2).cycle_s == control.power(3).cycle_s == (1, 2)
        state = control.off()
        assert (state.on, state.cycle_s, state.snr_db) == (False, None, 3)
        with pytest.raises(CoopsenseError, match="no receiver 3; give 0 to 2"):
            control.stall(1, receiver=3)
        with pytest.raises(CoopsenseError, match="snr_db"):
            control.power(float("nan"))


def talk(control, text):
    with dial(control.address.host_port) as link, link.makefile("rb") as replies:
        link.sendall(text)
        return json.loads(replies.readline())


def test_version_1_of_the_control_protocol():
    with emulated() as (control, _):
        assert talk(control, b'{"command": "stall", "seconds": 5, "receiver": 0}\n')["v"] == 1
        reply = talk(control, b'{"command": "on", "snr_db": 2}\r\n')
    assert (reply["on"], reply["snr_db"], reply["shared"]) == (True, 2, None)
    assert {"time", "cycle_s", "frequency_hz", "width_hz", "control"} < reply.keys()
    assert {"receiver", "source", "client", "rate_hz", "center_hz", "gain_db", "snr_db"} | {
        "samples_sent",
        "samples_lost",
    } <= reply["receivers"][0].keys()


@pytest.mark.parametrize(
    "line", [b"POST / HTTP/1.1", b'{"command": "explode"}', b'{"command": "on", "snr": 1}', b"\xff"]
)
def test_a_bad_request_ends_the_talk_and_changes_nothing(line):
    with emulated() as (control, _):
        assert "error" in talk(control, line + b'\n{"command": "on"}\n')
        assert not control.status().on


def test_no_emulator_is_a_plain_error():
    with pytest.raises(CoopsenseError, match="no emulator's control port answers"):
        EmulatorControl(f"127.0.0.1:{free_port()}").on()


@pytest.mark.parametrize("port", ["bind", "control", "shared"])
def test_every_port_stays_on_loopback_unless_told(port):
    with pytest.raises(CoopsenseError, match="--insecure"):
        Emulator(EmulatorOptions(**{port: Address("0.0.0.0", 0)}))


def test_ports_are_consecutive_and_a_taken_one_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(CoopsenseError, match=rf"({port - 1}|{port}): the port is in use"):
            Emulator(EmulatorOptions(receivers=2, bind=Address("127.0.0.1", port - 1)))


def test_rtl_433_tunes_it_and_measures_the_transmitters_pulses(tmp_path):
    program = need("rtl_433", "rtl-433")
    keying = Keying(snr_db=28, cycle_s=(0.004, 0.196))
    with emulated(keying=keying, frequency_hz=433.93e6, carrier=True) as (control, (source,)):
        pulses = tmp_path / "pulses.ook"
        flags = ["-c", "0", "-f", "433.9M", "-s", "250k", "-g", "19.7", "-R", "0", "-w", pulses]
        command = [program, "-d", source.replace("://", ":"), *flags, "-n", "300000"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
        receiver = control.status().receivers[0]
    assert "R820T" in result.stderr
    assert (receiver.center_hz, receiver.rate_hz, receiver.gain_db) == (433_900_000, 250_000, 19.7)
    lines = [line.split() for line in pulses.read_text().splitlines() if line[0].isdigit()]
    assert any(abs(int(width_us) - 4000) < 200 for width_us, _ in lines), lines
