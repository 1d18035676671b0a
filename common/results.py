"""What fusion produces. The fields of `Decision` are the JSON that users read."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from msgspec import Struct

from coopsense.common.alignment import EpochTimes
from coopsense.common.channels import Channel
from coopsense.common.wire.messages import Plan, Report

Verdict = Literal["present", "absent", "unknown"]


class Key(NamedTuple):
    """What a decision is about. Unlike its index, this stays while other channels come and go."""

    channel: str | None
    band: str | None = None


class Decision(Struct, gc=False):
    """One channel, or one band that is searched, in one epoch."""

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
    band: str | None = None  # what is searched, where `channel` is None and the tuning is known
    local_time: str | None = None  # by a file's own clock, whose time zone is not known

    @property
    def key(self) -> Key:
        return Key(self.channel, self.band)


@dataclass(frozen=True)
class Timeline:
    """Turns epoch numbers into times, and the indexes of an epoch's decisions into labels.

    An epoch has a decision for each of the plan's channels, and then one for each of `bands`.
    """

    plan: Plan
    origin: float | None = None  # Unix time of a recording's epoch 0; live, that is 1970
    local_origin: float | None = None  # the same by a clock whose time zone is not known
    bands: tuple[Channel | None, ...] = ()  # those searched; None where the tuning is not known
    times: EpochTimes | None = None  # of rows; the plan then has only their usual length

    def __post_init__(self) -> None:
        if not (self.bands or self.plan.channels):
            object.__setattr__(self, "bands", (self.plan.band,))

    @property
    def grid(self) -> tuple[object, ...]:
        """Equal for timelines whose epoch numbers mean the same, whatever their channels."""
        return self.plan.live, self.plan.epoch_s, self.origin, self.local_origin, self.times

    @cached_property
    def keys(self) -> list[Key]:
        """One per decision of an epoch."""
        channels = [Key(channel.label) for channel in self.plan.channels]
        return channels + [Key(None, band.label if band else None) for band in self.bands]

    @cached_property
    def indexes(self) -> dict[Key, int]:
        return {key: index for index, key in enumerate(self.keys)}

    @cached_property
    def labels(self) -> list[str | None]:
        """Each decision's `channel`."""
        return [key.channel for key in self.keys]

    @cached_property
    def names(self) -> list[str | None]:
        """What the user calls each channel."""
        return [*self.plan.names, *[None] * len(self.labels)][: len(self.labels)]

    def unix_time(self, epoch: float) -> float | None:
        origin = 0.0 if self.plan.live else self.origin
        if origin is None or self.plan.epoch_s is None:
            return None
        return origin + (self.times.offset_s(epoch) if self.times else epoch * self.plan.epoch_s)

    def local_time(self, epoch: float) -> float | None:
        offset_s = self.offset_s(epoch)
        return (
            None if self.local_origin is None or offset_s is None else self.local_origin + offset_s
        )

    def offset_s(self, epoch: float) -> float | None:
        if self.plan.live or self.plan.epoch_s is None:
            return None
        return round(self.times.offset_s(epoch) if self.times else epoch * self.plan.epoch_s, 9)


class Team(NamedTuple):
    """Nodes whose reports have the same layout."""

    nodes: Sequence[str]
    places: Mapping[int, int]  # for a decision's index, the index in their reports


@dataclass(frozen=True)
class Coverage:
    """Who watches what, in a network whose nodes do not all watch the same."""

    teams: Sequence[Team]
    keys: Set[Key]  # all that is being decided, at this epoch length and at others

    @cached_property
    def by_decision(self) -> dict[int, list[Team]]:
        found: dict[int, list[Team]] = {}
        for team in self.teams:
            for index in team.places:
                found.setdefault(index, []).append(team)
        return found


class ClosedEpoch(Struct, gc=False):
    """An epoch that takes no more reports. Those of different lengths come interleaved."""

    timeline: Timeline
    epoch: int
    reports: Mapping[str, Report]
    absent: list[str]  # known nodes that sent no report for it, sorted
    coverage: Coverage | None = None  # None: every node watches all that the timeline lists

    def watching(self, index: int) -> list[tuple[Report, int]]:
        """The reports that cover a decision, each with its own index for it."""
        if self.coverage is None:
            return [(report, index) for report in self.reports.values()]
        return [
            (self.reports[node], team.places[index])
            for team in self.coverage.by_decision.get(index, ())
            for node in team.nodes
            if node in self.reports
        ]

    def still_decided(self, key: Key) -> bool:
        """False once no known node watches it, at any epoch length."""
        return key in (self.timeline.indexes if self.coverage is None else self.coverage.keys)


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
    flags: list[list[str]]  # by channel
    reports: Mapping[str, Report]  # only this peer's own is at hand
