import json

import click
import pytest
from click.testing import CliRunner

from coopsense.cli.emulate import command
from coopsense.cli.options.scene import transmitter_from
from coopsense.lab.air.traffic import Raster
from support.processes import free_port, wait_for
from support.radios import emulated


def test_a_node_on_the_emulator_detects_and_its_outage_reaches_the_fusion_center(
    processes, tmp_path
):
    config = tmp_path / "site.toml"
    config.write_text('[emulate]\nreceivers = 2\nbind = "127.0.0.1:0"\nideal = true\nsnr = 0\n')
    emulator = processes.start("emulate", "--config", config, "--json")
    address = f"127.0.0.1:{free_port()}"
    fusion = processes.start("fusion", "--bind", address, "--pfa", 1e-9, "--json")
    (state,) = wait_for(emulator.records)
    source = state["receivers"][1]["source"]
    processes.start("node", "--source", source, "--fusion", address, "--noise-power", 0.0044047)

    def decided(decision):
        return decision in [record.get("decision") for record in fusion.records()]

    wait_for(lambda: decided("absent"))
    assert not decided("present")
    CliRunner().invoke(command, ["on", "--control", state["control"]], catch_exceptions=False)
    wait_for(lambda: decided("present"))
    assert emulator.stop() == 0
    assert "Traceback" not in emulator.errors
    wait_for(lambda: f"has no data: cannot reach {source}" in fusion.errors)


def test_each_steering_command():
    with emulated(receivers=2) as (control, sources):
        address = control.address.host_port

        def steer(*words):
            result = CliRunner().invoke(command, [*words, "--control", address, "--json"])
            return json.loads(result.stdout)

        assert steer("on", "--snr", "-3")["on"]
        assert steer("power", "-12.5")["snr_db"] == -12.5
        assert steer("cycle", "100ms", "2s")["cycle_s"] == [0.1, 2]
        assert not steer("off")["on"]
        assert steer("burst", "1min", "--snr", "-12.5")["on"]
        steer("burst", "1us")
        for fault in (
            ("stall", "1s"),
            ("delay", "1s"),
            ("unplug", "1s"),
            ("lose", "9"),
            ("gain", "-1"),
        ):
            assert steer(*fault, "--receiver", "1")["v"] == 1
        shown = CliRunner().invoke(command, ["--control", address, "status"]).stdout
    assert "off, SNR -12.5 dB" in shown
    assert sources[1] in shown


def parsed(*flags):
    with command.make_context("emulate", list(flags)) as context:
        return context.params


@pytest.mark.parametrize(
    "text",
    [
        "frequency=433.95M,carrier,snr=-8,pulses=1ms:4ms,position=40.76,-111.84",
        "frequency=433.95M  carrier, snr = -8 position=40°45.6'N 111°50.4'W pulses=1ms:4ms",
        "--frequency 433.95M --carrier --snr -8 --pulses 1ms:4ms --position 40.76,-111.84",
    ],
)
def test_another_transmitter_is_given_by_the_flags_of_the_first(text):
    (other,) = parsed("--also", text)["also"]
    assert (other.frequency_hz, other.carrier, other.pulses_s) == (433.95e6, True, (0.001, 0.004))
    assert (other.keying.on, other.keying.snr_db) == (True, -8)
    assert other.route.at(0) == pytest.approx((40.76, -111.84))


def test_calls_and_hops_are_on_unless_switched_off():
    flags = parsed("--calls", "8:12.5k", "--also", "hops=16:50k,pulses=5ms:1ms")
    first, (other,) = transmitter_from(flags), flags["also"]
    assert (first.calls, first.keying.on) == (Raster(8, 12.5e3), True)
    assert (other.hops, other.pulses_s) == (Raster(16, 50e3), (0.005, 0.001))
    assert not transmitter_from(parsed("--calls", "8:12.5k", "--transmitter", "off")).keying.on


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("calls=8", "count and a spacing"),
        ("hops=2:25k", "from 3 to 64"),
        ("carrier,calls=8:25k", "one of"),
        ("freq=1M", "--frequency"),
        ("on=1s", "both --on and --off"),
        ("pulses=1ms", "and a gap"),
    ],
)
def test_a_bad_transmitter_is_named(text, words):
    with pytest.raises(click.BadParameter, match=words):
        parsed("--also", text)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bind", "127.0.0.1:0", "--on", "1s"], "both --on and --off"),
        (["--bind", "127.0.0.1:65535", "--receivers", "2"], "choose a lower port"),
        (["--bind", "127.0.0.1:0", "--position", "40.76,-111.84"], "give --around or --sites"),
        (["--around", "40.76,-111.84", "--position", "40.76,111.84"], "wrong sign"),
        (["--bind", "127.0.0.1:0", *["--also", "snr=1"] * 8], "8 at most"),
    ],
)
def test_refusals(flags, words):
    assert words in str(CliRunner().invoke(command, flags).exception)
