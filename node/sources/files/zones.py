"""Time zones. A local time is never taken to be in this machine's zone."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from coopsense.common.errors import CoopsenseError

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", re.I)


def parse_zone(text: str) -> tzinfo:
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError) as error:
        raise CoopsenseError(
            f"{text!r} is not a time zone; give --time-zone like UTC, +02:00 or Europe/Vienna"
        ) from error


def known_time(moment: datetime | None, zone: str | None) -> float | None:
    """The Unix time, if the moment has a zone or the user gave one."""
    if moment and not moment.tzinfo and zone:
        moment = moment.replace(tzinfo=parse_zone(zone))
    return moment.timestamp() if moment and moment.tzinfo else None


def local_time(moment: datetime | None) -> float | None:
    """What a clock in an unknown zone showed, as seconds since its own 1970."""
    return moment.replace(tzinfo=UTC).timestamp() if moment and not moment.tzinfo else None
