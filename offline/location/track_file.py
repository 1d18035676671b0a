"""Reading `--truth`: where the transmitter was, as a table or as GPX."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.common.places.position import NoFix, Position, position_of
from coopsense.common.places.sites import MAX_REACH_M, why_astray
from coopsense.common.text import plural
from coopsense.node.sources.files.inputs import Input, open_input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.text.decoding import head_text, read_text
from coopsense.node.sources.text.numbers import is_missing
from coopsense.node.sources.text.stamps import Stamps
from coopsense.offline.location.sheets import PositionSheet, find_column

MAX_POINTS = 1_000_000
_SAME_TIME_S, _BRIDGED_S = 0.51, 30.0
_STILL_M, _STILL_S = 10.0, 3600.0
_NOWHERE = (math.nan, math.nan)
_NO_FIX = (0.0, 0.0)

_Point = tuple[float | None, Position]


@dataclass(frozen=True)
class Track:
    """NaN positions mark the times when no single transmitter was on, or there was no fix."""

    name: str
    times_s: Floats  # rising
    positions: Floats
    dated: bool
    absolute: bool  # in UTC

    def at(self, times_s: Floats) -> Floats:
        """Between two points, it went straight if they are close in time, or stood still."""
        after = np.searchsorted(self.times_s, times_s).clip(0, len(self.times_s) - 1)
        before = (after - 1).clip(0)
        since, until = times_s - self.times_s[before], self.times_s[after] - times_s
        chart = LocalMap.around(self.positions[np.isfinite(self.positions[:, 0])][:1].tolist())
        start, end = (chart.to_metres(self.positions[at]) for at in (before, after))
        span = since + until
        still = (np.linalg.norm(end - start, axis=1) <= _STILL_M) & (span <= _STILL_S)
        between = (since >= 0) & (until >= 0) & ((span <= _BRIDGED_S) | still)
        share = (since / np.maximum(span, 1e-9))[:, None]
        points = np.where(between[:, None], start + share * (end - start), np.nan)
        nearest = np.where((np.abs(since) < np.abs(until))[:, None], start, end)
        same = np.minimum(np.abs(since), np.abs(until)) <= _SAME_TIME_S
        return chart.to_degrees(np.where(same[:, None], nearest, points))


def read_track(path: Path | str, center: Position, options: FileOptions, say: Say) -> Track:
    """`center` is the middle of the receivers."""
    data = open_input(str(path), say).stored(say)
    is_xml = (head_text(data.head, options.encoding) or "").lstrip("\ufeff \t\r\n").startswith("<")
    points, dated, absolute = (_read_gpx if is_xml else _read_table)(data, options)
    timed = [(time_s, *at) for time_s, at in points if time_s is not None and math.isfinite(time_s)]
    table = np.array(sorted(timed, key=lambda point: point[0])).reshape(-1, 3)
    positions = table[:, 1:]
    no_fix = (positions == 0).all(axis=1)
    astray = (distance_m(positions, center) > MAX_REACH_M) & ~no_fix
    known = np.isfinite(positions[:, 0]) & ~no_fix
    if not known.any():
        raise CoopsenseError(
            f"{data.name} has no point with both a time and a position; give a recorded track"
        )
    if astray.sum() > known.sum() / 2:
        lat, lon = positions[astray][0].tolist()
        raise CoopsenseError(f"the track in {data.name}: {why_astray((lat, lon), center)}")
    for count, reason in (
        (len(points) - len(timed), "without a time"),
        (int(no_fix.sum()), "at 0,0, where the GPS had no fix"),
        (int(astray.sum()), f"over {MAX_REACH_M / 1e3:.0f} km from the receivers"),
    ):
        if count:
            say(f"{data.name}: left out {plural(count, 'point')} {reason}")
    kept = table[~(no_fix | astray)]
    return Track(data.name, kept[:, 0], kept[:, 1:], dated, absolute)


def _limited(name: str, points: Iterator[_Point]) -> list[_Point]:
    kept = []
    for point in points:
        kept.append(point)
        if len(kept) > MAX_POINTS:
            raise CoopsenseError(f"{name} has over {MAX_POINTS:,} points; thin the track out")
    return kept


def _read_table(data: Input, options: FileOptions) -> tuple[list[_Point], bool, bool]:
    sheet = PositionSheet(data, options, "time")
    timing = sheet.timing(options)
    count = find_column(sheet.header, ("count", "transmitters"), sheet.columns, exactly=True)

    def points() -> Iterator[_Point]:
        for row in sheet.rows():
            text = timing.text(row.cells)
            time_s = None if is_missing(text) else timing.read(text)
            if time_s is None and not is_missing(text):
                raise sheet.error(row, f"{text!r:.40} is not a time like the others; correct it")
            single = count is None or re.fullmatch(r"(0*1([.,]0*)?)?", row.cells[count])
            try:
                yield time_s, (single and sheet.position(row)) or _NOWHERE
            except NoFix:
                yield time_s, _NO_FIX

    return _limited(data.name, points()), timing.clock.dated, timing.clock.absolute


def _read_gpx(data: Input, options: FileOptions) -> tuple[list[_Point], bool, bool]:
    text = read_text(data, options.encoding).lstrip()
    if "<!ENTITY" in text or not re.search(r"<(\w+:)?gpx\b", text):
        raise CoopsenseError(f"{data.name} is not plain GPX; export the track as GPX or as CSV")
    found: dict[str, list[ElementTree.Element]] = {"trkpt": [], "rtept": [], "wpt": []}
    parser: ElementTree.XMLPullParser[ElementTree.Element] = ElementTree.XMLPullParser()
    try:
        parser.feed(text)  # never closed, so a file that a flat battery cut off is read as well
        for *_, element in parser.read_events():
            if isinstance(element, ElementTree.Element):
                found.get(element.tag.rpartition("}")[2], []).append(element)
    except ElementTree.ParseError as error:
        raise CoopsenseError(f"{data.name} is damaged ({error}); export it again") from error
    elements = next(filter(None, found.values()), [])
    texts = [(element.findtext("{*}time") or "").strip() for element in elements]
    stamps = Stamps(data.name, texts[:100], lambda: texts, options, utc=True)

    def points() -> Iterator[_Point]:
        for number, (element, text) in enumerate(zip(elements, texts, strict=True), 1):
            try:
                position = position_of(element.get("lat", ""), element.get("lon", ""))
            except NoFix:
                position = _NO_FIX
            except CoopsenseError as error:
                raise CoopsenseError(f"point {number} of {data.name}: {error}") from None
            yield stamps.read(text) if text else None, position

    return _limited(data.name, points()), True, True
