"""Who watches what. Nodes of one epoch length share a timeline, which lists all that they watch."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.epochs import same_epoch_length
from coopsense.common.results import ClosedEpoch, Coverage, Key, Team, Timeline
from coopsense.common.wire.messages import Plan, Refused, Report
from coopsense.fusion.bands import Band, choose_group, group_afresh

MAX_PLANS = 1024
MAX_EPOCH_LENGTHS = 64

EpochLength = float | None


@dataclass(eq=False)
class _Cohort:
    """The nodes that follow one plan."""

    plan: Plan
    epoch_s: EpochLength  # the same number for all lengths that are equal but for rounding
    group: Band  # if they search
    nodes: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.channel_keys = [Key(channel.label) for channel in self.plan.channels]

    @property
    def keys(self) -> list[Key]:
        return self.channel_keys or [Key(None, self.group.label if self.group else None)]


class Lineup:
    """`template` gives each timeline its origins."""

    def __init__(self, template: Timeline | None = None) -> None:
        self._template = template or Timeline(Plan(True, None))
        self._cohorts: dict[Plan, _Cohort] = {}
        self._cohort_of: dict[str, _Cohort] = {}
        self._expected: dict[str, Plan | None] = {}
        self._timelines: dict[EpochLength, Timeline] = {}
        self._coverages: dict[EpochLength, Coverage] = {}

    @property
    def plans(self) -> Collection[Plan]:
        return self._cohorts.keys()

    @property
    def epoch_lengths(self) -> set[EpochLength]:
        return {cohort.epoch_s for cohort in self._cohorts.values()}

    def plan_of(self, node: str) -> Plan | None:
        return cohort.plan if (cohort := self._cohort_of.get(node)) else None

    def keys_of(self, node: str) -> set[Key]:
        return set(cohort.keys) if (cohort := self._cohort_of.get(node)) else set()

    def enrol(self, node: str, plan: Plan) -> EpochLength:
        """Sum a node's reports under this plan from now on, or raise `Refused`."""
        cohort = self._cohorts.get(plan) or self._found(node, plan)
        if node not in cohort.nodes:
            self._cohorts[plan] = cohort
            self._remove(node)
            cohort.nodes.add(node)
            self._cohort_of[node] = cohort
            if plan.band and not (plan.channels or cohort.group):
                self._name_group(cohort.epoch_s, plan.band)
            self._tidy()
        return cohort.epoch_s

    def _name_group(self, epoch_s: EpochLength, band: Channel) -> None:
        """A group takes the first band that is told, as its frequencies are no longer offsets."""
        for cohort in self._at(epoch_s):
            cohort.group = cohort.group or band

    def expect(self, node: str, plan: Plan | None) -> None:
        """Call a node missing from what it would watch, or from all if its plan is not known."""
        if node not in self._expected or self._expected[node] != plan:
            self._remove(node)
            self._expected[node] = plan
            self._tidy()

    def forget(self, node: str) -> None:
        self._remove(node)
        self._tidy()

    def _remove(self, node: str) -> None:
        self._expected.pop(node, None)
        if cohort := self._cohort_of.pop(node, None):
            cohort.nodes.remove(node)

    def rivals(self, plan: Plan) -> set[str]:
        """The nodes beside which this plan cannot be followed."""
        return {n for c in self._cohorts.values() if plan.conflict(c.plan) for n in c.nodes}

    def regroup(self, epoch_s: EpochLength) -> None:
        """Before the first decision, labels may still be freed from the order of arrival."""
        searching = [c for c in self._at(epoch_s) if not c.plan.channels]
        labels = group_afresh([cohort.plan.band for cohort in searching])
        for cohort in searching:
            cohort.group = labels[cohort.plan.band]
        self._timelines.clear()
        self._coverages.clear()

    def close(self, epoch_s: EpochLength, epoch: int, reports: Mapping[str, Report]) -> ClosedEpoch:
        """An epoch, from reports that follow the plans under which their nodes are enrolled."""
        timeline = self.timeline(epoch_s)
        if (coverage := self._coverages.get(epoch_s)) is None:
            keys = {key for cohort in self._cohorts.values() for key in cohort.keys}
            coverage = self._coverages[epoch_s] = Coverage(self._teams(epoch_s, timeline), keys)
        absent = [node for team in coverage.teams for node in team.nodes if node not in reports]
        return ClosedEpoch(timeline, epoch, reports, sorted(absent), coverage)

    def timeline(self, epoch_s: EpochLength) -> Timeline:
        if (timeline := self._timelines.get(epoch_s)) is None:
            cohorts = self._at(epoch_s)
            plan = Plan(cohorts[0].plan.live, epoch_s, *_all_channels(c.plan for c in cohorts))
            groups = {cohort.group for cohort in cohorts if not cohort.plan.channels}
            bands = (*sorted(filter(None, groups), key=_frequency), *groups & {None})
            timeline = self._timelines[epoch_s] = replace(self._template, plan=plan, bands=bands)
        return timeline

    def _at(self, epoch_s: EpochLength) -> list[_Cohort]:
        return [cohort for cohort in self._cohorts.values() if cohort.epoch_s == epoch_s]

    def _found(self, node: str, plan: Plan) -> _Cohort:
        """A cohort for a new plan, if that can be followed beside the other nodes' plans."""
        others = [c for c in self._cohorts.values() if len(c.nodes) > (node in c.nodes)]
        for other in others:
            if conflict := plan.conflict(other.plan):
                raise Refused("plan", conflict, node)
        lengths = {other.epoch_s for other in others}
        epoch_s = next((s for s in lengths if same_epoch_length(s, plan.epoch_s)), plan.epoch_s)
        beside = [other for other in others if other.epoch_s == epoch_s]
        groups: dict[Band, list[Band]] = {}
        for other in beside:
            if not other.plan.channels:
                groups.setdefault(other.group, []).append(other.plan.band)
        cohort = _Cohort(plan, epoch_s, choose_group(plan.band, groups))
        for other in others:
            if other.epoch_s != epoch_s and other.keys == cohort.keys:
                # A group keeps its label after the node that gave it has gone.
                raise Refused("plan", plan.difference(other.plan) or "", node)
        keys = set(cohort.keys).union(*[other.keys for other in beside])
        for count, most, what in (
            (len(keys), MAX_CHANNELS, "channels and bands"),
            (len(others) + 1, MAX_PLANS, "different settings"),
            (len(lengths | {epoch_s}), MAX_EPOCH_LENGTHS, "epoch lengths"),
        ):
            if count > most:
                reason = f"with it there would be over {most:,} {what}; fuse it separately"
                raise Refused("plan", reason, node)
        self._timelines.pop(epoch_s, None)
        return cohort

    def _tidy(self) -> None:
        """Drop what nobody watches. The last plan stays, so that silence still gets decisions."""
        self._coverages.clear()
        for cohort in [cohort for cohort in self._cohorts.values() if not cohort.nodes]:
            if len(self._cohorts) > 1:
                del self._cohorts[cohort.plan]
                self._timelines.pop(cohort.epoch_s, None)

    def _teams(self, epoch_s: EpochLength, timeline: Timeline) -> list[Team]:
        teams = [
            Team(sorted(c.nodes), {timeline.indexes[key]: own for own, key in enumerate(c.keys)})
            for c in self._at(epoch_s)
        ]
        expected: dict[Plan | None, list[str]] = {}
        for node, plan in self._expected.items():
            expected.setdefault(plan, []).append(node)
        for plan, nodes in expected.items():
            if indexes := _would_watch(plan, timeline):
                teams.append(Team(sorted(nodes), dict.fromkeys(indexes, 0)))
        return sorted(teams, key=lambda team: list(team.nodes[:1]))


def _frequency(channel: Channel) -> tuple[float, float]:
    return channel.center_hz, channel.width_hz


def _all_channels(plans: Iterable[Plan]) -> tuple[tuple[Channel, ...], tuple[str | None, ...]]:
    """Each channel once, with its name: in the nodes' order if they agree, else by frequency."""
    lists = set()
    channels: dict[str, Channel] = {}
    names: dict[str, str] = {}
    for plan in plans:
        lists.add(plan.channels)
        channels |= {channel.label: channel for channel in plan.channels}
        for channel, name in zip(plan.channels, plan.names, strict=False):
            if name:
                names[channel.label] = min(name, names.get(channel.label, name))
    ordered = tuple(channels.values())
    if len(lists - {()}) > 1:
        ordered = tuple(sorted(ordered, key=_frequency))
    return ordered, tuple(names.get(channel.label) for channel in ordered) if names else ()


def _would_watch(plan: Plan | None, timeline: Timeline) -> list[int]:
    if plan is None:
        return list(range(len(timeline.keys)))
    if plan.channels:
        keys = [Key(channel.label) for channel in plan.channels]
        return [timeline.indexes[key] for key in keys if key in timeline.indexes]
    searched = enumerate(timeline.bands, len(timeline.plan.channels))
    return [index for index, band in searched if plan.may_hear(band)]
