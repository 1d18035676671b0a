"""What fusion produces. The fields of `Decision` are the JSON that users read."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from msgspec import Struct

from coopsense.common.wire.messages import Plan, Report

Verdict = Literal["present", "absent", "unknown"]


class Decision(Struct, gc=False):
    """One channel in one epoch."""

    epoch: int
    time: str | None  # UTC at the start of the epoch
    channel: str | None  # a Channel's label; None is the whole band
    decision: Verdict
    statistic: float | None
    threshold: float | None
    p_value: float | None
    nodes: int  # the reports summed
    missing: list[str]
    offset_s: float | None  # from the start of a recording
    reason: str | None  # why the decision is unknown
    flags: list[str]  # every health flag that some node raised for this channel and epoch
    name: str | None = None  # the channel's


@dataclass(frozen=True)
class Timeline:
    """Turns epoch numbers into times, and channel numbers into labels."""

    plan: Plan
    origin: float | None = None  # Unix time of a recording's epoch 0; live, that is 1970
    local_origin: float | None = None  # the same by a clock whose time zone is not known

    @cached_property
    def labels(self) -> list[str | None]:
        """One per decision of an epoch; None is the whole band."""
        return [channel.label for channel in self.plan.channels] or [None]

    @cached_property
    def names(self) -> list[str | None]:
        """What the user calls each channel."""
        return [*self.plan.names, *[None] * len(self.labels)][: len(self.labels)]

    def unix_time(self, epoch: int) -> float | None:
        origin = 0.0 if self.plan.live else self.origin
        if origin is None or self.plan.epoch_s is None:
            return None
        return origin + epoch * self.plan.epoch_s

    def offset_s(self, epoch: int) -> float | None:
        if self.plan.live or self.plan.epoch_s is None:
            return None
        return round(epoch * self.plan.epoch_s, 9)


class ClosedEpoch(Struct, gc=False):
    """An epoch that takes no more reports."""

    timeline: Timeline
    epoch: int
    reports: Mapping[str, Report]
    absent: list[str]  # known nodes that sent no report for it, sorted

    def watching(self, index: int) -> list[tuple[Report, int]]:
        """The reports that cover a channel, each with its own number for that channel."""
        return [(report, index) for report in self.reports.values()]

    def follows(self, earlier: "ClosedEpoch") -> bool:
        """False after a change of plan, or after the clock was set back."""
        return self.timeline == earlier.timeline and self.epoch > earlier.epoch


class Outcome(Struct, gc=False):
    """A closed epoch with its decisions, one per channel."""

    closed: ClosedEpoch
    decisions: list[Decision]


class NetworkSum(Struct, gc=False):
    """What peers agreed on for one epoch, without a fusion center."""

    epoch: int
    sums: tuple[float, ...] | None  # by channel; None if they did not come together in time
    summed: list[list[str]]  # by channel: whose statistics are in the sum
    known: list[str]
    flags: list[str]
    reports: Mapping[str, Report]  # only this peer's own is at hand
