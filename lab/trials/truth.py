"""A trial's records as one table of epochs, each labelled with what the transmitter did."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.lab.trials.journal import Announced, End, Header, Heard, Record, Scene, Start, Switch
from coopsense.lab.trials.rates import Flags

MAX_EPOCHS = 10_000_000
# Decisions this close to a trial's early end were still on their way, and are not dropouts.
IN_FLIGHT_S = 2.0
NOT_HEARD = "no decision reached the trial"


@dataclass(frozen=True)
class Stretch:
    """A time in which the transmitter's state is known."""

    level: float | None
    began: float  # when the switch to this state was asked for
    start: float
    end: float
    scored: slice  # its epochs that are clear of both switches


@dataclass
class NodeColumn:
    """One node's reports, in the rows where it had data."""

    rows: "array[int]" = field(default_factory=lambda: array("i"))
    statistic: "array[float]" = field(default_factory=lambda: array("d"))
    snr_db: "array[float]" = field(default_factory=lambda: array("f"))
    flags: Counter[str] = field(default_factory=Counter)

    def spread(self, values: "array[float]", epochs: int) -> Floats:
        """One value per epoch of the trial, NaN where the node had none."""
        rows, column = np.asarray(self.rows), np.full(epochs, np.nan)
        column[rows[rows < epochs]] = np.asarray(values)[rows < epochs]
        return column


@dataclass(frozen=True)
class Epochs:
    """Row r is epoch `first + r`. Every epoch of the trial has a row, heard or not."""

    header: Header
    start: Start
    end: End | None
    guard_s: float
    first: int
    decided: Flags  # the others are dropouts
    present: Flags
    statistic: Floats
    p_value: Floats
    heard: Floats
    reasons: dict[int, str]  # of the unknown decisions
    nodes: dict[str, NodeColumn]
    stretches: list[Stretch]
    clear: Flags  # of every switch
    level: Floats  # NaN unless the transmitter is on and the epoch is clear
    scene: Scene | None  # None where events were not stored
    events: list[Event]  # as each was last announced

    def __len__(self) -> int:
        return len(self.decided)

    @property
    def silent(self) -> Flags:
        return self.decided & self.clear & np.isnan(self.level)

    def sent(self, level: float) -> Flags:
        flags: Flags = self.decided & (self.level == level)
        return flags

    def time_of(self, row: int) -> float:
        return (self.first + row) * self.start.epoch_s

    def row_at(self, time_s: float) -> int:
        """The row that holds a time, or the nearest end of the table."""
        return min(max(math.floor(time_s / self.start.epoch_s) - self.first, 0), len(self))


class _Collector:
    def __init__(self, start: Start) -> None:
        self.first = math.ceil(start.time / start.epoch_s)
        self.rows = array("i")
        self.values = array("d")  # four per row: present, statistic, p-value, when heard
        self.reasons: dict[int, str] = {}
        self.nodes: dict[str, NodeColumn] = defaultdict(NodeColumn)

    def add(self, heard: Heard) -> None:
        row = heard.epoch - self.first
        if not (self.rows[-1] if self.rows else -1) < row < MAX_EPOCHS:
            return  # from before the start, or a repeat
        self.rows.append(row)
        present = {"present": 1.0, "absent": 0.0}.get(heard.decision)
        fields = (present, heard.statistic, heard.p_value, heard.heard)
        self.values.extend(math.nan if value is None else value for value in fields)
        if present is None:
            self.reasons[row] = heard.reason or "the decision was unknown"
        for name in heard.missing:
            self.nodes[name]
        for name, report in heard.reports.items():
            node = self.nodes[name]
            node.flags.update(report.flags)
            if report.statistic is not None:
                node.rows.append(row)
                node.statistic.append(report.statistic)
                node.snr_db.append(math.nan if report.snr_db is None else report.snr_db)

    def table(self, epochs: int) -> NDArray[np.float64]:
        rows, table = np.asarray(self.rows), np.full((4, epochs), np.nan)
        table[:, rows[rows < epochs]] = np.asarray(self.values).reshape(-1, 4)[rows < epochs].T
        return table


def label_epochs(records: Iterable[Record], guard_s: float | None = None) -> Epochs:
    """An epoch is scored if all of it lies further than the guard from every switch."""
    header = start = end = scene = collector = None
    events: dict[int, Event] = {}
    switches: list[Switch] = []
    last_time = 0.0
    for record in records:
        if isinstance(record, Header):
            header = record
        elif isinstance(record, Start):
            start, collector, last_time = record, _Collector(record), record.time
        elif isinstance(record, Switch):
            switches.append(record)
            last_time = max(last_time, record.began)
        elif isinstance(record, End):
            end, last_time = record, record.time
        elif isinstance(record, Scene):
            scene = record
        elif isinstance(record, Announced):
            event = record.event
            if collector and event.last_epoch >= collector.first:
                events[event.emission or event.first_epoch] = event
        elif collector:
            collector.add(record)
            last_time = max(last_time, record.heard)
    if not (header and start and collector):
        raise CoopsenseError("that trial ended before the network was ready; run it again")
    guard_s = header.guard_s if guard_s is None else guard_s
    epochs = _length(start, end, last_time, collector)
    present, statistic, p_value, heard = collector.table(epochs)
    stretches = _stretches(switches, start.epoch_s, collector.first, epochs, guard_s)
    clear, level = np.zeros(epochs, bool), np.full(epochs, np.nan)
    for stretch in stretches:
        clear[stretch.scored] = True
        level[stretch.scored] = np.nan if stretch.level is None else stretch.level
    return Epochs(
        header=header,
        start=start,
        end=end,
        guard_s=guard_s,
        first=collector.first,
        decided=~np.isnan(present),
        present=present == 1,
        statistic=statistic,
        p_value=p_value,
        heard=heard,
        reasons=collector.reasons,
        nodes=dict(sorted(collector.nodes.items())),
        stretches=stretches,
        clear=clear,
        level=level,
        scene=scene,
        events=sorted(events.values(), key=lambda event: event.first_epoch),
    )


def _length(start: Start, end: End | None, last_time: float, collector: _Collector) -> int:
    def epochs_until(time_s: float) -> int:
        return max(math.floor(time_s / start.epoch_s) - collector.first, 0)

    epochs = epochs_until(last_time)
    if not (end and end.state == "complete"):
        heard = collector.rows[-1] + 1 if collector.rows else 0
        epochs = min(epochs, max(heard, epochs_until(last_time - IN_FLIGHT_S)))
    if epochs > MAX_EPOCHS:
        raise CoopsenseError(
            f"that trial spans {epochs:,} epochs, and a report takes {MAX_EPOCHS:,} at most; "
            "check that the clock was right while it ran"
        )
    return epochs


def _stretches(
    switches: list[Switch], epoch_s: float, first: int, epochs: int, guard_s: float
) -> list[Stretch]:
    stretches = []
    for index, switch in enumerate(switches):
        if switch.done is None or not switch.hold_s:
            continue
        end = switch.done + switch.hold_s
        if index + 1 < len(switches):
            end = min(end, switches[index + 1].began)
        low = math.ceil((switch.done + guard_s) / epoch_s) - first
        high = math.floor((end - guard_s) / epoch_s) - first
        scored = slice(min(max(low, 0), epochs), min(max(high, low, 0), epochs))
        stretches.append(Stretch(switch.level, switch.began, switch.done, end, scored))
    return stretches
