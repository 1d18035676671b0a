"""The fusion rule: add the reports, and compare with the null law for that many nodes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.laws.null_law import p_value, threshold
from coopsense.common.options import DECIDING, option
from coopsense.common.results import ClosedEpoch, Decision, NetworkSum, Outcome, Timeline
from coopsense.common.text import plural
from coopsense.common.values import PROBABILITY, count
from coopsense.common.wire.messages import Report
from coopsense.fusion.gain_steps import without_gain_steps


@dataclass(frozen=True)
class Rule:
    """With `corroborate` K, the K - 1 largest reports are left out of the sum.

    What remains is never more than the sum of any fixed N - K + 1 reports, and is held against
    the threshold for that many. So `pfa` stays an upper bound even if K - 1 nodes send nonsense.
    """

    pfa: float = option(
        "--pfa",
        PROBABILITY,
        DECIDING,
        "False-alarm probability per epoch and channel.",
        default=0.01,
    )
    min_nodes: int = option(
        "--min-nodes",
        count(),
        DECIDING,
        "With fewer reports than this, the decision is unknown.",
        default=1,
    )
    corroborate: int = option(
        "--corroborate",
        count("K"),
        DECIDING,
        "Fewer than K nodes cannot raise an alarm.",
        default=1,
    )

    @property
    def needed(self) -> int:
        return max(self.min_nodes, self.corroborate)

    def decide(self, epochs: Sequence[ClosedEpoch]) -> list[Outcome]:
        settled = map(without_gain_steps, epochs)
        outcomes = [Outcome(closed, self._sum_epoch(closed)) for closed in settled]
        self.judge([decision for outcome in outcomes for decision in outcome.decisions])
        return outcomes

    def decide_sum(self, timeline: Timeline, network: NetworkSum) -> Outcome:
        """Decide on a sum that peers made. It has no single reports to leave out."""
        assert self.corroborate == 1
        decisions = blank_decisions(timeline, network.epoch, [], [])
        for index, decision in enumerate(decisions):
            if network.sums is None:
                decision.missing = network.known
                decision.reason = "the peers' sums did not come together in time"
            else:
                decision.statistic, decision.flags = network.sums[index], network.flags[index]
                decision.nodes = len(network.summed[index])
                decision.missing = sorted(set(network.known).difference(network.summed[index]))
        self.judge(decisions)
        return Outcome(ClosedEpoch(timeline, network.epoch, network.reports, []), decisions)

    def judge(self, decisions: Sequence[Decision]) -> None:
        """Settle decisions whose `statistic` and `nodes` are filled in."""
        by_terms: dict[int, list[Decision]] = defaultdict(list)
        needed = self.needed
        for decision in decisions:
            if decision.statistic is not None and decision.nodes >= needed:
                by_terms[decision.nodes - self.corroborate + 1].append(decision)
            else:
                decision.statistic = None
                decision.reason = decision.reason or self._why_unknown(decision)
        for terms, group in by_terms.items():
            level = threshold(terms, self.pfa)
            sums = [decision.statistic or 0.0 for decision in group]
            for decision, total, p in zip(group, sums, p_value(sums, terms).tolist(), strict=True):
                decision.decision = "present" if total > level else "absent"
                decision.threshold, decision.p_value = level, p

    def _why_unknown(self, decision: Decision) -> str:
        if decision.nodes:
            return f"only {plural(decision.nodes, 'node')} of the {self.needed} needed"
        if health.LEARNING in decision.flags:
            return "still learning the noise"
        return "no node has data"

    def _sum_epoch(self, closed: ClosedEpoch) -> list[Decision]:
        decisions = blank_decisions(closed.timeline, closed.epoch, [], [])
        terms: list[list[float]] = [[] for _ in decisions]
        for reports, absent, places in _by_team(closed):
            columns = list(zip(*[report.statistic for report in reports], strict=True))
            flags, local_flags = _flags(reports)
            for index, own in places:
                decision, missing = decisions[index], absent
                column: Sequence[Any] = columns[own] if reports else ()
                if None in column:
                    idle = [report.id for report in reports if report.statistic[own] is None]
                    missing = sorted(absent + idle)
                    column = [value for value in column if value is not None]
                terms[index] += column
                decision.missing = _united(decision.missing, missing)
                decision.flags = _united(decision.flags, flags)
                if own in local_flags:
                    decision.flags = sorted(local_flags[own].union(decision.flags))
        for index, (decision, values) in enumerate(zip(decisions, terms, strict=True)):
            decision.nodes = len(values)
            if not (values or closed.watching(index)):
                decision.reason = "all nodes are silent"
            if self.corroborate > 1:
                values = sorted(values)[: 1 - self.corroborate]
            # fsum is exact, so the order in which reports arrived cannot show in the result.
            decision.statistic = math.fsum(values)
        return decisions


def _by_team(
    closed: ClosedEpoch,
) -> Iterator[tuple[list[Report], list[str], Iterable[tuple[int, int]]]]:
    """Reports of one layout, who is absent, and each decision's index with their own for it."""
    reports = closed.reports
    if closed.coverage is None:
        yield list(reports.values()), closed.absent, enumerate(range(len(closed.timeline.keys)))
        return
    for nodes, places in closed.coverage.teams:
        absent = sorted(node for node in nodes if node not in reports)
        yield [reports[node] for node in nodes if node in reports], absent, places.items()


def _flags(reports: list[Report]) -> tuple[list[str], dict[int, set[str]]]:
    """`Report.flags_at` for all at once: the flags of every channel, and the others by channel."""
    general: set[str] = set()
    local: dict[int, set[str]] = defaultdict(set)
    for report in reports:
        for flag in report.flags:
            if report.flag_channels and flag in report.flag_channels:
                for own in report.flag_channels[flag]:
                    local[own].add(flag)
            else:
                general.add(flag)
    return sorted(general), local


def _united(some: list[str], more: list[str]) -> list[str]:
    """Of two sorted lists. Decisions share a list where they can, so neither is changed."""
    return sorted({*some, *more}) if some and more else some or more


def blank_decisions(
    timeline: Timeline, epoch: int, missing: list[str], flags: list[str]
) -> list[Decision]:
    """An epoch's decisions, all `unknown` so far."""
    unix_time, offset_s = timeline.unix_time(epoch), timeline.offset_s(epoch)
    time = None if unix_time is None else iso_time(unix_time)
    local = timeline.local_time(epoch)
    local_time = None if local is None else iso_time(local).removesuffix("Z")
    blank = (None, None, None, 0, missing, offset_s, None, flags)
    return [
        Decision(epoch, time, channel, "unknown", *blank, name, band, local_time)
        for (channel, band), name in zip(timeline.keys, timeline.names, strict=True)
    ]
