"""Each node's crystal error, from the signals that several nodes hear."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from coopsense.common.wire.messages import Report
from coopsense.fusion.events.findings import Finding

MOST_PPM = 150.0  # by so much, two cheap receivers may disagree
MOST_NODES = 10_000  # then the one that was compared longest ago is forgotten
_LEAST_SIGNALS, _REMEMBERED = 3, 21  # a median then outvotes a wrong match, and follows warm-up
_WIDEST = 5e-4  # of its frequency; a wider signal's centre is too vague
_WORTH_MENDING_PPM = 3.0  # a dongle drifts by about as much as it warms up


class Crystal(NamedTuple):
    """What users are told."""

    ppm: float
    advice: str | None  # where the error is clear


@dataclass
class _Measured:
    boot: int
    given_ppm: int | None  # its `--ppm`, if it says
    errors: deque[float] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    error: float | None = None  # their median
    # The last one known. It outlasts a restart, lest the others seem to move meanwhile.
    vote: float | None = None

    def advice(self, ppm: float) -> str | None:
        if self.error is None or abs(ppm) < _WORTH_MENDING_PPM:
            return None
        agreeing = sum(abs(each - self.error) < abs(ppm) / 3 for each in self.errors)
        if agreeing < 0.75 * len(self.errors):
            return None
        if self.given_ppm is None:
            cure = f"{'raise' if ppm > 0 else 'lower'} its --ppm by {abs(round(ppm))}"
        else:
            cure = f"give it --ppm {self.given_ppm + round(ppm)}"
        pace = "fast" if ppm > 0 else "slow"
        return f"its crystal is {abs(round(ppm))} ppm {pace} against the median node; {cure}"


class Crystals:
    """`ppm` is by node, against the median node. It is what `--ppm` lacks: positive if fast."""

    def __init__(self) -> None:
        self.ppm: dict[str, float] = {}
        self._nodes: dict[str, _Measured] = {}
        self._middle = 0.0  # the median node's, on the scale of their `errors`
        self._shown: dict[str, Crystal] | None = None

    def compare(self, findings: list[Finding], reports: Iterable[Report]) -> None:
        """The findings of one transmission, and the newest reports of its band."""
        tuned = {report.id: report for report in reports if report.plan.band}
        bands = {each.node: each.band for each in findings if each.node and each.band}
        centers = {
            node: (low + high) / 2
            for node, (low, high) in bands.items()
            if node in tuned and high - low < _WIDEST * low
        }
        if len(centers) < 2:
            return
        known = [hz * (1 + 1e-6 * self.ppm[n]) for n, hz in centers.items() if n in self.ppm]
        true_hz = median(known or centers.values())
        for node, hz in centers.items():
            # A fast crystal tunes too high, so that a signal seems too low.
            if abs(error := 1e6 * (true_hz / hz - 1)) < MOST_PPM:
                self._add(tuned[node], self._middle + error)
        errors = {node: each.error for node, each in self._nodes.items() if each.error is not None}
        votes = [each.vote for each in self._nodes.values() if each.vote is not None]
        self._middle = median(votes or [self._middle])
        self.ppm = {node: error - self._middle for node, error in errors.items()}
        self._shown = None

    def _add(self, report: Report, error: float) -> None:
        own = self._nodes.pop(report.id, None) or _Measured(report.boot, report.ppm)
        own.errors.append(error)
        if len(own.errors) >= _LEAST_SIGNALS:
            own.error = own.vote = median(own.errors)
        self._nodes[report.id] = own
        if len(self._nodes) > MOST_NODES:
            del self._nodes[next(iter(self._nodes))]

    def note_restarts(self, reports: Iterable[Report]) -> None:
        """A node that has started anew may have another `--ppm`."""
        for report in reports if self._nodes else ():
            if (own := self._nodes.get(report.id)) and own.boot != report.boot:
                self._nodes[report.id] = _Measured(report.boot, report.ppm, vote=own.vote)
                self.ppm.pop(report.id, None)
                self._shown = None

    def shown(self) -> Mapping[str, Crystal]:
        """It is never changed afterwards, so another thread may read it."""
        if self._shown is None:
            self._shown = {
                node: Crystal(round(ppm, 1) + 0.0, self._nodes[node].advice(ppm))
                for node, ppm in self.ppm.items()
            }
        return self._shown
