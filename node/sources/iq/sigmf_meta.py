"""The fields of SigMF metadata that place samples in a file, in time and in frequency."""

import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.text.decoding import read_text

MAX_META_BYTES = 1 << 28
MAX_STREAMS = 1024
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d):60")


@dataclass(frozen=True)
class Capture:
    sample_start: int = 0
    header_bytes: int = 0
    global_index: int | None = None
    center_hz: float | None = None
    time: datetime | None = None


class _Sections(msgspec.Struct):
    """Leaves out the annotations, which may be many."""

    main: Any = msgspec.field(name="global", default=None)
    captures: Any = None


def parse_json(name: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CoopsenseError(f"{name} is not valid JSON: {error}; mend it there") from error


def meta_text(data: Input) -> str:
    if (data.size or 0) > MAX_META_BYTES:
        raise CoopsenseError(f"{data.name} is too large for SigMF metadata; check the path")
    return read_text(data)


def _position(point: Any) -> tuple[float, float] | None:
    """GeoJSON has the longitude first. Recorders without a fix write zeros."""
    try:
        lon, lat = map(float, point["coordinates"][:2])
    except (LookupError, TypeError, ValueError, OverflowError):
        return None
    return (lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon) else None


class Meta:
    def __init__(self, data: Input) -> None:
        self.data = data
        text = meta_text(data)
        try:
            sections = msgspec.json.decode(text, type=_Sections)
        except (msgspec.DecodeError, RecursionError):
            # Python's own parser takes NaN, as its writer makes it, and names the line at fault.
            document = parse_json(data.name, text)
            fields = document if isinstance(document, dict) else {}
            sections = _Sections(fields.get("global"), fields.get("captures"))
        main, captures = sections.main, sections.captures or []
        if not isinstance(main, dict):
            raise CoopsenseError(f'{data.name} has no "global" object, so it is not SigMF metadata')
        if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
            raise CoopsenseError(f'"captures" in {data.name} is no list of objects; make it one')
        self.datatype = str(main.get("core:datatype") or "")
        self.dataset = str(main.get("core:dataset") or "")
        self.metadata_only = main.get("core:metadata_only") is True
        self.rate_hz = self._number(main, "core:sample_rate")
        self.channels = self._count(main, "core:num_channels", MAX_STREAMS) or 1
        self.trailing_bytes = self._count(main, "core:trailing_bytes") or 0
        self.captures = sorted(map(self._capture, captures), key=lambda c: c.sample_start)
        places = [f["core:geolocation"] for f in (*captures, main) if f.get("core:geolocation")]
        self.position = _position(places[0]) if places else None
        self.position_unread = bool(places) and self.position is None
        # Indices are absolute, but some writers count from the file's start despite an offset.
        offset = self._count(main, "core:offset") or 0
        self.offset = offset if all(c.sample_start >= offset for c in self.captures) else 0
        if "/" in self.dataset or "\\" in self.dataset or "\0" in self.dataset:
            raise self._wrong("core:dataset", self.dataset, "a file's name, without a folder")

    def _capture(self, fields: dict[str, Any]) -> Capture:
        return Capture(
            self._count(fields, "core:sample_start") or 0,
            self._count(fields, "core:header_bytes") or 0,
            self._count(fields, "core:global_index"),
            self._number(fields, "core:frequency"),
            self._time(fields.get("core:datetime")),
        )

    def _number(self, fields: dict[str, Any], key: str) -> float | None:
        if (value := fields.get(key)) in (None, ""):
            return None
        try:
            number = float(str(value))
        except ValueError:
            number = math.inf
        if abs(number) > 1e19:
            raise self._wrong(key, value, "a number")
        return None if math.isnan(number) else number

    def _count(self, fields: dict[str, Any], key: str, most: int = 1 << 64) -> int | None:
        if (number := self._number(fields, key)) is None:
            return None
        if not (0 <= number <= most and number.is_integer()):
            raise self._wrong(key, fields[key], f"a whole number from 0 to {most:,}")
        return fields[key] if isinstance(fields[key], int) else int(number)

    def _time(self, value: object) -> datetime | None:
        """SigMF's times are UTC, also where the Z is left out."""
        if value in (None, ""):
            return None
        text, leaps = _LEAP_SECOND.subn(":59", str(value).strip().upper(), 1)
        try:
            moment = datetime.fromisoformat(re.sub(r"(?<=[+-]\d\d:\d\d)Z$", "", text))
            moment += timedelta(seconds=leaps)
        except (ValueError, OverflowError) as error:
            raise self._wrong("core:datetime", value, "a time like 2026-01-05T10:00:00Z") from error
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    def _wrong(self, key: str, value: object, right: str) -> CoopsenseError:
        return CoopsenseError(f"{key} in {self.data.name} is {value!r:.60}; make it {right}")
