"""Occupancy per hour, and the list of runs. The fields are the JSON that users read."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec import Struct, structs

from coopsense.common.epochs import iso_time
from coopsense.common.results import Key
from coopsense.fusion.history.past_events import PastEvents
from coopsense.fusion.history.queries import Queries
from coopsense.fusion.history.reader import Part
from coopsense.fusion.history.tally import Tally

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
    name: str | None = None
    band: str | None = None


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
    bands: list[str | None]  # beside each of `channels`: what was searched
    detail_from: int | None  # the first epoch whose decisions and reports are kept
    thinned: bool  # those are kept only around transmissions


def summarize_run(queries: Queries, part: Part) -> RunSummary:
    timeline, rule, epochs = part.run.timeline, part.run.rule, part.epochs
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
        channels=[key.channel for key in part.channels],
        pfa=rule.pfa,
        min_nodes=rule.min_nodes,
        corroborate=rule.corroborate,
        bands=[key.band for key in part.channels],
        detail_from=queries.reader.next_detail(part, epochs),
        thinned=part.run.thinned,
    )


def _hours(queries: Queries, part: Part) -> Iterator[range]:
    """The selected epochs of each hour that may have decisions."""
    rest = part.epochs
    while (first := queries.reader.next_counted(part, rest)) is not None:
        start = part.run.first_epoch_from(part.run.step_of(first, HOUR_S), rest)
        yield (epochs := part.run.rest_of_step(range(start, rest.stop), HOUR_S))
        rest = range(epochs.stop, rest.stop)


def _tally(queries: Queries, part: Part, epochs: range) -> Tally:
    if not queries.decides_again:
        return queries.reader.tally(part, epochs)
    tally = Tally()
    for outcome in queries.outcomes(replace(part, epochs=epochs), with_reports=False):
        tally.add_decisions(outcome.decisions, part.run.numbers)
    return tally


def _add(row: Occupancy, counts: Sequence[int], epoch_s: float | None) -> None:
    present, absent, unknown = counts
    row.present += present
    row.absent += absent
    row.unknown += unknown
    if known := row.present + row.absent:
        row.occupancy = row.present / known
    if epoch_s is not None:
        row.present_s = round((row.present_s or 0) + present * epoch_s, 9)
        row.observed_s = round((row.observed_s or 0) + (present + absent) * epoch_s, 9)


def occupancy(queries: Queries, parts: Sequence[Part]) -> list[Occupancy]:
    """Runs that share an hour of UTC are added up. An hour without decisions has no row."""
    rows: dict[tuple[int, int, Key], Occupancy] = {}
    for part in parts:
        run, epoch_s = part.run, part.run.timeline.plan.epoch_s
        past, found = PastEvents(queries.reader, part), defaultdict[int, Counter[int]](Counter)
        for event in queries.events(part) if queries.finds_again else ():
            found[run.step_of(event.first_epoch, HOUR_S)][run.numbers[event.key]] += 1
        for epochs in _hours(queries, part):
            hour, counts = run.step_of(epochs.start, HOUR_S), _tally(queries, part, epochs).counts
            begun = found[hour] if queries.finds_again else past.begun(epochs)
            place = Occupancy(iso_time(hour) if run.timed else None, None)
            if not run.timed:
                place.run, place.offset_s = part.number, None if epoch_s is None else hour
            for key, number in part.channels.items():
                if number in counts:
                    blank = structs.replace(place, channel=key.channel, band=key.band)
                    row = rows.setdefault((place.run or 0, hour, key), blank)
                    _add(row, counts[number], epoch_s)
                    row.transmissions += begun[number]
                    row.name = run.names[key] or row.name
    return [rows[key] for key in sorted(rows, key=lambda key: key[:2])]
