"""An epoch's detail as rows, and back.

Numbers are packed as digits. All else, such as names, flags and thresholds, is the same in most
epochs: it is written once, as a term of a glossary, and the rows hold its number.

    decisions   [scene, absent], then for each decision [verdict, statistic, p-value]
    reports     for each node [sender, clipping, statistics..., SNRs..., noise levels...]
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.json import decode

from coopsense.common.results import ClosedEpoch, Coverage, Key, Outcome, Team, Timeline, Verdict
from coopsense.common.wire.evidence import Box
from coopsense.common.wire.messages import VERSION, Plan, Position, Report
from coopsense.fusion.history import digits
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.schema import to_json
from coopsense.fusion.history.tables import GLOSSARY_BITS
from coopsense.fusion.history.tally import Tally
from coopsense.fusion.rule import blank_decisions

# Rows of a few hundred bytes fill the file's pages well, and are few enough to write in time.
_VALUES_PER_ROW = 32

_Evidence = dict[str, tuple[tuple[Box, ...] | None, tuple[float, ...] | None]]


class _Scene(Struct, dict=True):
    timeline: Timeline
    channels: list[int]  # the run's number for each decision
    teams: list[tuple[list[str], dict[int, int]]] | None = None
    decided: tuple[Key, ...] = ()

    @cached_property
    def coverage(self) -> Coverage | None:
        if self.teams is None:
            return None
        return Coverage([Team(*team) for team in self.teams], set(self.decided))


class _Layout(Struct):
    plan: Plan
    channels: list[int | None]  # the run's number for each of a report's values


class _Sender(Struct, array_like=True):
    id: str
    layout: int
    flags: tuple[str, ...]
    searches: bool
    flag_channels: dict[str, tuple[int, ...]] | None
    position: Position | None


# The decision, the threshold, the nodes summed, those missing unless the absent ones, the reason
# and the flags.
_Verdict = tuple[Verdict, float | None, int, list[str] | None, str | None, list[str]]


class PackedEpoch(NamedTuple):
    run: Run
    epoch: int
    stored: float
    decisions: bytes
    evidence: str | None
    reports: list[bytes]
    terms: list[str]  # its glossary, which may still grow
    decided: int  # how many decisions it holds
    size: int  # roughly, in bytes


class EpochPacker:
    """Packs the epochs of one run, in order."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._glossary = -1

    def _start_glossary(self, glossary: int) -> None:
        self._glossary = glossary
        self._terms: list[str] = []
        self._numbers: dict[Hashable, int] = {}
        self._scene_of: tuple[Timeline, Coverage | None] | None = None

    def _add(self, key: Hashable, term: object) -> int:
        self._numbers[key] = len(self._terms)
        self._terms.append(to_json(term))
        self._new_bytes += len(self._terms[-1])
        return self._numbers[key]

    def _number(self, term: Hashable) -> int:
        number = self._numbers.get(term)
        return self._add(term, term) if number is None else number

    def pack(self, outcome: Outcome, now: float) -> PackedEpoch:
        closed, self._new_bytes = outcome.closed, 0
        if (glossary := closed.epoch >> GLOSSARY_BITS) != self._glossary:
            self._start_glossary(glossary)
        if (closed.timeline, closed.coverage) != self._scene_of:
            self._set_scene(closed)
        lists: list[Sequence[Any]] = [(self._scene, self._number(tuple(closed.absent)))]
        for each in outcome.decisions:
            missing = None if each.missing == closed.absent else tuple(each.missing)
            verdict = each.decision, each.threshold, each.nodes, missing, each.reason
            lists.append((self._number((*verdict, (*each.flags,))), each.statistic, each.p_value))
        decisions, reports = digits.pack(lists), self._pack_reports(closed)
        found = {
            node: (report.boxes, report.lines_hz)
            for node, report in closed.reports.items()
            if report.boxes or report.lines_hz is not None
        }
        evidence = to_json(found) if found else None
        size = len(decisions) + len(evidence or "") + sum(map(len, reports)) + self._new_bytes
        row = closed.epoch, now, decisions, evidence
        return PackedEpoch(self._run, *row, reports, self._terms, len(lists) - 1, size + 300)

    def _set_scene(self, closed: ClosedEpoch) -> None:
        timeline, coverage = self._scene_of = closed.timeline, closed.coverage
        scene = _Scene(timeline, [self._run.numbers[key] for key in timeline.keys])
        self._team_channels: dict[str, tuple[int | None, ...]] = {}
        if coverage:
            scene.teams = [(list(nodes), dict(places)) for nodes, places in coverage.teams]
            scene.decided = tuple(sorted(coverage.keys, key=str))
            for nodes, places in coverage.teams:
                by_own = {own: scene.channels[index] for index, own in places.items()}
                channels = tuple(map(by_own.get, range(max(by_own, default=-1) + 1)))
                self._team_channels |= dict.fromkeys(nodes, channels)
        self._all_channels = tuple(scene.channels)
        self._scene = self._add(object(), scene)
        self._senders: dict[str, tuple[object, int]] = {}  # what each node was last, and its term

    def _sender(self, report: Report) -> int:
        plan, count, limited = report.plan, len(report.statistic), report.flag_channels
        channels = self._team_channels.get(report.id, self._all_channels)
        channels = (*channels, *[None] * count)[:count]
        layout = self._numbers.get((plan, channels))
        if layout is None:
            layout = self._add((plan, channels), _Layout(plan, list(channels)))
        known = report.id, layout, report.flags, report.boxes is not None
        key = known, None if limited is None else tuple(limited.items()), report.position
        sender = self._numbers.get(key)
        return (
            self._add(key, _Sender(*known, limited, report.position)) if sender is None else sender
        )

    def _pack_reports(self, closed: ClosedEpoch) -> list[bytes]:
        rows: list[list[Sequence[Any]]] = []
        values = _VALUES_PER_ROW
        for report in closed.reports.values():
            if values >= _VALUES_PER_ROW:
                rows.append([])
                values = 0
            values += len(report.statistic)
            now = (
                report.plan,
                report.flags,
                report.flag_channels,
                report.position,
                report.boxes is None,
            )
            before, sender = self._senders.get(report.id, (None, 0))
            if now != before:
                sender = self._sender(report)
                self._senders[report.id] = now, sender
            rows[-1].append(
                (sender, report.clipping, *report.statistic, *report.snr_db, *report.noise_db)
            )
        return list(map(digits.pack, rows))


class EpochUnpacker:
    """Unpacks the epochs that share one glossary."""

    def __init__(self, terms: Mapping[int, str]) -> None:
        def reading(kind: Any) -> Callable[[int], Any]:
            return cache(lambda number: decode(terms[number], type=kind))

        self._names, self._verdict = reading(list[str]), reading(_Verdict)
        self._sender, self._layout = reading(_Sender), reading(_Layout)
        self._scene = reading(_Scene)

    def count(self, packed: bytes, tally: Tally) -> None:
        (scene, _), *made = digits.unpack(packed)
        for channel, (term, statistic, p) in zip(self._scene(scene).channels, made, strict=True):
            verdict = self._verdict(term)
            tally.add(channel, verdict[0], 1, (p, statistic, verdict[1]))

    def outcome(
        self, epoch: int, packed: bytes, evidence: str | None, report_rows: Iterable[bytes]
    ) -> Outcome:
        (scene_term, absent_term), *made = digits.unpack(packed)
        scene, absent = self._scene(scene_term), self._names(absent_term)
        decisions = blank_decisions(scene.timeline, epoch, absent, [])
        for each, (verdict, statistic, p_value) in zip(decisions, made, strict=True):
            told = self._verdict(verdict)
            each.decision, each.threshold, each.nodes, missing, each.reason, each.flags = told
            each.statistic, each.p_value = statistic, p_value
            each.missing = absent if missing is None else missing
        found = decode(evidence, type=_Evidence) if evidence else {}
        lists = (values for row in report_rows for values in digits.unpack(row))
        reports = {each.id: each for each in (self._report(epoch, found, *x) for x in lists)}
        return Outcome(
            ClosedEpoch(scene.timeline, epoch, reports, absent, scene.coverage), decisions
        )

    def _report(
        self, epoch: int, found: _Evidence, term: int, clipping: float | None, *values: float | None
    ) -> Report:
        sender: _Sender = self._sender(term)
        count = len(values) // 3
        boxes, lines_hz = found.get(sender.id) or (() if sender.searches else None, None)
        return Report(
            *(VERSION, sender.id, 0, 0, epoch, None, self._layout(sender.layout).plan),
            *(values[:count], values[count : 2 * count], values[2 * count :]),
            clipping=clipping,
            flags=sender.flags,
            flag_channels=sender.flag_channels,
            boxes=boxes,
            lines_hz=lines_hz,
            position=sender.position,
        )
