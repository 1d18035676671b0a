"""The rtl_tcp source, against the real server on a stand-in library, and against the emulator."""

import socket
import struct
import subprocess
from contextlib import closing

import numpy as np
import pytest

from coopsense.lab.emulator.dongle import Flaws
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.driver import Chunk, RadioError
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.reception import Reception
from coopsense.node.sources.radios.rtl_tcp import RtlTcp
from support.processes import free_port, wait_for
from support.radios import StandIn, emulated, listening, need


def test_the_real_server(tmp_path, monkeypatch):
    dongle, port = StandIn(tmp_path, monkeypatch), free_port()
    # It starts with the AGC on, and powers an amplifier.
    command = [need("rtl_tcp", "rtl-sdr"), "-a", "127.0.0.1", "-p", str(port), "-T"]
    spec = f"rtl_tcp://127.0.0.1:{port}"
    with listening(spec, center_hz=144.8e6, gain_db=0, ppm=-3) as radio:
        radio.outage("cannot reach")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
            try:
                block = radio.data()
            finally:
                server.kill()
        radio.outage("closed the connection")
    assert block.values.max() < 255
    assert block.values.reshape(-1, 2).mean(axis=0) == pytest.approx([124, 131], abs=0.3)
    wanted = {"rate": 250_000, "center": 144_800_000, "ppm": -3, "manual_gain": 1, "gain": 0}
    wanted |= {"digital_agc": 0, "test_mode": 0, "bias_tee": 1}
    assert dongle.calls("direct_sampling") == dongle.calls("offset_tuning") == []
    assert {name: dongle.calls(name)[-1] for name in wanted} == wanted


def test_a_second_client_is_told_of_the_first(monkeypatch):
    monkeypatch.setattr(RtlTcp, "start_timeout_s", 0.3)
    with emulated() as (control, (spec,)):
        first = open_radio(spec, RadioOptions(), print).driver.chunks()
        next(first)
        wait_for(lambda: control.status().receivers[0].client)
        with listening(spec) as second:
            second.outage("one client at a time")
            first.close()
            second.data()


def test_every_fault_is_survived_and_no_epoch_is_misplaced(hasty):
    """The transmitter is on in every other epoch, so an epoch's power tells its true time."""
    with emulated(flaws=Flaws(ideal=True)) as (control, (spec,)), listening(spec) as radio:
        control.power(10)
        control.cycle(0.1, 0.1)
        radio.data()
        faults = [
            (lambda: control.lose(75_000), None),
            (lambda: control.stall(1), "sends no samples"),
            (lambda: control.unplug(0.1), "closed the connection"),
        ]
        for strike, words in faults:
            missed = radio.epochs[-1] - len(radio.epochs)
            struck_at = strike().time
            if words:
                radio.outage(words)
            block = radio.data(after=struck_at + 0.1)
            assert radio.epochs[-1] - len(radio.epochs) > missed
            # Noise has a variance of 36, and with the signal 396.
            assert (block.values[0].var() > 216) == (block.first_epoch % 2 == 0)
    assert radio.epochs == sorted(set(radio.epochs))


def test_outages_keep_coming_while_there_is_no_data():
    with listening(f"rtl_tcp://127.0.0.1:{free_port()}") as radio:
        for _ in range(3):
            assert "check that rtl_tcp runs" in radio.outage("cannot reach")


def greet(greeting, **options):
    """The commands with which the source answers a greeting that comes in two parts."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        spec = f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}"
        chunks = open_radio(spec, RadioOptions(**options), print).driver.chunks()
        next(chunks)
        with server.accept()[0] as link:
            link.sendall(greeting[:5])
            next(chunks)
            link.sendall(greeting[5:] + b"\x01\x02")
            assert next(filter(None, chunks)).data == b"\x01\x02"
            chunks.close()
            return dict(rtl.COMMAND.iter_unpack(link.makefile("rb").read()))


@pytest.mark.parametrize(("tuner", "tenths"), [(1, 290), (5, 297), (2, 300), (99, 300)])
def test_the_gain_is_one_that_the_tuner_takes(tuner, tenths):
    assert greet(b"RTL0" + bytes([0, 0, 0, tuner, 0, 0, 0, 29]), gain_db=30)[4] == tenths


def test_the_bias_tee_and_the_digital_agc_can_be_asked_for():
    commands = greet(b"RTL0" + bytes(8), bias_tee=True, digital_agc=True)
    assert (commands[14], commands[8], commands[3]) == (1, 1, 1)


def test_what_was_not_asked_for_is_left_alone():
    assert greet(b"RTL0" + bytes(8)).keys() == {1, 2, 3, 4, 7, 8}
    off = greet(b"RTL0" + bytes(8), bias_tee=False, direct_sampling=False, ppm=0)
    assert (off[5], off[9], off[14]) == (0, 0, 0)
    on = greet(b"RTL0" + bytes(8), center_hz=7.1e6, direct_sampling=True)
    assert on[9] == 2
    assert list(on).index(9) < list(on).index(1)


@pytest.mark.parametrize(("code", "dtype"), [(1, "u1"), (2, "<i2")])
def test_the_longer_greeting_of_rsp_tcp_is_not_taken_for_samples(code, dtype):
    extended = b"RSP0" + struct.pack(">5IB13si3B", 1, 255, 0, 3, code, 3, b"Hi-Z", 30, 1, 20, 59)
    with socket.create_server(("127.0.0.1", 0)) as server:
        driver = open_radio(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}", RadioOptions(), print)
        reception = Reception(driver.driver, 0, 0)
        with closing(driver.driver.chunks()) as chunks:
            next(chunks)
            with server.accept()[0] as link:
                for byte in b"RTL0" + bytes(8) + extended:
                    link.sendall(bytes([byte]))
                    reception.hear(next(chunks), 0, 0)
                link.sendall(b"IQIQ")
                assert next(c.data for c in chunks if c and c.data) == b"IQIQ"
    block = Chunk(np.tile(np.array([1, 2], dtype), 25_000).tobytes())
    runs = [run for tick in range(1, 12) for run in reception.hear(block, tick / 10, 0)]
    assert runs[0].values[:4].tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize("extended", [True, False])
def test_an_sdrplay_has_a_fixed_gain_or_is_said_not_to(extended):
    greeting = rtl.GREETING.pack(b"RTL0", 5, 28) + rtl.RSP_GREETING.pack(b"RSP0", 1) * extended
    with socket.create_server(("127.0.0.1", 0)) as server:
        spec = f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}"
        driver = open_radio(spec, RadioOptions(gain_db=40.2), print).driver
        chunks = driver.chunks()
        next(chunks)
        with server.accept()[0] as link:
            link.sendall(greeting + b"I")
            next(chunk for chunk in chunks if chunk and chunk.data)
            chunks.close()
            commands = list(rtl.COMMAND.iter_unpack(link.makefile("rb").read()))
    assert driver.hardware.startswith("SDRplay")
    if extended:
        assert (4, 402) in commands[commands.index((0x22, 0)) :]
        assert "gain 40.2 dB" in driver.hardware
        assert driver.doubt is None
    else:
        assert "40.2" not in driver.hardware
        assert "rsp_tcp -E" in driver.doubt


def test_another_kind_of_server_is_named():
    with pytest.raises(RadioError, match="is not an rtl_tcp server"):
        greet(b"HTTP/1.1 400")
