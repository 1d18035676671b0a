"""What the text above a trace's numbers says of its axes and its time."""

import re
from collections.abc import Sequence

from coopsense.node.sources.text.numbers import Numbers
from coopsense.node.sources.text.stamps import stamp_kind

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

_HERTZ = re.compile(r"(?<![a-z/])[kmg]?hz(?![a-z])", re.I)
_FREQUENCY = re.compile(r"(?<![a-z])(?:freq|fréq|frec)", re.I)
_LEVEL_UNIT = re.compile(r"(?<![a-z])(db|[munpµμ]?w(?:atts?)?\b|[muµμ]?v(?:olts?)?\b)", re.I)
# Keysight's X series and Siglent, Keysight's FieldFox, and its N9340.
_X_UNIT = re.compile(r"(?:x[ -]?(?:axis )?|freq(?:uency)? )units?\W*(\w+)", re.I)
_Y_UNIT = re.compile(r"(?:y[ -]?(?:axis )?|data |trace\b.*)units?\W*(\S+)", re.I)
_TIME_LABEL = re.compile(
    r"\W*(?:timestamp|(?:saved? )?(?:date|time)(?:\W+time)?|acquisition start)\W+", re.I
)
_NAME_STAMPS = (
    r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_T ]?(\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)(?!\d)",
    r"^SA_(\d\d)(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)",  # tinySA
)


def hertz_in(text: str) -> float | None:
    """The size of the unit that a column's name or a cell holds."""
    return HERTZ[match[0].lower()] if (match := _HERTZ.search(text)) else None


def names_frequency(text: str) -> bool:
    """Unlike `433.92 MHz`, which names a receiver."""
    return bool(_FREQUENCY.search(text) or _HERTZ.search(re.sub(r"\d ?[kmg]?hz", "", text.lower())))


def level_unit_in(text: str) -> str | None:
    """`db`, `w` or `v`."""
    units = [unit.lower() for unit in _LEVEL_UNIT.findall(text)]
    return next((kind for kind in ("db", "w", "v") if any(kind in unit for unit in units)), None)


class Heading:
    """Rows of settings such as `Start Frequency,30000000`, and last perhaps the columns' names."""

    def __init__(self, rows: Sequence[list[str]], numbers: Numbers) -> None:
        self.rows = [cells for cells in rows if any(cells)]
        self._lines = [" ".join(filter(None, cells)) for cells in self.rows]
        self._numbers = numbers

    def column_names(self, width: int) -> list[str]:
        """Each with its unit, which may stand in a row of its own."""
        names = [""] * width
        for cells in reversed(self.rows[-2:]):
            if any(cells[width:]) or len(cells) < width or any(map(self._is_number, cells)):
                break
            if not any(cells[1:]) and not names_frequency(cells[0]):
                break  # a title, padded by a spreadsheet
            names = [f"{above} {name}".strip() for above, name in zip(cells, names, strict=False)]
            if not _HERTZ.fullmatch(names[0].strip("()[]")):
                break
        return names

    def _is_number(self, cell: str) -> bool:
        return cell[-1:].isdigit() and self._numbers.read(cell) is not None

    def trace_names(self) -> list[str]:
        """Keysight names all its columns in one row, and Siglent each of its blocks."""
        named = [cells[1:] for cells in self.rows if cells[0].lower() == "trace name"]
        return named[-1] if named else []

    @property
    def x_unit(self) -> str | None:
        """A trace of zero span has seconds."""
        return next((match[1] for line in self._lines if (match := _X_UNIT.search(line))), None)

    @property
    def level_unit(self) -> str | None:
        stated = (match[1] for line in self._lines if (match := _Y_UNIT.search(line)))
        return level_unit_in(next(stated, ""))

    @property
    def announces_frequencies(self) -> bool:
        """As rtl_power_fftw's comment does, whose words fit no columns."""
        last = self._lines[-1] if self._lines else ""
        return bool(re.match(r"freq\w* ?[(\[][kmg]?hz", last, re.I))

    def mentions(self, words: str) -> bool:
        return any(re.search(words, line, re.I) for line in self._lines)

    def frequency_hz(self, setting: str) -> float | None:
        """The value of a setting such as `Start Frequency: 430MHZ`."""
        pattern = rf"{setting}[ _]?freq[a-z]*\W*?[:= ] *\+?([\d.,]+(?:e[-+]?\d+)?) ?([kmg]?hz)?"
        for cells in self.rows:
            # Commas that part the cells may have parted a number too.
            text = re.sub(r"(?<!\d)\t|\t(?!\d)", " ", "\t".join(cells)).replace("\t", ",")
            if match := re.search(pattern, text, re.I):
                value = Numbers("comma" if "," in match[1] else "point").read(match[1])
                return value and value * HERTZ[(match[2] or "hz").lower()]
        return None

    @property
    def stamp(self) -> str | None:
        """A date and time of day, in one row or in two."""
        found: dict[str | None, str] = {}
        for cells, line in zip(self.rows, self._lines, strict=True):
            label = _TIME_LABEL.match(line)
            text = " ".join((line[label.end() :] if label else cells[0]).split())
            found.setdefault(stamp_kind(text), text)
        if "stamp" not in found and {"date", "clock"} <= found.keys():
            return f"{found['date']} {found['clock']}"
        return found.get("stamp")


def stamp_in_name(name: str) -> str | None:
    for pattern in _NAME_STAMPS:
        if match := re.search(pattern, name):
            stamp = "20{}-{}-{} {}:{}:{}".format(match[1][-2:], *match.groups()[1:])
            if stamp_kind(stamp):
                return stamp
    return None
