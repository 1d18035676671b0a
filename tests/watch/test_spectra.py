"""Spectra become waterfalls."""

import numpy as np
import pytest
from msgspec.structs import replace

from coopsense.common.channels import Channel
from coopsense.common.wire.evidence import Box
from coopsense.fusion.events.crystals import Crystal
from coopsense.fusion.web import spectra as limits
from coopsense.fusion.web.spectra import Spectra
from coopsense.fusion.web.timescale import Window
from coopsense.fusion.web.waterfall import Axis, Seen, rebin
from support.outputs import TEN_O_CLOCK
from support.reports import LIVE, close_epoch
from support.scene import ISM, SCAN, START_S, scored_epochs, spectrum_of


def send(spectra, time_s, sent, **fields):
    """Each node's spectrum, in the epoch that ends so long after ten o'clock."""
    closed = close_epoch(TEN_O_CLOCK + round(10 * time_s) - 1, dict.fromkeys(sent, 0), (), LIVE)
    closed.reports = {
        node: replace(report, spectrum=sent[node], **fields)
        for node, report in closed.reports.items()
    }
    spectra.add(closed)
    spectra.digest()


def window(end_s, span_s=30):
    return Window.ending(START_S + end_s, span_s)


def cells(view):
    """Each row's start after ten o'clock, each bin's middle, and the levels in dB."""
    levels = np.frombuffer(view["levels"], np.uint8).reshape(-1, view["bins"])
    edges = np.linspace(view["low_hz"], view["high_hz"], view["bins"] + 1)
    times = (np.array(view["slots"]) * view["slot_s"] - START_S).round(3).tolist()
    decibels = np.where(levels, view["base_db"] + view["step_db"] * levels, np.nan)
    return times, (edges[1:] + edges[:-1]) / 2, decibels


def test_the_network_shows_the_most_over_each_nodes_own_floor():
    spectra, higher = Spectra(), Channel(434.2e6, 1.024e6)
    sent = {
        "hot": spectrum_of(ISM.band, {433.6e6: 6, 434e6: 12}, floor_db=-20),
        "cold": spectrum_of(ISM.band, {434e6: 30}, floor_db=-90),
        "higher": replace(spectrum_of(higher, {434.6e6: 9}), floor=b""),
        "scan": spectrum_of(SCAN.band, bins=4096),
    }
    send(spectra, 1, sent)
    scan, ism = spectra.bands(window(1))
    assert (scan["low_hz"], scan["bins"]) == (88e6, limits.MOST_BAND_BINS)
    assert (ism["low_hz"], ism["high_hz"]) == (ISM.band.low_hz, higher.high_hz)
    times, hz, (row,) = cells(spectra.band_view(ism["id"], window(1), Seen()))
    assert times == [0.9] and row[row != 0].tolist() == [6, 30, 9]
    assert hz[row != 0] == pytest.approx([433.6e6, 434e6, 434.6e6], abs=4e3)
    own = spectra.node_view("cold", window(1), Seen())
    assert (cells(own)[2].max(), set(own["floor_db"])) == (-60, {-90})


@pytest.mark.parametrize("new", [Axis(0, 100, 7), Axis(-33, 140, 50), Axis(-5, 100, 333)])
def test_no_narrow_signal_is_lost_or_moved_on_another_axis(new):
    middles = new.low_hz + new.bin_hz * (np.arange(new.bins) + 0.5)
    for index, row in enumerate(rebin(np.eye(100, dtype=np.uint8), Axis(0, 100, 100), new)):
        assert row.any()
        assert np.abs(middles[row > 0] - index - 0.5).max() <= (new.bin_hz + 1) / 2


def test_a_spectrum_covers_the_time_since_the_last_but_no_outage():
    spectra = Spectra()
    for time_s in (0.1, 0.4, 0.7, 20):
        send(spectra, time_s, {"a": spectrum_of(ISM.band)})
    times, *_ = cells(spectra.node_view("a", window(20), Seen()))
    assert times == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 19.9]


def test_only_new_rows_are_sent_and_old_ones_come_from_a_coarser_scale():
    spectra, quiet = Spectra(), {"a": spectrum_of(ISM.band)}
    send(spectra, 0.1, {"a": spectrum_of(ISM.band, {434e6: 20})})
    stamp = spectra.band_view(1, window(1), Seen())["stamp"]
    send(spectra, 0.2, quiet)
    news = spectra.band_view(1, window(1), Seen(stamp, START_S + 1))
    assert not news["whole"] and cells(news)[0] == [0.1]
    # A row may come between a page's look at the time and its asking for the rows.
    send(spectra, 1.5, quiet)
    stamp = spectra.band_view(1, window(1), Seen())["stamp"]
    assert cells(spectra.band_view(1, window(2), Seen(stamp, START_S + 1)))[0] == [1.4]
    send(spectra, 500, quiet)
    times, _, levels = cells(old := spectra.band_view(1, window(10), Seen()))
    assert (old["slot_s"], times, levels.max()) == (1, [0, 1], 20)


def test_memory_is_bounded_and_any_node_can_be_opened(monkeypatch):
    spectra = Spectra()
    sent = {f"n{k}": spectrum_of(Channel(1e8 + 1e7 * k, 1e6), floor_db=-k) for k in range(100)}
    send(spectra, 1, sent)
    send(spectra, 1.1, sent)
    assert len(spectra.bands(window(2))) == limits.MOST_BANDS
    assert cells(spectra.node_view("n0", window(2), Seen()))[0] == [0.9, 1.0]
    times, _, levels = cells(spectra.node_view("n99", window(2), Seen()))
    assert (times, levels.max()) == ([1.0], -99)  # it is drawn from now on
    assert len(spectra._nodes) == limits.MOST_NODE_BINS // 256

    send(spectra, 700, {"n99": sent["n99"]}, lines_hz=(1e9,))
    assert (spectra.senders(), spectra.lines_hz("n99")) == (["n99"], (1e9,))
    assert [band["low_hz"] for band in spectra.bands(window(700))] == [sent["n99"].low_hz]

    monkeypatch.setattr(limits, "MOST_WAITING", 3)
    for epoch in range(10):
        spectra.add(close_epoch(epoch, {"a": 0}, (), LIVE, spectrum=sent["n0"]))
    assert len(spectra._waiting) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "odd",
    [
        {"power": bytes(256)},
        {"power": b"\1", "floor": b""},
        {"floor": b"\1\2"},
        {"low_hz": 5e8, "high_hz": 4e8},
        {"low_hz": 1e13, "high_hz": 1e13},
        {"low_hz": -1e13, "high_hz": 1e13, "base_db": 1e4, "step_db": 100},
    ],
)
def test_an_odd_spectrum_does_not_disturb_the_others(odd):
    spectra, usual = Spectra(), spectrum_of(ISM.band, {434e6: 20})
    for time_s, spectrum in enumerate([replace(usual, **odd), usual] * 2, 1):
        send(spectra, time_s, {"odd": spectrum, "good": usual})
        assert spectra.node_view("odd", window(4), Seen())
    assert cells(spectra.node_view("good", window(4), Seen()))[2].max() == -40


def evidence_of(spectra, epochs):
    for closed in epochs:
        spectra.add(closed)
    spectra.digest()
    (band,) = spectra.bands(window(10))
    return cells(spectra.band_view(band["id"], window(10), Seen())["evidence"])


@pytest.mark.parametrize(("nodes", "hearers", "level"), [(1, 1, 1), (16, 16, 0.3), (16, 2, 0.8)])
def test_the_summed_scores_show_a_signal_that_no_cell_does(nodes, hearers, level):
    scores = np.random.default_rng(0).standard_normal((80, nodes, 256))
    scores[30:50, :hearers, 60:66] += level
    times, _, shown = evidence_of(Spectra(), scored_epochs(scores))
    shown = shown[times.index(0.0) :]
    assert shown[33:47, 61:65].mean() > 3
    assert shown[5:, 70:].size > 10_000 and (shown[5:, 70:] > 2.4).mean() < 0.025
    middle = np.average(np.arange(20, 60), weights=(shown[20:60, 61:65] > 2.4).sum(axis=1))
    assert middle == pytest.approx(39.5, abs=2)


def test_what_a_node_left_out_of_its_scores_glows_by_its_box_where_it_truly_is():
    spectra, box = Spectra(), Box(0, 1, 433.6e6, 433.61e6, -3, score=9)
    spectra.crystals = {"n0": Crystal(100, None)}
    _, hz, shown = evidence_of(spectra, scored_epochs(np.zeros((5, 1, 256)), boxes=(box,)))
    assert hz[shown[-1] == 9].mean() == pytest.approx(433.605e6 + 43.4e3, abs=4e3)


def test_a_mistuned_nodes_spectrum_is_moved_to_where_the_others_hear_it():
    spectra = Spectra()
    spectra.crystals = {"fast": Crystal(46, None)}
    sent = {"fast": {433.982e6: 9}, "true": {434.002e6: 9}}
    send(spectra, 1, {node: spectrum_of(ISM.band, peaks) for node, peaks in sent.items()})
    view = spectra.band_view(1, window(1), Seen())
    _, hz, (row,) = cells(view)
    assert hz[row == 9] == pytest.approx([434.002e6], abs=4e3) and view["evidence"] is None
