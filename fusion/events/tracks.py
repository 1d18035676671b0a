"""What is gathered of one signal while it lasts: when, where, and who heard it.

Times count epochs, with fractions.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from coopsense.common.results import Key

SURE, STRONG = 5.0, 10.0  # scores at which one node's box is no chance, and its edges are exact
_COMPARABLE_DB, LOUD_DB = 10.0, 25.0
_BODY = 0.2  # of the greatest density; what is thinner is splatter
UNSEEN = ""  # stands for the nodes of a peers' sum whose reports are not at hand

Span = tuple[float, float]


class Sighting(NamedTuple):
    """What one node says of one signal in one epoch."""

    node: str
    start: float
    end: float
    band: Span | None  # in hertz
    score: float
    snr_db: float | None  # within the box
    channel_snr_db: float | None
    exact: bool = False
    flat: bool = False
    standing: bool = False


def gap_between(one: Span, other: Span) -> float:
    """Negative where they overlap."""
    return max(one[0], other[0]) - min(one[1], other[1])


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

    def measure(self, nodes: Iterable[str]) -> tuple[float, float] | None:
        """Centre and width. The median over the nodes evens out their crystals' errors."""
        known = [node for node in nodes if node in self._steps] or self._steps
        bodies = [body for node in known if (body := _body(self._steps[node]))]
        if not bodies:
            return None
        return median(center for center, _ in bodies), median(width for _, width in bodies)


def _body(steps: dict[float, float]) -> tuple[float, float] | None:
    edges, density, pieces = sorted(steps), 0.0, []
    for low, high in pairwise(edges):
        density += steps[low]
        pieces.append((density, low, high))
    least = _BODY * max(pieces, default=(0,))[0]
    body = [piece for piece in pieces if piece[0] > least > 0]
    return ((body[0][1] + body[-1][2]) / 2, body[-1][2] - body[0][1]) if body else None


@dataclass(eq=False)
class Track:
    key: Key
    name: str | None  # the channel's
    first: int  # epochs with an alarm
    last: int
    start: float = math.inf
    end: float = -math.inf
    sharp_start: bool = False
    sharp_end: bool = False
    run_start: float = math.inf  # of the present unbroken run of alarms
    run: int = 0
    alarms: int = 0
    totals: list[float] = field(default_factory=list)  # of its last few epochs, until it counts
    score: float = 0.0
    flat: bool = False
    exact: bool = False
    strongest: Sighting | None = None
    band: Span | None = None  # where it has been about as strong as at its strongest
    clipping: float = 0.0  # the greatest share of a hearer's samples
    evidence: dict[str, float] = field(default_factory=dict)  # by node: its squared scores
    sure_at: set[str] = field(default_factory=set)
    listeners: set[str] = field(default_factory=set)
    peak_snr_db: dict[str, float] = field(default_factory=dict)
    spectra: Spectra = field(default_factory=Spectra)
    flags: set[str] = field(default_factory=set)
    mirror_hz: float = 0.0  # the tuning of the node that hears it best
    counts: bool = False  # it is an event, or part of one
    emission: int | None = None  # once it is announced
    silence_seen: bool = False

    @property
    def snr_db(self) -> float:
        return (
            -math.inf
            if self.strongest is None or self.strongest.snr_db is None
            else self.strongest.snr_db
        )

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
            self.run, self.run_start = 0, start
        self.last, self.end, self.sharp_end, self.silence_seen = epoch, end, sharp, False
        self.run, self.alarms, self.score = self.run + 1, self.alarms + 1, max(self.score, score)
        self.exact |= clear[0].exact
        scores = best_scores(sightings)
        for sighting in sightings:
            self._raise_peak(sighting.node, sighting.channel_snr_db)
            self.spectra.add(sighting)
        for node, own in scores.items():
            self.evidence[node] = self.evidence.get(node, 0) + own * own
        self.sure_at.update(node for node, own in scores.items() if own > SURE + 0.5)
        self._note(max(clear, key=lambda each: (each.band is not None, each.snr_db or -math.inf)))

    def _note(self, sighting: Sighting) -> None:
        snr_db = -math.inf if sighting.snr_db is None else sighting.snr_db
        alike = abs(snr_db - self.snr_db) < _COMPARABLE_DB or min(snr_db, self.snr_db) > LOUD_DB
        if sighting.band and self.band and alike:
            self.band = _union(self.band, sighting.band)
        elif sighting.band and (not self.band or snr_db > self.snr_db):
            self.band = sighting.band
        if self.strongest is None or snr_db > self.snr_db:
            self.strongest = sighting

    def _raise_peak(self, node: str, snr_db: float | None) -> None:
        if snr_db is not None:
            self.peak_snr_db[node] = max(self.peak_snr_db.get(node, snr_db), snr_db)

    def absorb(self, other: "Track", same_signal: bool) -> None:
        """Take in a later burst of the same signal, or another part of the same transmission."""
        alike = same_signal or other.snr_db > self.snr_db - _COMPARABLE_DB
        if alike and other.start < self.start:
            self.first, self.start = other.first, other.start
            self.sharp_start = other.sharp_start
        if alike and other.end > self.end:
            self.last, self.end, self.sharp_end = other.last, other.end, other.sharp_end
            self.run, self.run_start, self.silence_seen = (
                other.run,
                other.run_start,
                other.silence_seen,
            )
        self.alarms = self.alarms + other.alarms if same_signal else max(self.alarms, other.alarms)
        self.score, self.exact = max(self.score, other.score), self.exact or other.exact
        for node, evidence in other.evidence.items():
            self.evidence[node] = self.evidence.get(node, 0) + evidence
        for node, snr_db in other.peak_snr_db.items():
            self._raise_peak(node, snr_db)
        self.sure_at |= other.sure_at
        self.listeners |= other.listeners
        self.flags |= other.flags
        self.spectra.absorb(other.spectra)
        self.clipping = max(self.clipping, other.clipping)
        if other.strongest:
            self._note(other.strongest._replace(band=other.band))

    def heard_by(self) -> list[str]:
        if len(self.listeners) == 1:
            return list(self.evidence)
        least = noise_bound(self.alarms)
        return sorted(n for n, total in self.evidence.items() if total > least or n in self.sure_at)


def _union(one: Span, other: Span) -> Span:
    return min(one[0], other[0]), max(one[1], other[1])


def best_scores(sightings: list[Sighting]) -> dict[str, float]:
    """By node."""
    scores: dict[str, float] = {}
    for sighting in sightings:
        scores[sighting.node] = max(scores.get(sighting.node, 0), sighting.score)
    return scores


def is_sharp(sightings: list[Sighting]) -> bool:
    return any(sighting.exact and sighting.score > STRONG for sighting in sightings)


def noise_bound(reports: int) -> float:
    """What so many reports of noise add up to less than once in 10,000 times.

    Each has a mean of 0.5 and a variance of 1.25. Real noise gets some room beyond that.
    """
    return 0.7 * reports + 3.7 * math.sqrt(1.25 * reports) + 10
