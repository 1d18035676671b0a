"""Occupancy per hour, and the list of runs. The fields are the JSON that users read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec import Struct

from coopsense.common.epochs import iso_time
from coopsense.common.results import Timeline, Verdict
from coopsense.fusion.history.queries import Queries
from coopsense.fusion.history.reader import Part
from coopsense.fusion.history.selection import first_epoch_from

HOUR_S = 3600


class Occupancy(Struct):
    """One channel in one hour."""

    hour: str | None  # UTC at its start
    channel: str | None
    occupancy: float | None = None  # present / (present + absent)
    present: int = 0
    absent: int = 0
    unknown: int = 0
    present_s: float | None = None
    observed_s: float | None = None
    transmissions: int = 0  # that began in this hour
    run: int | None = None  # with `offset_s`, for a recording that has no start time
    offset_s: float | None = None


class RunSummary(Struct):
    run: int
    started: str
    mode: str
    start: str | None
    end: str | None
    first_epoch: int
    last_epoch: int
    epoch_s: float | None
    channels: list[str | None]
    pfa: float
    min_nodes: int
    corroborate: int


def summarize_run(part: Part) -> RunSummary:
    timeline, rule, epochs = part.timeline, part.run.rule, part.epochs
    start, end = (timeline.unix_time(epoch) for epoch in (epochs.start, epochs.stop))
    return RunSummary(
        run=part.number,
        started=iso_time(part.run.started),
        mode="live" if timeline.plan.live else "replay",
        start=None if start is None else iso_time(start),
        end=None if end is None else iso_time(end),
        first_epoch=epochs[0],
        last_epoch=epochs[-1],
        epoch_s=timeline.plan.epoch_s,
        channels=timeline.labels,
        pfa=rule.pfa,
        min_nodes=rule.min_nodes,
        corroborate=rule.corroborate,
    )


def _hour_of(timeline: Timeline, epoch: int, step_s: int) -> int:
    """In seconds since 1970, or since the start of a recording that has no time."""
    seconds = timeline.unix_time(epoch)
    seconds = (timeline.offset_s(epoch) or 0) if seconds is None else seconds
    return round(seconds * 1000) // (step_s * 1000) * step_s


def _hours(queries: Queries, part: Part, step_s: int) -> Iterator[tuple[int, range]]:
    start = queries.reader.next_epoch(part, part.epochs.start)
    while start is not None:
        hour = _hour_of(part.timeline, start, step_s)
        stop = first_epoch_from(part.timeline, hour + step_s, part.epochs)
        yield hour, range(start, stop)
        start = queries.reader.next_epoch(part, stop)


def _counts(queries: Queries, part: Part, epochs: range) -> Counter[tuple[str | None, Verdict]]:
    if not queries.decides_again:
        counted = queries.reader.counts(part, epochs)
        return Counter({(label, verdict): count for label, verdict, count in counted})
    return Counter(
        (decision.channel, decision.decision)
        for batch in queries.outcomes(replace(part, epochs=epochs), with_reports=False)
        for outcome in batch
        for decision in outcome.decisions
    )


def _add(row: Occupancy, present: int, absent: int, unknown: int, epoch_s: float | None) -> None:
    row.present += present
    row.absent += absent
    row.unknown += unknown
    if known := row.present + row.absent:
        row.occupancy = row.present / known
    if epoch_s is not None:
        row.present_s = round((row.present_s or 0) + present * epoch_s, 9)
        row.observed_s = round((row.observed_s or 0) + (present + absent) * epoch_s, 9)


def occupancy(queries: Queries, parts: Sequence[Part], step_s: int = HOUR_S) -> list[Occupancy]:
    """Runs that share an hour of UTC are added up. An hour without decisions has no row."""
    rows: dict[tuple[int, int, str | None], Occupancy] = {}
    for part in parts:
        timeline, epoch_s = part.timeline, part.timeline.plan.epoch_s
        timed = timeline.unix_time(0) is not None
        group = 0 if timed else part.number
        began = Counter(
            (_hour_of(timeline, event.first_epoch, step_s), event.channel)
            for event in queries.events(part)
            if event.first_epoch in part.epochs
        )
        for hour, epochs in _hours(queries, part, step_s):
            counts = _counts(queries, part, epochs)
            for label in timeline.labels:
                blank = Occupancy(iso_time(hour) if timed else None, label)
                if not timed:
                    blank.run, blank.offset_s = part.number, None if epoch_s is None else hour
                row = rows.setdefault((group, hour, label), blank)
                present, absent = counts[label, "present"], counts[label, "absent"]
                _add(row, present, absent, counts[label, "unknown"], epoch_s)
                row.transmissions += began[hour, label]
    return [rows[key] for key in sorted(rows, key=lambda key: key[:2])]
