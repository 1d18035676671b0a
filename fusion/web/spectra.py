"""The nodes' spectra, gathered into a waterfall for each band and for some of the nodes.

The deciding thread only queues reports. All else is done by the thread that renders.
"""

import itertools
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec import Struct

from coopsense.common.arrays import Floats
from coopsense.common.results import ClosedEpoch
from coopsense.common.wire.evidence import Spectrum
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.crystals import Crystal
from coopsense.fusion.history.archive import PastSpectrum
from coopsense.fusion.moments import moment
from coopsense.fusion.web.evidence import Evidence
from coopsense.fusion.web.timescale import Window
from coopsense.fusion.web.waterfall import Axis, Seen, Waterfall

MOST_WAITING = 20_000  # reports; a spectrum that finds the queue full is not drawn
MOST_BANDS = 12
MOST_BAND_BINS = 2048
MOST_NODE_BINS = 8192  # of all the nodes that have a waterfall of their own
_FEWEST_BINS = 256  # what a smaller waterfall counts as, for its bookkeeping
# Tunings that overlap share a band, unless it would be this many times as wide as one of them.
_MOST_WIDENING = 4
_UNDER_FLOOR_DB = 40.0  # what a waterfall can hold under the first floor that it saw
_LONGEST_GAP_S = 60.0  # between two spectra of a node that is there
_FORGOTTEN_S = 600.0
_SPECTRA_PER_TURN, _PAUSE_S = 250, 0.001


class _Sent(Struct, gc=False):
    node: str
    spectrum: Spectrum
    axis: Axis
    start_s: float
    end_s: float
    gap_s: float = math.inf  # since that node's spectrum before


@dataclass
class _Band:
    """Each cell holds the most that any node heard there, in dB over that node's own floor."""

    waterfall: Waterfall
    narrowest_hz: float
    end_s: float
    evidence: Waterfall | None = None  # in standard deviations, where nodes send scores

    def admit(self, axis: Axis, end_s: float) -> bool:
        """Make room for a tuning, unless it belongs elsewhere."""
        own, narrowest_hz = self.waterfall.axis, min(self.narrowest_hz, axis.width_hz)
        low_hz, high_hz = min(own.low_hz, axis.low_hz), max(own.high_hz, axis.high_hz)
        width_hz = high_hz - low_hz
        if width_hz >= min(own.width_hz + axis.width_hz, narrowest_hz * _MOST_WIDENING):
            return False
        bins = min(round(width_hz / min(own.bin_hz, axis.bin_hz)), MOST_BAND_BINS)
        if width_hz > own.width_hz + own.bin_hz or bins > 1.25 * own.bins:
            for waterfall in filter(None, (self.waterfall, self.evidence)):
                waterfall.move_to(Axis(low_hz, high_hz, bins))
        self.narrowest_hz, self.end_s = narrowest_hz, max(self.end_s, end_s)
        return True


def _decibels(spectrum: Spectrum, levels: bytes) -> Floats:
    steps = np.frombuffer(levels, np.uint8)
    return np.where(steps > 0, spectrum.base_db + spectrum.step_db * steps, np.nan)


def _floor_of(spectrum: Spectrum) -> bytes:
    """Its median stands in for a floor that is not known."""
    if len(spectrum.floor) == len(spectrum.power):
        return spectrum.floor
    known = np.sort(np.frombuffer(spectrum.power.replace(b"\0", b"") or b"\0", np.uint8))
    return bytes([known[len(known) // 2]]) * len(spectrum.power)


def _most_over_floor(spectra: Sequence[Spectrum]) -> Floats:
    """In dB, for spectra on one axis. NaN is no data."""
    data = b"".join([each.power + _floor_of(each) for each in spectra])
    power, floor = np.frombuffer(data, np.uint8).reshape(len(spectra), 2, -1).transpose(1, 0, 2)
    excess = np.subtract(power, floor, dtype=np.float32)
    excess *= np.array([each.step_db for each in spectra], np.float32)[:, None]
    excess[np.minimum(power, floor) == 0] = np.nan
    return np.asarray(np.fmax.reduce(excess), float)


def _axis_of(spectrum: Spectrum) -> Axis:
    return _axis(spectrum.low_hz, spectrum.high_hz, len(spectrum.power))


@lru_cache(1024)
def _axis(low_hz: float, high_hz: float, bins: int) -> Axis:
    return Axis(low_hz, max(high_hz, low_hz + 1), bins)


def _cost(axis: Axis) -> int:
    return max(axis.bins, _FEWEST_BINS)


class Spectra:
    def __init__(self) -> None:
        self._waiting: deque[tuple[float, float, list[Report]]] = deque()
        self._queued = self._taken = 0  # each is counted by one thread
        self._sent: dict[str, _Sent] = {}
        self._lines: dict[str, tuple[float, tuple[float, ...]]] = {}  # when, and where in Hz
        self._bands: dict[int, _Band] = {}
        self._band_numbers = itertools.count(1)
        self._nodes: dict[str, Waterfall] = {}  # the one that was last looked at comes last
        self._free_bins = MOST_NODE_BINS
        self._swept_s = 0.0
        self._evidence = Evidence()
        self.crystals: Mapping[str, Crystal] = {}

    def add(self, closed: ClosedEpoch) -> None:
        self._evidence.add(closed)
        reports = [r for r in closed.reports.values() if r.spectrum or r.lines_hz is not None]
        if reports and self._queued - self._taken < MOST_WAITING:
            self._queued += len(reports)
            start_s, end_s = (moment(closed.timeline, closed.epoch + step) for step in (0, 1))
            self._waiting.append((start_s, end_s, reports))

    def digest(self) -> None:
        """Draw what is waiting. The GIL is given up often, so that no decision waits for it."""
        done = 0
        for _ in range(len(self._waiting)):
            start_s, end_s, reports = self._waiting.popleft()
            self._taken += len(reports)
            for first in range(0, len(reports), _SPECTRA_PER_TURN):
                if done >= _SPECTRA_PER_TURN:
                    time.sleep(_PAUSE_S)
                    done = 0
                turn = reports[first : first + _SPECTRA_PER_TURN]
                self._draw(filter(None, [self._take(report, start_s, end_s) for report in turn]))
                done += len(turn)
            self._sweep(end_s)
        for row in self._evidence.rows({node: each.ppm for node, each in self.crystals.items()}):
            if band := self._band_around(row.axis):
                band.evidence = band.evidence or Waterfall(band.waterfall.axis, 0)
                band.evidence.add(*row)

    def recall(self, stored: Iterable[PastSpectrum]) -> None:
        """Draw spectra from the history, which come after newer ones."""
        past = [_Sent(p.node, p.spectrum, _axis_of(p.spectrum), p.start, p.end) for p in stored]
        for sent in reversed(past):
            self._sent.setdefault(sent.node, sent)
        self._draw(past)

    def bands(self, window: Window) -> list[dict[str, Any]]:
        heard = [(b.waterfall.axis, n) for n, b in self._bands.items() if b.end_s > window.start_s]
        return [{"id": number} | axis._asdict() for axis, number in sorted(heard)]

    def senders(self) -> list[str]:
        return sorted(self._sent)

    def lines_hz(self, node: str) -> tuple[float, ...]:
        return self._lines.get(node, (0, ()))[1]

    def band_view(self, number: int, window: Window, seen: Seen) -> dict[str, Any] | None:
        if not (band := self._bands.get(number)):
            return None
        evidence = band.evidence and band.evidence.view(window, seen)
        return band.waterfall.view(window, seen) | {"floor_db": None, "evidence": evidence}

    def node_view(self, node: str, window: Window, seen: Seen) -> dict[str, Any] | None:
        """A node that had no waterfall gets one, in place of those that were not looked at."""
        if not (sent := self._sent.get(node)):
            return None
        if node not in self._nodes:
            while self._free_bins < _cost(sent.axis):
                self._drop_node(next(iter(self._nodes)))
            self._draw_node(sent)
        waterfall = self._nodes[node] = self._nodes.pop(node)
        floor_db = _decibels(sent.spectrum, sent.spectrum.floor[: sent.axis.bins]).round(1).tolist()
        return waterfall.view(window, seen) | {"floor_db": floor_db}

    def _take(self, report: Report, start_s: float, end_s: float) -> _Sent | None:
        node, spectrum, gap_s = report.id, report.spectrum, math.inf
        if report.lines_hz is not None:
            self._lines[node] = end_s, report.lines_hz
        if not spectrum:
            return None
        axis = _axis_of(spectrum)
        if before := self._sent.get(node):
            if before.axis != axis and (waterfall := self._drop_node(node)):
                waterfall.move_to(axis)
                self._keep_node(node, waterfall)
            # It covers the time since the last one, unless the node was away meanwhile.
            if (gap_s := end_s - before.end_s) <= min(_LONGEST_GAP_S, 3 * before.gap_s):
                start_s = min(start_s, before.end_s)
        sent = self._sent[node] = _Sent(node, spectrum, axis, start_s, end_s, gap_s)
        return sent

    def _draw(self, spectra: Iterable[_Sent]) -> None:
        alike: defaultdict[tuple[float, float, Axis, int], list[Spectrum]] = defaultdict(list)
        for sent in spectra:
            crystal = self.crystals.get(sent.node)
            shift = (
                round(1e-6 * crystal.ppm * sent.axis.low_hz / sent.axis.bin_hz) if crystal else 0
            )
            alike[sent.start_s, sent.end_s, sent.axis, shift].append(sent.spectrum)
            if sent.node in self._nodes or self._free_bins >= _cost(sent.axis):
                self._draw_node(sent)
        for (start_s, end_s, axis, shift), group in alike.items():
            if band := self._band_for(axis, end_s):
                off_hz = shift * axis.bin_hz
                true = Axis(axis.low_hz + off_hz, axis.high_hz + off_hz, axis.bins)
                band.waterfall.add(start_s, end_s, true, _most_over_floor(group))

    def _draw_node(self, sent: _Sent) -> None:
        power = _decibels(sent.spectrum, sent.spectrum.power)
        if not (waterfall := self._nodes.get(sent.node)):
            known = power[~np.isnan(power)]
            usual_db = np.median(known) if known.size else sent.spectrum.base_db
            waterfall = Waterfall(self._sent[sent.node].axis, round(usual_db) - _UNDER_FLOOR_DB)
            self._keep_node(sent.node, waterfall)
        waterfall.add(sent.start_s, sent.end_s, sent.axis, power)

    def _keep_node(self, node: str, waterfall: Waterfall) -> None:
        if self._free_bins >= _cost(waterfall.axis):
            self._nodes[node] = waterfall
            self._free_bins -= _cost(waterfall.axis)

    def _drop_node(self, node: str) -> Waterfall | None:
        if waterfall := self._nodes.pop(node, None):
            self._free_bins += _cost(waterfall.axis)
        return waterfall

    def _band_for(self, axis: Axis, end_s: float) -> _Band | None:
        for band in self._bands.values():
            if band.admit(axis, end_s):
                return band
        if len(self._bands) == MOST_BANDS:
            stalest = min(self._bands, key=lambda number: self._bands[number].end_s)
            if end_s - self._bands[stalest].end_s < _LONGEST_GAP_S:
                return None
            del self._bands[stalest]
        waterfall = Waterfall(axis._replace(bins=min(axis.bins, MOST_BAND_BINS)), -_UNDER_FLOOR_DB)
        band = self._bands[next(self._band_numbers)] = _Band(waterfall, axis.width_hz, end_s)
        return band

    def _band_around(self, axis: Axis) -> _Band | None:
        """The one that is most like it, among those that it overlaps."""

        def likeness(band: _Band) -> float:
            own = band.waterfall.axis
            shared_hz = min(own.high_hz, axis.high_hz) - max(own.low_hz, axis.low_hz)
            return shared_hz / max(own.width_hz, axis.width_hz)

        best = max(self._bands.values(), key=likeness, default=None)
        return best if best and likeness(best) > 0 else None

    def _sweep(self, now_s: float) -> None:
        """Forget the nodes that have long sent nothing."""
        if now_s - self._swept_s < _FORGOTTEN_S / 10:
            return
        self._swept_s, oldest_s = now_s, now_s - _FORGOTTEN_S
        self._lines = {node: said for node, said in self._lines.items() if said[0] > oldest_s}
        self._sent = {node: sent for node, sent in self._sent.items() if sent.end_s > oldest_s}
        for node in self._nodes.keys() - self._sent.keys():
            self._drop_node(node)
