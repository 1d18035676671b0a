"""A run of alarms at one frequency, as a finding."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from coopsense.common import health
from coopsense.common.wire.evidence import Detection
from coopsense.fusion.events.findings import Finding, Span, gap_between
from coopsense.fusion.events.options import Timing
from coopsense.fusion.events.sightings import SURE, Sighting, best_scores, is_sharp

_BODY = 0.2  # of the greatest density: the -7 dB bandwidth


class Spectra:
    """By node, the energy of a transmission across frequency, kept as steps at its boxes' edges."""

    def __init__(self) -> None:
        self._steps: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))

    def add(self, sighting: Sighting) -> None:
        if sighting.band:
            density = 10 ** (min(sighting.snr_db or 0, 100) / 10) * (sighting.end - sighting.start)
            self._steps[sighting.node][sighting.band[0]] += density
            self._steps[sighting.node][sighting.band[1]] -= density

    def absorb(self, other: "Spectra") -> None:
        for node, steps in other._steps.items():
            for edge_hz, step in steps.items():
                self._steps[node][edge_hz] += step

    def measure(self, nodes: Iterable[str]) -> Span | None:
        """The median over the nodes evens out their crystals' errors."""
        known = [node for node in nodes if node in self._steps] or self._steps
        bodies = [body for node in known if (body := _body(self._steps[node]))]
        if not bodies:
            return None
        center, width = median(center for center, _ in bodies), median(w for _, w in bodies)
        return center - width / 2, center + width / 2


def _body(steps: dict[float, float]) -> tuple[float, float] | None:
    edges, density, pieces = sorted(steps), 0.0, []
    for low, high in pairwise(edges):
        density += steps[low]
        pieces.append((density, low, high))
    least = _BODY * max(pieces, default=(0,))[0]
    body = [piece for piece in pieces if piece[0] > least > 0]
    return ((body[0][1] + body[-1][2]) / 2, body[-1][2] - body[0][1]) if body else None


@dataclass(eq=False)
class Run(Finding):
    last: int = -1  # the latest epoch with an alarm
    sharp_start: bool = False
    sharp_end: bool = False
    unbroken: int = 0  # alarms in a row
    unbroken_since: float = math.inf
    alarms: int = 0
    totals: list[float] = field(default_factory=list)  # of its last few epochs, until it counts
    recent: Span | None = None  # the band of its latest best sighting
    evidence: dict[str, float] = field(default_factory=dict)  # by node: its squared scores
    sure_at: set[str] = field(default_factory=set)
    spectra: Spectra = field(default_factory=Spectra)
    signals: set[tuple[str, int]] = field(default_factory=set)  # the nodes' detections in it
    detections: dict[tuple[str, int], Detection] = field(default_factory=dict)  # of those
    image: bool = True  # all that shows it is a by-product of one of those
    follows: bool = False  # its spectra are another channel's, and it adds nothing to them

    def add(self, epoch: int, sightings: list[Sighting]) -> None:
        """One epoch with an alarm."""
        score = max(sighting.score for sighting in sightings)
        # A node that barely hears it knows little of its edges.
        clear = [sighting for sighting in sightings if 2 * sighting.score >= score]
        start, end = min(each.start for each in clear), max(each.end for each in clear)
        sharp = is_sharp(sightings)
        if not self.alarms:
            self.start, self.sharp_start, self.flat = start, sharp, clear[0].flat
        if self.last < epoch - 1 or not self.alarms:
            self.unbroken, self.unbroken_since = 0, start
        self.last, self.end, self.sharp_end, self.silence_seen = epoch, end, sharp, False
        self.unbroken, self.alarms = self.unbroken + 1, self.alarms + 1
        self.score, self.sharp = max(self.score, score), self.sharp or sharp
        for sighting in sightings:
            self._raise_level(sighting.node, sighting.channel_snr_db)
            if not self.follows:
                self.spectra.add(sighting)
            if sighting.signal is not None and len(self.signals) < 1024:
                self.signals.add((sighting.node, sighting.signal))
        for node, own in best_scores(sightings).items():
            self.evidence[node] = self.evidence.get(node, 0) + own * own
            if own > SURE + 0.5:
                self.sure_at.add(node)
        best = max(clear, key=lambda each: (each.band is not None, each.snr_db or -math.inf))
        self.recent = best.band or self.recent
        self.image &= best.image or (self.alarms > 1 and best.signal is None)
        if best.snr_db is not None:
            self.snr_db = best.snr_db if self.snr_db is None else max(self.snr_db, best.snr_db)

    def _raise_level(self, node: str, snr_db: float | None) -> None:
        if snr_db is not None:
            self.unheard[node] = max(self.unheard.get(node) or -math.inf, snr_db)

    def absorb(self, later: "Run") -> None:
        """Take in a later burst of the same signal."""
        self.last, self.end, self.sharp_end = later.last, later.end, later.sharp_end
        self.unbroken, self.unbroken_since = later.unbroken, later.unbroken_since
        self.alarms, self.silence_seen = self.alarms + later.alarms, False
        self.score, self.recent = max(self.score, later.score), later.recent
        if later.snr_db is not None:
            self.snr_db = later.snr_db if self.snr_db is None else max(self.snr_db, later.snr_db)
        for node, evidence in later.evidence.items():
            self.evidence[node] = self.evidence.get(node, 0) + evidence
        for node, snr_db in later.unheard.items():
            self._raise_level(node, snr_db)
        self.sure_at |= later.sure_at
        self.listeners |= later.listeners
        self.flags |= later.flags
        self.signals |= later.signals
        self.detections |= later.detections
        if not self.follows:
            self.spectra.absorb(later.spectra)

    def sum_up(self) -> None:
        """Work out what a finding tells."""
        least = _noise_bound(self.alarms)
        alone = len(self.listeners) == 1
        hearers = [
            n for n, sum in self.evidence.items() if alone or sum > least or n in self.sure_at
        ]
        self.heard = {node: self.unheard.get(node) for node in hearers}
        others = sum(total for node, total in self.evidence.items() if node not in self.heard)
        self.shared = others >= _noise_bound(self.alarms * (len(self.listeners) - 1))
        self.band = self.spectra.measure(hearers)
        # A node measures the whole of a signal better than its boxes show it.
        whole = [
            d for d in self.detections.values() if d.low_hz is not None and d.high_hz is not None
        ]
        if whole and len(whole) == len({node for node, _ in self.detections}) >= len(self.sure_at):
            best = max(whole, key=lambda detection: detection.score)
            self.occupied_hz = best.occupied_hz
            if len(whole) == 1:
                self.band = best.low_hz or 0, best.high_hz or 0
        self.flags = self.flags - {health.IMAGE} | ({health.IMAGE} if self.image else set())

    def join(self, main: "Run", timing: Timing) -> bool:
        """If another channel's run is of the same signal, share its frequency from now on."""
        if self.signals and main.signals:
            same = bool(self.signals & main.signals)
        else:  # too weak for a node to place, or from a node that does not number its signals
            beside = self.band and main.band and gap_between(self.band, main.band) < 1
            same = bool(beside) and abs(self.start - main.start) <= timing.hold
        if same:
            self.follows = self.image
            if not self.image:
                main.spectra.absorb(self.spectra)
            self.spectra, self.detections = main.spectra, main.detections
        return same


def _noise_bound(reports: int) -> float:
    """What so many reports of noise add up to less than once in 10,000 times.

    Each has a mean of 0.5 and a variance of 1.25. Real noise gets some room beyond that.
    """
    return 0.7 * reports + 3.7 * math.sqrt(1.25 * max(reports, 0)) + 10
