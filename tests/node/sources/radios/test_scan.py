"""The real rtl_power program, on a stand-in library."""

import subprocess
import time
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from coopsense.cli import doctor
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Layout, Outage, PowerEpochs
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.radios import rtl_power
from coopsense.node.sources.radios.driver import Chunk
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions, Scan
from coopsense.node.sources.radios.sweep_grid import SweepGrid
from coopsense.node.sources.radios.sweep_source import SweepReception
from support.processes import json_lines, wait_for
from support.radios import StandIn, is_running

FM = Scan(88e6, 95e6)


@pytest.fixture
def dongle(tmp_path, monkeypatch):
    """Its rtl_power writes ten times a second."""
    stand_in = StandIn(tmp_path, monkeypatch)
    stand_in.start("hasty")
    monkeypatch.setattr(rtl_power, "INTERVAL_S", 0.1)
    return stand_in


def scanning(scan=FM, say=print, spec="rtlsdr", **options):
    return open_radio(spec, RadioOptions(scan=scan, **options), say)


def next_row(blocks):
    return next(block for block in blocks if isinstance(block, PowerEpochs))


def test_it_hears_a_station_in_its_place_and_survives_faults(dongle, hasty):
    dongle.start("blog_fork")
    dongle.transmit(91.3e6, 10)
    said = []
    source = scanning(say=said.append, row_s=0.1, gain_db=0, ppm=7, bias_tee=True)
    source.feed.silence_s = 0.5
    dongle.plug()
    with closing(source.blocks(Layout(None, 1, 0.1))) as blocks:

        def outage(words):
            next(block for block in blocks if isinstance(block, Outage) and words in block.reason)

        outage("no RTL-SDR dongle is plugged in")
        dongle.plug("roof")
        row = next_row(blocks)
        assert 0 <= time.time() - (row.first_epoch + 1) * 0.1 < 2
        loud_hz = source.info.bin_centers_hz[row.power[0, 0] > 10 * np.median(row.power)]
        assert np.median(loud_hz) == pytest.approx(91.3e6, abs=20e3)
        assert row.looks[0, 0] % 32 == 0, "each visit is 32 FFTs of 256"
        for fault, words in ("unplugged", "was unplugged"), ("hung", "hangs"):
            dongle.start(fault)
            failed = dongle.calls("pid")[-1]
            outage(words)
            wait_for(lambda pid=failed: not is_running(pid))
            dongle.end(fault)
            before, row = row, next_row(blocks)
            assert row.first_epoch > before.first_epoch + 1
    assert not any(map(is_running, dongle.calls("pid")))
    wanted = {"manual_gain": {1}, "gain": {0}, "ppm": {7}, "bias_tee": {1}}
    assert {name: set(dongle.calls(name)) for name in wanted} == wanted
    assert "serial roof, R820T tuner, 88 MHz to 94.991 MHz in 4 hops" in said[0]
    assert any("each frequency is heard for 3.5 ms in every" in remark for remark in said)


@pytest.mark.parametrize(
    "scan", [Scan(88e6, 108e6), Scan(433e6, 435.100001e6, 3e3), Scan(400.0003e6, 421e6, 1e6)]
)
def test_its_bins_are_those_of_the_file_that_rtl_power_writes(dongle, tmp_path, scan):
    plan, path = rtl_power.plan_hops(scan), tmp_path / "sweeps.csv"
    command = ["rtl_power", "-f", plan.argument, "-c", "0.25", "-i", "1", "-1"]
    rows = subprocess.run(command, capture_output=True, check=True).stdout
    path.write_bytes(
        b"".join(rows.replace(rows[:20], b"2026-01-02, 03:04:0%d" % n) for n in (1, 2))
    )
    (file,) = open_file(str(path), FileOptions(), print)
    centers_hz = scanning(scan).info.bin_centers_hz
    assert centers_hz.tolist() == file.info.bin_centers_hz.tolist()
    step_hz = centers_hz[1] - centers_hz[0]
    assert step_hz <= (scan.bin_hz or 11e3)
    assert centers_hz[[0, -1]] == pytest.approx([scan.low_hz, scan.high_hz], abs=1.1 * step_hz)


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda dongle: dongle.start("unlocked"), "give a --scan in its range"),
        (lambda dongle: dongle.start("rejects_gain"), "rejects --gain"),
        (lambda dongle: dongle.plug("1", product="Blog V4"), "too old"),
    ],
)
def test_what_rtl_power_would_sweep_on_through_ends_the_node(dongle, trouble, words):
    trouble(dongle)
    with pytest.raises(CoopsenseError, match=words):
        next_row(scanning(row_s=0.1).rows())


def test_doctor_says_how_long_each_frequency_is_heard(dongle, monkeypatch):
    monkeypatch.setattr(rtl_power, "round_row_s", lambda _: 0.1)
    result = CliRunner().invoke(doctor.command, ["--scan", "88M:95M", "--json"])
    findings = {finding["check"]: finding for finding in json_lines(result.stdout)}
    assert findings["radio"]["status"] == "ok"
    assert "a shorter burst can fall between visits" in findings["stream"]["detail"]


@pytest.mark.parametrize(
    ("low_hz", "high_hz", "row_s", "bins"),
    [(88e6, 98e6, 1, 955), (88e6, 108e6, 2, 1910), (4e8, 6e8, 10, 18336), (24e6, 17e8, 120, 18377)],
)
def test_the_default_epoch_and_bins_suit_the_range(
    tmp_path, monkeypatch, low_hz, high_hz, row_s, bins
):
    StandIn(tmp_path, monkeypatch)
    info = scanning(Scan(low_hz, high_hz)).info
    assert (info.row_s, len(info.bin_centers_hz)) == (row_s, bins)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scan": Scan(88, 108)}, "with units"),
        ({"scan": Scan(2e9, 2.2e9)}, "cannot scan"),
        ({"scan": Scan(433e6, 435e6)}, "give --center 434M --rate 2.4M"),
        ({"scan": Scan(24e6, 17e8, 1e3)}, "a wider bin, such as :13k"),
        ({"scan": Scan(88e6, 108e6, 0)}, "a wider bin"),
        ({"row_s": 0.1}, "--epoch 1s or longer"),
        ({"row_s": 1.5}, "whole seconds"),
        ({"direct_sampling": True}, "no switch"),
        ({"spec": "rtl_tcp://pi"}, "give --source rtlsdr"),
        ({"spec": "file.csv"}, "give --source rtlsdr"),
    ],
)
def test_what_cannot_be_scanned_is_refused(tmp_path, monkeypatch, options, words):
    StandIn(tmp_path, monkeypatch)
    with pytest.raises(CoopsenseError, match=words):
        scanning(**options)


def test_a_backlog_is_not_taken_for_the_present_and_a_slow_sweep_is_named(tmp_path, monkeypatch):
    StandIn(tmp_path, monkeypatch)
    said = []
    source = scanning(Scan(88e6, 92e6, 1e6), said.append, row_s=1)
    reception = SweepReception(source.feed, SweepGrid(1), source.pace, 0)

    def sweep(level):
        levels = f", {level}" * 13
        hops = (f"{low}000001, {low + 1}999999, 166666.62, 512" for low in (88, 90))
        return "".join(f"2026-01-02, 03:04:05, {hop}{levels}\n" for hop in hops).encode()

    lines = {tick: sweep(0) for tick in (11, 21, 31, 91, 101, 111, 139, 141)} | {80: sweep(30) * 4}
    ticks = [*range(35), *range(80, 145)]
    heard = (reception.hear(Chunk(lines.get(tick, b"")), tick / 10, 1000) for tick in ticks)
    rows = [row for rows in heard for row in rows]
    assert [row.first_epoch for row in rows] == [1001, 1002, 1009, 1010, 1013]
    assert [row.power.max() for row in rows] == [1] * 5
    assert said == [
        "rtlsdr:0: a sweep took 2.8 s, and an epoch got none; if that goes on, give --epoch 5s"
    ]
