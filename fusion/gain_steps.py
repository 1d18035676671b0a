"""Gain or signal: a rise of the whole band is one node's gain, unless others rose with it.

A large rise is a signal in any case. The node then has a detection for it, which stays in its
statistic.
"""

from msgspec.structs import replace

from coopsense.common import health
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import ClosedEpoch
from coopsense.common.wire.evidence import Rise

# Noise seldom passes the first, so the rate stays as asked, and never the second.
_SUSPECT, _FLAGGED = 3.5, 5.0
_WITNESS_RATE = 0.002  # how often the others' noise alone bears a rise out
_AT_ONCE_EPOCHS = 8  # a weak rise takes some epochs to show at every node


def without_gain_steps(closed: ClosedEpoch) -> ClosedEpoch:
    """The same epoch, in which a rise that no other node bears out is left out of its report."""
    if not any(r.rise and r.rise.score > _SUSPECT for r in closed.reports.values()):
        return closed
    reports, timeline = dict(closed.reports), closed.timeline
    for index in range(len(timeline.plan.channels), len(timeline.keys)):
        watching = [r for r, own in closed.watching(index) if r.statistic[own] is not None]
        rises = [report.rise for report in watching if report.rise]
        level = threshold(len(watching) - 1, _WITNESS_RATE) if len(watching) > 1 else 0
        for report in watching:
            if (
                not (rise := report.rise)
                or rise.score <= _SUSPECT
                or _borne_out(rise, rises, level)
            ):
                continue
            if rise.statistic < (report.statistic[0] or 0):
                flags = (*report.flags, *[health.GAIN_STEP] * (rise.score > _FLAGGED))
                reports[report.id] = replace(
                    report, statistic=(rise.statistic,), flags=flags, rise=None
                )
    return replace(closed, reports=reports)


def _borne_out(rise: Rise, rises: list[Rise], level: float) -> bool:
    total = 0.0
    for other in rises:
        # One that has been high since another time has had a step of its own.
        at_once = abs(other.epochs - rise.epochs) <= _AT_ONCE_EPOCHS
        if other is not rise and (
            at_once or other.score <= _SUSPECT or max(other.score, rise.score) < _FLAGGED
        ):
            total += other.score**2
            if total > level:
                return True
    return False
