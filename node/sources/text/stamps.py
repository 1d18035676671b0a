"""Dates and times of day in a file's cells."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.files.zones import parse_zone

DAY_S = 86400
SPREADSHEET_DAYS = range(25_569, 73_050)  # 1970 to 2099, counted from 1899-12-30
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt|(?:utc|gmt)?[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)?"
    r"(?: ?(?-i:[A-Z]{2,3}T|UTC))?( \d{4})?$",  # a name such as CST may mean several zones
    re.I,
)
_COMPACT = re.compile(r"^((?:19|20)\d\d-?\d\d-?\d\d)[T_ -](\d\d)[-._]?(\d\d)[-._]?(\d\d)")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/])(\d{1,2})\2(\d{4}|\d\d)(?!\d)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,.]? +", re.I)


@lru_cache(256)
def _days(text: str, order: str) -> int | None:
    """A date as days since 1970."""
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"\d{5}", text):
        return int(text) - SPREADSHEET_DAYS.start if int(text) in SPREADSHEET_DAYS else None
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if not (match := re.fullmatch(r"(\w{1,9})([-/. ]+)(\w{1,9})[-/., ]+(\d{1,4})\.?", text)):
        return None
    first, second, third = match[1].lower(), match[3].lower(), match[4]
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit() and match[2] in "-/"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        found = date(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None
    return (found - date(1970, 1, 1)).days if 1970 <= found.year < 2200 else None


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = _COMPACT.sub(r"\1 \2:\3:\4", text.strip("[] "))
    if not (clock := _CLOCK.search(text)):
        return text, None
    return text[: clock.start()].rstrip("Tt ,_") + (clock[7] or ""), clock


def stamp_kind(cell: str) -> str | None:
    """`date`, `clock` or `stamp`, which is both. None for anything else, plain numbers too."""
    day, clock = _split(cell)
    if clock and not day:
        return "clock" if clock[3] or len(clock[2]) == 2 else None  # 1:2 is a ratio
    if (day.isdigit() and not clock) or _days(day, "dmy") is _days(day, "mdy") is None:
        return None
    return "stamp" if clock else "date"


class Stamps:
    """Reads a file's times in their order, as seconds since 1970: in UTC where `absolute`.

    `samples` are the first stamps, and `everything` gives all, should the first not tell day from
    month. `utc` says that times without a zone are known to be in UTC.
    """

    def __init__(
        self,
        name: str,
        samples: Iterable[str],
        everything: Callable[[], Iterable[str]],
        options: FileOptions,
        utc: bool = False,
    ) -> None:
        parts = [_split(text) for text in samples if stamp_kind(text)]
        self.dated = any(day for day, _ in parts)
        self._zone: tzinfo | None = UTC if utc else None
        if options.time_zone and not utc:
            self._zone = parse_zone(options.time_zone)
        has_offset = any(clock and clock[6] for _, clock in parts)
        self.absolute = self.dated and (has_offset or self._zone is not None)
        self._order: str = options.date_order or "dmy"
        if not options.date_order and any(_DAY_AND_MONTH.match(day) for day, _ in parts):
            self._order = _find_order(name, everything())
        self._last = -math.inf

    def read(self, text: str) -> float | None:
        day, clock = _split(text)
        days = _days(day, self._order) if self.dated else None if day or not clock else 0
        if days is None:
            return None
        time_s, period_s = _since_midnight(clock) if clock else (0.0, DAY_S)
        time_s += days * DAY_S
        if not self.dated:
            if self._last > -math.inf:  # past midnight, in whichever direction the rows run
                time_s += round((self._last - time_s) / period_s) * period_s
        elif clock and clock[6]:
            time_s -= _offset_s(clock[6])
        elif self._zone not in (None, UTC):
            time_s = self._in_utc(time_s)
        self._last = time_s
        return time_s

    def from_spreadsheet(self, days: float) -> float:
        """A date that has become a number of days."""
        time_s = round((days - SPREADSHEET_DAYS.start) * DAY_S, 3)
        self._last = self._in_utc(time_s) if self._zone and 0 <= time_s < 1e10 else time_s
        return self._last

    def _in_utc(self, local_s: float) -> float:
        """The hour that repeats when summer time ends is the one nearer the time before."""
        moment = datetime(1970, 1, 1, tzinfo=self._zone) + timedelta(seconds=local_s)
        early, late = moment.timestamp(), moment.replace(fold=1).timestamp()
        return late if late > early and early < self._last - 60 else early


def _since_midnight(clock: re.Match[str]) -> tuple[float, int]:
    """The time of day, and the period after which such a time repeats."""
    hours, minutes, fraction = int(clock[1]), int(clock[2]), float(f"0.{(clock[4] or '')[1:]}")
    if clock[4] and not clock[3]:  # a spreadsheet shows a time with a fraction as mm:ss.0
        return hours * 60 + minutes + fraction, 3600
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5].lower() == "p")
    return hours * 3600 + minutes * 60 + int(clock[3] or 0) + fraction, DAY_S


@lru_cache(16)
def _offset_s(text: str) -> float:
    return (parse_zone(text).utcoffset(None) or timedelta()).total_seconds()


def depends_on_order(text: str) -> bool:
    """Whether this is a date with the day first or with the month first, but not with both."""
    day = _split(text)[0]
    return (_days(day, "dmy") is None) != (_days(day, "mdy") is None)


def _find_order(name: str, stamps: Iterable[str]) -> str:
    """By a day above 12, or by one day that follows another."""
    first = ""
    for text in stamps:
        day = _split(text)[0]
        if not _DAY_AND_MONTH.match(day):
            continue
        first = first or day
        orders = [order for order in ("dmy", "mdy") if _days(day, order) is not None]
        if len(orders) == 2 and day != first:
            orders = [o for o in orders if abs((_days(day, o) or 0) - (_days(first, o) or 0)) == 1]
        if len(orders) == 1:
            return orders[0]
    if _days(first, "dmy") != _days(first, "mdy"):
        raise CoopsenseError(
            f"the date {first} in {name} may have the day or the month first; "
            "give --date-order dmy or --date-order mdy"
        )
    return "dmy"
