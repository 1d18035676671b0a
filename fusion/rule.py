"""The fusion rule: add the reports, and compare with the null law for that many nodes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.laws.null_law import p_value, threshold
from coopsense.common.results import ClosedEpoch, Decision, NetworkSum, Outcome, Timeline
from coopsense.common.text import plural


@dataclass(frozen=True)
class Rule:
    """With `corroborate` K, the K - 1 largest reports are left out of the sum.

    What remains is never more than the sum of any fixed N - K + 1 reports, and is held against
    the threshold for that many. So `pfa` stays an upper bound even if K - 1 nodes send nonsense.
    """

    pfa: float = 0.01
    min_nodes: int = 1
    corroborate: int = 1

    @property
    def needed(self) -> int:
        return max(self.min_nodes, self.corroborate)

    def decide(self, epochs: Sequence[ClosedEpoch]) -> list[Outcome]:
        outcomes = [Outcome(closed, self._sum_epoch(closed)) for closed in epochs]
        self.judge([decision for outcome in outcomes for decision in outcome.decisions])
        return outcomes

    def decide_sum(self, timeline: Timeline, network: NetworkSum) -> Outcome:
        """Decide on a sum that peers made. It has no single reports to leave out."""
        assert self.corroborate == 1
        decisions = blank_decisions(timeline, network.epoch, [], network.flags)
        for index, decision in enumerate(decisions):
            if network.sums is None:
                decision.missing = network.known
                decision.reason = "the peers' sums did not come together in time"
            else:
                decision.statistic = network.sums[index]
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
        reports = closed.reports
        flags = sorted({flag for report in reports.values() for flag in report.flags})
        decisions = blank_decisions(closed.timeline, closed.epoch, closed.absent, flags)
        if not reports:
            for decision in decisions:
                decision.reason = "all nodes are silent"
            return decisions
        by_channel = zip(*[report.statistic for report in reports.values()], strict=True)
        for decision, column in zip(decisions, by_channel, strict=True):
            values: Sequence[Any] = column
            if None in column:
                values = [value for value in column if value is not None]
                idle = (node for node, value in zip(reports, column, strict=True) if value is None)
                decision.missing = sorted([*closed.absent, *idle])
            decision.nodes = len(values)
            if self.corroborate > 1:
                values = sorted(values)[: 1 - self.corroborate]
            # fsum is exact, so the order in which reports arrived cannot show in the result.
            decision.statistic = math.fsum(values)
        return decisions


def blank_decisions(
    timeline: Timeline, epoch: int, missing: list[str], flags: list[str]
) -> list[Decision]:
    """An epoch's decisions, all `unknown` so far."""
    unix_time, offset_s = timeline.unix_time(epoch), timeline.offset_s(epoch)
    time = None if unix_time is None else iso_time(unix_time)
    return [
        Decision(epoch, time, label, "unknown", None, None, None, 0, missing, offset_s, None, flags)
        for label in timeline.labels
    ]
