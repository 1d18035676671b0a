"""What is worth an alert. Each cause gives one, and no other until it has passed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msgspec.structs import asdict

from coopsense.common import health, values
from coopsense.common.emitters import Emitter
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.options import ALERTS, option
from coopsense.common.text import printable
from coopsense.fusion.emitters import listing, words
from coopsense.fusion.emitters.catalog import HOPS_SEEN_S, Catalog
from coopsense.fusion.emitters.rhythm import rhythm_of
from coopsense.fusion.emitters.sorter import is_sorted
from coopsense.fusion.moments import end_of, start_of
from coopsense.fusion.outputs.lines import describe_event, show_duration
from coopsense.fusion.status import NodeStatus

Alert = dict[str, Any]

NEW, GONE, NODE = KINDS = "new", "gone", "node"
_GONE_PERIODS, _GONE_S, _GONE_CHECK_S = 10, 60.0, 10.0
_REGULAR_BEATS, _REGULAR_S = 10, 600.0  # a remote control's repeats are not a habit
_TROUBLE_S, _RECOVERY_S = 30.0, 300.0  # a node may restart; one that flaps is one cause
_PAUSE_S = 60.0  # between two causes of a named emitter or channel


@dataclass(frozen=True)
class AlertOptions:
    alert_on: tuple[str, ...] = option(
        "--alert-on",
        values.Kind("cause,...", str),
        ALERTS,
        "new: an emitter appeared. gone: a regular one stopped. node: one is in trouble. "
        "Or the name of an emitter or a channel, when it is heard.",
        default=(),
        default_text=",".join(KINDS),
    )
    settle_s: float = option(
        "--settle",
        values.DURATION_OR_ZERO,
        ALERTS,
        "Emitters that are first heard within this of a history's start are not new.",
        default=3600.0,
        default_text="1h",
    )

    @cached_property
    def causes(self) -> set[str]:
        """A name may itself have a comma."""
        parts = {part.strip() for text in self.alert_on for part in (text, *text.split(","))}
        return parts - {""} or set(KINDS)


def alert(kind: str, now: float, text: str, /, **fields: object) -> Alert:
    return {"kind": kind, "time": iso_time(now), "text": printable(text), **fields}


@dataclass
class _NodeWatch:
    well: bool
    since: float  # by the steady clock, in that state
    listening_at: float  # by the catalog's, since when it has had no lasting trouble
    told: bool = False


class Causes:
    """`now` is the time of day, for the alerts; `steady_s` is a clock that is never set."""

    def __init__(self, catalog: Catalog, options: AlertOptions) -> None:
        self._catalog, self._options = catalog, options
        self._names = options.causes - set(KINDS)
        self._known: set[int] | None = None  # the emitters that cannot be new any more
        self._newcomers: dict[int, float] = {}
        self._gone: set[int] = set()
        self._checked_at = -math.inf
        self._nodes: dict[str, _NodeWatch] = {}
        self._active_until: dict[str, float] = {}
        self._start()

    def _start(self) -> None:
        """What happened before a restart was told then."""
        if self._known is None and self._catalog.ready:
            records = self._catalog.records
            self._known = {number for number, record in records.items() if record.confirmed}
            self._gone = {number for number in records if self._overdue(number, -math.inf)}

    def describe(self, remembered: bool) -> str:
        """For the log, at the start."""
        options, left_s = self._options, self._options.settle_s - self._catalog.watched_s
        text = f"alerting on {','.join(options.alert_on or KINDS)}"
        if NEW in options.causes and left_s > 0:
            text += f"; what is heard in the next {show_duration(left_s)} is not new"
        if NEW in options.causes and not remembered:
            text += "; without --history, each start learns the emitters anew"
        return printable(text)

    def heard(self, events: Sequence[Event], now: float) -> list[Alert]:
        alerts: list[Alert] = []
        for event in events:
            if event.emitter:
                self._note_emitter(event.emitter)
            if self._names and not {health.MUTED, health.IMAGE} & set(event.flags):
                alerts += self._named(event, now)
        return alerts

    def check(self, nodes: Sequence[NodeStatus], now: float, steady_s: float) -> list[Alert]:
        self._start()
        alerts = [*self._troubled(nodes, now, steady_s), *self.newcomers(now, HOPS_SEEN_S)]
        if self._catalog.watched_s - self._checked_at >= _GONE_CHECK_S:
            self._checked_at = self._catalog.watched_s
            alerts += self._stopped(now)
            if self._known:
                self._known &= self._catalog.records.keys()
        return [each for each in alerts if each["kind"] in self._options.causes]

    def newcomers(self, now: float, waited_s: float = 0) -> Iterator[Alert]:
        """Each waits a little, so that a hopper gives one alert, which says that it hops."""
        for number, found in list(self._newcomers.items()):
            if not 0 <= self._catalog.watched_s - found < waited_s:
                del self._newcomers[number]
                record = self._catalog.records.get(number)
                if record and record.confirmed and (emitter := self._unmuted(number)):
                    text = f"New emitter {number}: {words.in_a_line(emitter)}"
                    yield alert(NEW, now, text, **asdict(emitter))

    def _unmuted(self, number: int) -> Emitter | None:
        emitter = listing.describe(self._catalog, number)
        return emitter if emitter and not emitter.muted else None

    def _note_emitter(self, number: int) -> None:
        record = self._catalog.records.get(number)
        if self._known is not None and record and record.confirmed and number not in self._known:
            self._known.add(number)
            if NEW in self._options.causes and record.found_at >= self._options.settle_s:
                self._newcomers[number] = self._catalog.watched_s

    def _named(self, event: Event, now: float) -> Iterator[Alert]:
        for name in self._names & {event.name, event.emitter_name if is_sorted(event) else None}:
            until, self._active_until[name] = self._active_until.get(name), end_of(event)
            if until is None or start_of(event) - until >= _PAUSE_S:
                yield alert("heard", now, f"{name}: {describe_event(event)}", **asdict(event))

    def _troubled(self, nodes: Sequence[NodeStatus], now: float, steady_s: float) -> list[Alert]:
        alerts, before, self._nodes = [], self._nodes, {}
        for node in nodes:
            well = node.state in ("reporting", "learning")
            watch = self._nodes[node.id] = before.get(node.id) or _NodeWatch(
                well, steady_s, math.inf
            )
            if watch.well != well:
                watch.well, watch.since = well, steady_s
            if well:
                watch.listening_at = min(watch.listening_at, self._catalog.watched_s)
                watch.told &= steady_s - watch.since < _RECOVERY_S
                continue
            if steady_s - watch.since < _TROUBLE_S:
                continue
            watch.listening_at = math.inf
            if not watch.told:
                watch.told = True
                text = f"Node {node.id} is not reporting: {node.reason}"
                fields = {"node": node.id, "state": node.state, "reason": node.reason}
                alerts.append(alert(NODE, now, text, **fields))
        return alerts

    def _stopped(self, now: float) -> Iterator[Alert]:
        catalog, gone, self._gone = self._catalog, self._gone, set()
        for number in {catalog.labels.head(number) for number in catalog.records}:
            if not self._overdue(number, -math.inf):
                continue
            # While no node that hears it was listening, its silence means nothing.
            hearers = listing.hearers_of(listing.records_of(catalog, number))
            listening = [self._nodes[node].listening_at for node in hearers if node in self._nodes]
            if number in gone:
                self._gone.add(number)
            elif self._overdue(number, min(listening, default=math.inf)):
                self._gone.add(number)
                if emitter := self._unmuted(number):
                    heard_at = max(r.heard_at for r in listing.records_of(catalog, number))
                    silence = show_duration(catalog.watched_s - heard_at)
                    text = f"No sign of {words.title(emitter)} for {silence}"
                    yield alert(GONE, now, f"{text}: {words.in_a_line(emitter)}", **asdict(emitter))

    def _overdue(self, number: int, listening_at: float) -> bool:
        if not (records := listing.records_of(self._catalog, number)):
            return False
        last = max(records, key=lambda r: r.heard_at)
        silence_s = self._catalog.watched_s - max(last.heard_at, listening_at)
        if (
            silence_s < max(_GONE_S, 2 * last.longest_silence_s)
            or last.heard_at - min(r.found_at for r in records) < _REGULAR_S
            or sum(r.count for r in records) <= _REGULAR_BEATS
        ):
            return False
        rhythm = rhythm_of(listing.starts_of(records))
        return bool(
            rhythm
            and rhythm.beats >= _REGULAR_BEATS
            and silence_s >= _GONE_PERIODS * rhythm.period_s
        )
