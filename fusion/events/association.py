"""Which transmission a new finding belongs to: one that it overlaps in time and in frequency."""

from collections.abc import Iterable

from coopsense.common.health import CLIPPING
from coopsense.fusion.events.crystals import MOST_PPM
from coopsense.fusion.events.findings import (
    CERTAIN,
    SHARP,
    Finding,
    Transmission,
    corrected,
    gap_between,
)
from coopsense.fusion.events.options import Timing

_WIDTHS = 4.0  # by more than this factor, two nodes' widths of one strong signal do not differ


def associate(
    finding: Finding, among: Iterable[Transmission], timing: Timing, ppm: dict[str, float]
) -> Transmission | None:
    best, best_fit = None, (False, -float("inf"))
    for transmission in among:
        own = [o for o in transmission.of_node(finding.node) if o.open or o.end > finding.start]
        own = [other for other in own if not _are_scraps(finding, other, ppm)]
        # What a node tells apart is apart, unless another hears it better and as one.
        if own and finding.node is not None and not _is_part(finding, own, transmission, ppm):
            continue
        joined = bool(transmission.of_node(finding.node))
        for other in transmission.witnesses():
            if (fit := _fit(finding, other, timing, ppm, joined)) and fit > best_fit:
                best, best_fit = transmission, fit
    return best


def _are_scraps(new: Finding, old: Finding, ppm: dict[str, float]) -> bool:
    """A node catches a signal near its threshold in pieces, of which some seem strong."""
    return new.score < (SHARP if old.sharp else CERTAIN) and _overlap(new, old, ppm)


def _is_part(
    finding: Finding, own: list[Finding], transmission: Transmission, ppm: dict[str, float]
) -> bool:
    overloaded = CLIPPING in finding.flags
    if not overloaded and any(
        _overlap(finding, other, ppm) and (finding.snr_db or 0) > (other.snr_db or 0) + 3
        for other in own
    ):
        return False  # it lies on top of that one
    return any(
        other.node != finding.node
        and (other.score > finding.score or (overloaded and CLIPPING not in other.flags))
        and all(_overlap(other, part, ppm) for part in (finding, *own))
        for other in transmission.findings
    )


def _overlap(one: Finding, other: Finding, ppm: dict[str, float]) -> bool:
    bands = corrected(one, ppm), corrected(other, ppm)
    return bool(bands[0] and bands[1] and gap_between(bands[0], bands[1]) < 0)


def _fit(
    new: Finding, old: Finding, timing: Timing, ppm: dict[str, float], joined: bool
) -> tuple[bool, float] | None:
    """Whether they start together, and how much of their bands they share."""
    sharp = new.sharp and old.sharp
    pause = gap_between((new.start, new.end), (old.start, old.end))
    slack = timing.clocks * (new.node != old.node)
    # A node that has joined has seen the pause itself, so that clocks are no excuse for it.
    if pause > max(timing.between(sharp), 0 if joined else slack) + 1e-6:
        return None
    together = abs(new.start - old.start) <= min(slack, (new.end - new.start) / 2)
    one, other = corrected(new, ppm), corrected(old, ppm)
    if not (one and other):
        return together, 0.0
    if new.flat != old.flat:
        return None
    narrow, wide = sorted((one[1] - one[0], other[1] - other[0]))
    shared, alike = -gap_between(one, other), wide <= _WIDTHS * narrow
    within = old.start - slack <= new.start and (old.open or new.end <= old.end + slack)
    overlaps = 2 * shared >= narrow and (
        alike or together or not sharp or (within and new.score < old.score / 2)
    )
    # Until two crystals have been compared, the same start must show that it is the same signal.
    unknown = new.node and old.node and not (new.node in ppm and old.node in ppm)
    mistuned = (
        unknown
        and together
        and alike
        and abs(new.end - old.end)
        <= (timing.lag if new.open and old.open and new.end - new.start > timing.lag else slack)
        and -shared < MOST_PPM * 1e-6 * abs(one[0])
    )
    if not (overlaps or mistuned):
        return None
    return together, shared / max(max(one[1], other[1]) - min(one[0], other[0]), 1e-9)
