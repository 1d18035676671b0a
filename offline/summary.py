"""The closing lines of `detect`: what was counted, and what may have escaped the count."""

import math
from collections import Counter
from collections.abc import Sequence

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.common.units import show_hz
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.lone import LoneWatch
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.lines import listed
from coopsense.fusion.outputs.transmissions import Joiner

# These need no action, or are told in words of their own.
_UNSAID = {health.LEARNING, health.IMAGE, health.STANDING, health.STEADY_LINE, health.LONE}
_SIGNS = {health.DIP: "a dip", health.BROADBAND: "a broadband rise"}
_SAME_LINE_HZ = 1e3


def describe_counts(transmissions: int, verdicts: Counter[str]) -> str:
    counts = ", ".join(f"{verdicts[each]:,} {each}" for each in ("present", "absent", "unknown"))
    return f"{plural(transmissions, 'transmission')}; decisions: {counts}"


class Summary(Output):
    def __init__(self, pfa: float, nodes: int) -> None:
        self.verdicts: Counter[str] = Counter()
        self.transmissions = 0
        self._pfa, self._nodes = pfa, nodes
        self._joiner, self._lone = Joiner(), LoneWatch()
        self._within_events = 0  # decisions; at most, since a pause counts too
        self._reasons: Counter[str] = Counter()
        self._local_times = False
        self._lines_hz: dict[str, tuple[float, ...]] = {}
        self._flagged: dict[str, dict[str, set[int]]] = {}  # by flag and node: its channels
        self._latest: dict[str, Report] = {}

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        whole = self._joiner.finished(events)
        self.transmissions += len(whole)
        self._lone.add(whole)
        self._within_events += sum(
            event.last_epoch - event.first_epoch + 1 for event in events if event.state != "ongoing"
        )
        decisions = [decision for outcome in outcomes for decision in outcome.decisions]
        self.verdicts.update([decision.decision for decision in decisions])
        self._reasons.update([decision.reason for decision in decisions if decision.reason])
        self._local_times |= bool(decisions and decisions[0].local_time and not decisions[0].time)
        for outcome in outcomes:
            for report in outcome.closed.reports.values():
                if report.flags or report.lines_hz:
                    self._note(report)

    def _note(self, report: Report) -> None:
        self._latest[report.id] = report
        if report.lines_hz:
            self._lines_hz[report.id] = report.lines_hz
        for flag in report.flags:
            if flag not in _UNSAID and flag in health.ADVICE:
                channels = self._flagged.setdefault(flag, {}).setdefault(report.id, set())
                channels.update(
                    (report.flag_channels or {}).get(flag) or range(len(report.statistic))
                )

    def totals(self) -> str:
        totals = describe_counts(self.transmissions, self.verdicts)
        signs = [sign for flag, sign in _SIGNS.items() if flag in self._flagged]
        if lines := self._lines():
            signs.append(plural(len(lines), "steady line"))
        if self._strays():
            signs.append("weak or brief activity")
        return totals + f"; not counted: {listed(signs)}" * bool(signs)

    def advice(self) -> list[str]:
        remarks = []
        for flag, nodes in sorted(self._flagged.items()):
            places = [self._where(node, indexes) for node, indexes in sorted(nodes.items())]
            remarks.append(f"{listed(places)}: {health.ADVICE[flag]}")
        if lines := self._lines():
            where = f" at {listed(sorted(self._lines_hz))}" * (self._nodes > 1)
            remarks.append(
                f"taken for spurs{where}: {plural(len(lines), 'steady line')}, at "
                f"{listed([show_hz(line_hz, 10 * _SAME_LINE_HZ) for line_hz in lines])}; "
                "--carriers counts such lines as transmitters"
            )
        if strays := self._strays():
            remarks.append(
                f"{strays[0]:,} decisions outside any transmission are present, where noise gives "
                f"about {strays[1]:,.0f}; a longer --epoch finds a weak signal, and "
                "--min-duration 0 lists brief ones, or in a search --false-events 1min"
            )
        if self.verdicts["unknown"] > self.verdicts.total() / 2 and self._reasons:
            remarks.append(f"most decisions are unknown: {self._reasons.most_common(1)[0][0]}")
        remarks += self._lone.advice()
        if self._local_times:
            remarks.append("times are local, by the data's own clock; --time-zone makes them UTC")
        return remarks

    def _where(self, node: str, indexes: set[int]) -> str:
        plan = self._latest[node].plan
        if len(indexes) >= len(plan.channels):
            return node
        if len(indexes) > 3:
            return f"{node} on {len(indexes)} channels"
        names = dict(enumerate(plan.names))
        channels = [
            names.get(index) or plan.channels[index].describe() for index in sorted(indexes)
        ]
        return f"{node} on {listed(channels)}"

    def _lines(self) -> list[float]:
        """Once each, however many nodes hear them."""
        lines: list[float] = []
        for line_hz in sorted(each for own in self._lines_hz.values() for each in own):
            if not lines or line_hz - lines[-1] > _SAME_LINE_HZ:
                lines.append(line_hz)
        return lines

    def _strays(self) -> tuple[int, float] | None:
        """Alarms outside events, and how many noise would give, if they are far too many."""
        found = self.verdicts["present"] - self._within_events
        expected = self._pfa * max(found + self.verdicts["absent"], 0)
        return (found, expected) if found > 2 * expected + 4 * math.sqrt(expected) + 3 else None
