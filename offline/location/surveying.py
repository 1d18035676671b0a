"""The job of `survey`: match levels with a track, learn the site, and judge the result."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import LocalMap
from coopsense.common.places.sites import middle
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.fusion.decider import Decider
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.hearing import Heard
from coopsense.fusion.location.locator import Locator
from coopsense.fusion.location.propagation import Levels, radius_m
from coopsense.fusion.location.survey import Survey
from coopsense.node.sources.files.options import Say
from coopsense.offline.job import JobOptions
from coopsense.offline.location.inputs import level_table, open_inputs
from coopsense.offline.location.learning.validation import Progress, learn_and_judge
from coopsense.offline.location.pooling import DEFAULT_POOL_S
from coopsense.offline.location.readings import Readings
from coopsense.offline.location.site_file import open_finder
from coopsense.offline.location.track_file import Track, read_track
from coopsense.offline.nodes import Given

MIN_ROWS, MAX_ROWS, MAX_RECEIVERS = 30, 50_000, 500
_LEAST_TRAVEL = 0.05  # of the network's radius
_LEAST_EXPONENT = 1.0


def make_survey(
    inputs: Sequence[str | Given],
    truth: Path | str,
    options: JobOptions,
    say: Say,
    progress: Progress = lambda done, total: None,
    levels: str | None = None,
) -> Survey:
    """From a table, recordings, logs or a history, and the transmitter's track as CSV or GPX."""
    finder = open_finder(options.sites, None, say, options.files)
    source = open_inputs(inputs, options, finder, say)
    floors_db: dict[str, float] = {}
    if isinstance(source, Archive):
        single = pooled = _heard(source.outcomes(with_reports=True), options, finder, say)
        dated = absolute = bool(source.span())
    else:
        absolute = source.timeline.unix_time(0) is not None
        dated = absolute or source.timeline.local_origin is not None
        if table := level_table(source, finder, options, say, levels):
            if not (source.schedule and source.schedule.times.seconds):
                raise CoopsenseError("the table has no times to match with the track; add them")
            single, pooled = table.readings(), table.readings(DEFAULT_POOL_S)
            floors = np.nanmedian(table.floors.floor_db, axis=0).round(2).tolist()
            floors_db = dict(zip(table.names, floors, strict=True))
        else:
            with closing(source):
                epochs = source.epochs(options.workers)
                outcomes = (each for closed in epochs for each in options.rule.decide([closed]))
                single = pooled = _heard(outcomes, options, finder, say)
    if len(single.names) > MAX_RECEIVERS:
        raise CoopsenseError(f"a survey takes {MAX_RECEIVERS} receivers at most; split the site")

    center = middle(dict(zip(single.names, map(tuple, single.positions.tolist()), strict=True)))
    track = read_track(truth, center, options.files, say)
    _check_clocks(track, dated, absolute)
    positions = track.at(single.times_s)
    rows = single.locatable()
    rows = rows[np.isfinite(positions[rows, 0])]
    _check_track(single, positions[rows], track)
    rows = rows[:: len(rows) // MAX_ROWS + 1]
    say(f"learning from {plural(len(rows), 'row')} with a signal and a place on the track")
    survey = learn_and_judge(
        single.only(rows), pooled.only(rows), positions[rows], floors_db, progress
    )
    if survey.exponent < _LEAST_EXPONENT:
        say(
            "the levels hardly fall with distance, so this survey is not to be trusted; check "
            "that the track's clock agrees with the data's, and the receivers' positions"
        )
    return survey


def _check_clocks(track: Track, dated: bool, absolute: bool) -> None:
    if dated != track.dated:
        raise CoopsenseError(
            f"{'the data' if dated else track.name} has dates and "
            f"{track.name if dated else 'the data'} has none; give both the same kind of time"
        )
    if absolute != track.absolute:
        raise CoopsenseError(
            f"{'the data' if absolute else track.name} is in UTC and "
            f"{track.name if absolute else 'the data'} names no zone; give its --time-zone"
        )


def _check_track(readings: Readings, positions: Floats, track: Track) -> None:
    if len(positions) < MIN_ROWS:
        spans = [
            " to ".join(iso_time(t)[:19] if track.dated else f"{t:g} s" for t in times[[0, -1]])
            for times in (readings.times_s, track.times_s)
        ]
        raise CoopsenseError(
            f"{plural(len(positions), 'row')} with a signal fall on the track, and a survey needs "
            f"{MIN_ROWS}; the data runs from {spans[0]} and {track.name} from {spans[1]}, "
            "so check the clocks and --time-zone, or carry the transmitter for longer"
        )
    chart = LocalMap.around(readings.positions.tolist())
    if radius_m(chart.to_metres(positions)) <= _LEAST_TRAVEL * radius_m(
        chart.to_metres(readings.positions)
    ):
        raise CoopsenseError(f"the transmitter hardly moves in {track.name}; carry it around")


class _Noting(Finder):
    """Notes the levels that a locator would make its fixes from."""

    rows: dict[float, Levels]

    def fix(self, heard: Heard) -> None:
        if heard.clock_s is not None and (levels := self.levels(heard)):
            self.rows[heard.clock_s] = levels


def _heard(outcomes: Iterable[Outcome], options: JobOptions, finder: Finder, say: Say) -> Readings:
    """A row for each transmission, and for each second of a long one."""
    noting = _Noting(finder.sites, None, say)
    noting.rows = {}
    decider = Decider(options.rule, options.tracking, [], None, Locator(noting))
    for outcome in outcomes:
        decider.emit([outcome])
    decider.finish()
    if not noting.rows:
        raise CoopsenseError(
            "no transmission was found while 3 receivers with a position listened; "
            "check the data with 'coopsense detect', and give --sites"
        )
    column = {name: at for at, name in enumerate(noting.seen)}
    snr_db, heard, doubt_db = np.full((3, len(noting.rows), len(column)), np.nan)
    times_s = sorted(noting.rows)
    for row, levels in enumerate(map(noting.rows.__getitem__, times_s)):
        own = row, [column[name] for name in levels.names]
        snr_db[own], heard[own], doubt_db[own] = levels.snr_db, levels.heard, levels.doubt_db
    positions = np.array(list(noting.seen.values()))
    return Readings(list(column), positions, np.array(times_s), snr_db, heard == 1, doubt_db)
