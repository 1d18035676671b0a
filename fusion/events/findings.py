"""What is known of a transmission: the findings of nodes, of the faint search, and of alarms.

Times count epochs, with fractions.
"""

import math
from dataclasses import dataclass, field
from statistics import median, median_high, median_low

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.health import CLIPPING
from coopsense.common.results import Key

Span = tuple[float, float]
UNSEEN = ""  # stands for the nodes of a peers' sum whose reports are not at hand
_MOST_FINDINGS = 64  # of one node in one transmission, as a long hold time may gather
_WITNESSES = 16
SHARP = 9.0  # a detection's score at which its node catches all of the signal, as a rule
CERTAIN = 2 * SHARP  # and at which it always does


def gap_between(one: Span, other: Span) -> float:
    """Negative where they overlap."""
    return max(one[0], other[0]) - min(one[1], other[1])


@dataclass(eq=False)
class Finding:
    """One account of a signal. Whoever made it keeps it up to date while it is `open`."""

    start: float
    end: float
    band: Span | None = None  # in hertz, as measured
    node: str | None = None  # if it is one node's detection
    score: float = 0.0
    snr_db: float | None = None
    occupied_hz: float | None = None
    # By node that hears it: its power against the noise of the whole channel or band.
    heard: dict[str, float | None] = field(default_factory=dict)
    unheard: dict[str, float | None] = field(default_factory=dict)  # the same, if only a sum does
    shared: bool = False  # the nodes that do not hear it alone do so together
    counts: bool = False  # noise would not give it
    sharp: bool = False  # it is strong, so that its edges are exact
    blur: float = 2.0  # else, by how much its length may be off
    flat: bool = False
    open: bool = True
    silence_seen: bool = False
    flags: set[str] = field(default_factory=set)
    listeners: set[str] = field(default_factory=set)  # where it knows them itself

    def sum_up(self) -> None:
        """Work out what is too costly to keep up to date."""


@dataclass(eq=False)
class Transmission:
    key: Key
    name: str | None  # the channel's
    findings: list[Finding]
    listeners: set[str]
    emission: int | None = None  # once it is announced
    # By node of the cell map: the sum of its scores, the variance of that, and the energy.
    evidence: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    explained: int = 0  # the step up to which those are counted
    faintly: dict[str, float | None] = field(default_factory=dict)  # as `Finding.heard`, by those
    compared: bool = False  # the nodes' crystals have been compared on it
    _by_node: dict[str | None, list[Finding]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        for finding in self.findings:
            self._by_node.setdefault(finding.node, []).append(finding)

    def add(self, finding: Finding) -> None:
        own = self._by_node.setdefault(finding.node, [])
        if len(earlier := [each for each in own if not each.open]) >= _MOST_FINDINGS:
            own.remove(weakest := min(earlier[1:], key=lambda each: each.score))
            self.findings.remove(weakest)
        own.append(finding)
        self.findings.append(finding)

    def of_node(self, node: str | None) -> list[Finding]:
        return self._by_node.get(node, [])

    def leading(self) -> list[Finding]:
        """Those that say best when and where it is. One that barely hears it knows little."""
        return _leading(self.findings)

    def witnesses(self) -> list[Finding]:
        """The same, from a sample if many nodes hear it. The clearest come first, and stay."""
        if len(self._by_node) <= _WITNESSES:
            return self.leading()
        return _leading(self.findings[: _WITNESSES // 2] + self.findings[-_WITNESSES // 2 :])

    def span(self) -> Span:
        return _span(self.leading())

    def place(self, ppm: dict[str, float]) -> tuple[float, float] | None:
        """Centre and width: the medians over the nodes, each corrected for its crystal."""
        best: dict[str | None, Finding] = {}
        for each in sorted(self.leading(), key=lambda each: each.score * (each.end - each.start)):
            best[each.node] = each
        bands = [band for each in best.values() if (band := corrected(each, ppm))]
        if not bands:
            return None
        return median(sum(band) / 2 for band in bands), median(high - low for low, high in bands)


def corrected(finding: Finding, ppm: dict[str, float]) -> Span | None:
    if not (finding.band and finding.node in ppm):
        return finding.band
    factor = 1 + 1e-6 * ppm[finding.node]
    return finding.band[0] * factor, finding.band[1] * factor


def _leading(findings: list[Finding]) -> list[Finding]:
    if len(findings) == 1:
        return findings
    own = [each for each in findings if each.node is not None]
    sums = [each for each in findings if each.node is None]
    if own and sums and not any(each.sharp for each in own):
        # Nodes catch only parts of a weak signal, but time a short one better than a sum does.
        return sums if _length(sums) > _length(own) + sums[0].blur else own
    # An overdriven receiver mixes its products into what it hears.
    clean = [each for each in own if CLIPPING not in each.flags]
    own = clean if any(each.score > CERTAIN for each in clean) else own
    best = max(each.score for each in own or sums)
    clear = {each.node for each in own or sums if 2 * each.score >= best}
    return [each for each in own or sums if each.node in clear]


def _span(findings: list[Finding]) -> Span:
    """The median over the nodes."""
    by_node: dict[str | None, Span] = {}
    for each in findings:
        start, end = by_node.get(each.node, (math.inf, -math.inf))
        by_node[each.node] = min(start, each.start), max(end, each.end)
    starts, ends = zip(*by_node.values(), strict=True)
    return median_low(starts), median_high(ends)


def _length(findings: list[Finding]) -> float:
    start, end = _span(findings)
    return end - start
