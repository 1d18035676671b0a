"""Latitude and longitude as people and receivers write them."""

import re
import unicodedata
from typing import Literal

from coopsense.common.errors import CoopsenseError
from coopsense.common.values import Kind

Position = tuple[float, float]  # latitude and longitude in degrees, WGS 84
Axis = Literal["latitude", "longitude"]

_LIMITS = {"latitude": 90, "longitude": 180}
_SIDES: dict[str, Axis] = {"N": "latitude", "S": "latitude", "E": "longitude", "W": "longitude"}
_EXAMPLES = "40.7641,-111.8476 or 40°45.85'N 111°50.86'W"
_MAX_LENGTH = 200
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W", "DEGREES": "°", "DEG": "°"}
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u00ba\u02da*", "°")
    | dict.fromkeys("\u2032\u2018\u2019\u00b4`", "'")
    | dict.fromkeys("\u2033\u201c\u201d", '"')
)
_NUMBER = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?) ?{_NUMBER}(E[-+]?\d{{1,2}})?"
    rf"(?:(?: ?[°D:] ?|[ -]){_NUMBER}(?:(?: ?[':] ?|[ -]){_NUMBER} ?\"?| ?'?)| ?°?),? ?([NSEW]?)"
)


def _plain(text: str) -> str:
    """In capitals, with ASCII digits and signs and single spaces."""
    text = unicodedata.normalize("NFKC", text.translate(_SIGNS)).upper().replace("''", '"')
    text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], text)
    return " ".join(text.split()).lstrip("'")


def _angle(text: str) -> tuple[float, Axis | None] | None:
    """Signed degrees, and the axis if a letter tells it."""
    if len(text) > _MAX_LENGTH or not (match := _ANGLE.fullmatch(text)):
        return None
    before, sign, first, exponent, *rest, after = match.groups()
    side, parts = before + after, [first, *filter(None, rest)]
    if len(side) > 1 or (sign == "-" and side in ("N", "E")):
        return None
    if side and not any(rest) and (nmea := re.fullmatch(r"(\d{2,3})(\d\d[.,]\d+)", first)):
        parts = list(nmea.groups())  # a GPS receiver's ddmm.mmm
    values = [float(part.replace(",", ".")) for part in parts]
    if not all(map(str.isdigit, parts[:-1])) or any(value >= 60 for value in values[1:]):
        return None
    degrees = sum(value / 60**place for place, value in enumerate(values))
    degrees *= float(f"1{exponent or ''}")
    return -degrees if sign == "-" or side in ("S", "W") else degrees, _SIDES.get(side)


def is_angle(text: str) -> bool:
    return _angle(_plain(text)) is not None


def check_position(lat: float, lon: float) -> Position:
    """Refuse what cannot be a place, and what a GPS receiver says before it has a fix."""
    if 90 < abs(lat) <= 180 and abs(lon) <= 90:
        raise CoopsenseError(
            f"a latitude of {lat:.10g} is impossible; latitude and longitude seem swapped, "
            "so give the latitude first"
        )
    for axis, value in zip(_LIMITS, (lat, lon), strict=True):
        if not abs(value) <= _LIMITS[axis]:
            raise CoopsenseError(
                f"a {axis} of {value:.10g} is impossible; give degrees, such as {_EXAMPLES}"
            )
    if lat == lon == 0:
        raise NoFix("0,0 is what a GPS receiver gives without a fix; give the true position")
    return lat, lon


class NoFix(CoopsenseError):
    """The position 0,0."""


def _ordered(first: str, second: str) -> tuple[float, float] | None:
    """Letters outrank the order."""
    one, other = _angle(first), _angle(second)
    if one is None or other is None or (one[1] and one[1] == other[1]):
        return None
    backwards = one[1] == "longitude" or other[1] == "latitude"
    return (other[0], one[0]) if backwards else (one[0], other[0])


def position_of(lat: str, lon: str) -> Position:
    """Read a latitude and a longitude that stand apart, as in two cells."""
    if (found := _ordered(_plain(lat), _plain(lon))) is None:
        raise CoopsenseError(
            f"{lat!r:.40} and {lon!r:.40} are not a latitude and a longitude; "
            f"write them like {_EXAMPLES}"
        )
    return check_position(*found)


def parse_position(text: str) -> Position:
    """Read both from one text, by trying each place where it could be cut in two."""
    plain = _plain(text[: _MAX_LENGTH + 1]).removeprefix("GEO:").strip("()[]@ ")
    if point := re.fullmatch(r"POINT ?\((\S+) (\S+)", plain):  # well-known text has x first
        return position_of(point[2], point[1])
    # The surest kind of cut that gives any reading decides.
    for cut in (r" ?[;/] ?|, ", r"(?<=[NSEW])[ ,]?|[ ,]?(?=[NSEW])", " ", " ?,"):
        halves = [(plain[: at.start()], plain[at.end() :]) for at in re.finditer(cut, plain)]
        readings = {found for pair in halves if (found := _ordered(*pair))}
        if len(readings) == 1:
            return check_position(*readings.pop())
        if readings:
            raise CoopsenseError(
                f"{text!r:.60} can be read in several ways; "
                "put a semicolon between the latitude and the longitude"
            )
    raise CoopsenseError(f"{text!r:.60} is not a position; write it like {_EXAMPLES}")


def show_position(position: Position) -> str:
    """To about a metre, in the form that maps and `parse_position` read."""
    return f"{position[0]:.5f},{position[1]:.5f}"


POSITION = Kind("lat,lon", parse_position)
