"""What a file's name says: the habits of rtl_433, gqrx, URH, SDR#, SDR++, SDRangel and KiwiSDR."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import PurePath

from coopsense.common.units import format_hz, parse_hz
from coopsense.node.sources.files.options import FileOptions, Say

# URH's `complexN` counts the bits of an I/Q pair; everyone else counts those of one component.
_EXTENSIONS = {
    "cu8": "cu8 uc8 data complex16u",
    "cs8": "cs8 ci8 sc8 c8 complex16s",
    "cs16": "cs16 ci16 sc16 c16 complex32s",
    "cu16": "cu16 complex32u",
    "cs32": "cs32 ci32 sc32",
    "cf32": "cf32 fc32 cfile complex coco",
    "cf64": "cf64 fc64",
}
_TYPE_BY_EXTENSION = {word: kind for kind, words in _EXTENSIONS.items() for word in words.split()}
_COMPRESSED = re.compile(r"\.(gz|xz|bz2)$", re.I)
_TYPE_WORD = re.compile(r"(?<![a-z0-9])(cu8|cs8|cs16|cs32|cf32)(?![a-z0-9])", re.I)
_PREFIX = re.compile(
    r"((?:(?:c[usf]\d+|[\d.]+(?:[km]\d*|(?:[kmg]\d*)?(?:hz|sps))):)+)(.+)", re.I | re.A
)

_QUANTITY = re.compile(
    r"(?<!\d)(\d{1,12}(?:\.\d+)?)([kmg]?(?:hz|sps))(?![a-z])"
    r"|(?<![a-z\d])(\d{1,12}(?:\.\d+)?)([km])(?![a-z\d])",
    re.I | re.A,
)
# The multiplier stands for the decimal mark, as in 2M4 and 433M92.
_INFIX = re.compile(r"(?<![a-z\d.])(\d{1,4})([kmg])(\d{1,6})(hz|sps)?(?![a-z\d])", re.I | re.A)
_MOST_INFIX_RATE_HZ = 20e6  # HackRF's
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d{3,10})_(?:.*_)?iq\.wav", re.I | re.A)
_GQRX = re.compile(r"gqrx_(\d{8}_\d{6})_(\d{1,12})_(\d{1,10})_fc", re.I | re.A)
# URH writes `_` for the decimal mark, and may add the bandwidth, which is not the frequency.
_URH = re.compile(r"-(\d{1,3}(?:[_.,]\d+)?[kmg]?)hz-(\d{1,3}(?:[_.,]\d+)?[kmg]?)sps", re.I | re.A)
_STAMPS = (  # the pattern, its fields, and whether it is known to be UTC
    (r"gqrx_(\d{8}_\d{6})_", "%Y%m%d_%H%M%S", True),
    (r"(\d{8}_\d{6})Z", "%Y%m%d_%H%M%S", True),  # SDR#
    (r"(\d{8}T\d{6})Z", "%Y%m%dT%H%M%S", True),  # KiwiSDR
    (r"(\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d_\d{3})", "%Y-%m-%dT%H_%M_%S_%f", True),  # SDRangel
    (r"(\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y", False),  # SDR++
    (r"-(\d{8}_\d{6})-", "%Y%m%d_%H%M%S", False),  # URH
)


@dataclass(frozen=True)
class NameFacts:
    sample_type: str | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    start: datetime | None = None  # without a zone where it may be local time
    position: tuple[float, float] | None = None  # latitude and longitude; never from a name


def split_prefix(spec: str) -> tuple[NameFacts, str]:
    """Take rtl_433's overrides, as in `cu8:250k:capture.bin`, off a path."""
    if not (match := _PREFIX.fullmatch(spec)):
        return NameFacts(), spec
    return replace(_quantities(match[1]), sample_type=_type_word(match[1])), match[2]


def extension(spec: str) -> str:
    """In lower case, without the dot, and looking through `.gz` and its like."""
    return PurePath(_COMPRESSED.sub("", spec)).suffix[1:].lower()


def read_name(spec: str) -> NameFacts:
    name = PurePath(spec).name
    sample_type = _TYPE_BY_EXTENSION.get(extension(name)) or _type_word(name)
    if gqrx := _GQRX.search(name):
        return NameFacts(sample_type or "cf32", float(gqrx[3]), float(gqrx[2]), _start(name))
    if kiwi := _KIWI.search(name):
        return NameFacts(center_hz=float(kiwi[1]), start=_start(name))
    if urh := _URH.search(name):
        center_hz, rate_hz = (parse_hz(re.sub("[_,]", ".", part)) for part in urh.groups())
        return NameFacts(sample_type, rate_hz, center_hz, _start(name))
    return replace(_quantities(spec), sample_type=sample_type, start=_start(name))


def name_facts(spec: str, options: FileOptions, say: Say) -> NameFacts:
    """Folders' names count only for raw IQ, as in rtl_433, and may be chance: that is said."""
    facts, own = read_name(spec), read_name(PurePath(spec).name)
    if facts.sample_type and facts.rate_hz and not (own.rate_hz or options.rate_hz):
        say(f"{spec}: the rate {format_hz(facts.rate_hz)} is from its folder's name; see --rate")
    if facts.sample_type and facts.center_hz and not (own.center_hz or options.center_hz):
        center = format_hz(facts.center_hz)
        say(f"{spec}: the frequency {center} is from its folder's name; see --center")
    return facts if facts.sample_type else own


def _type_word(text: str) -> str | None:
    words = _TYPE_WORD.findall(text)
    return words[-1].lower() if words else None


def _quantities(text: str) -> NameFacts:
    """As in rtl_433: a bare M is a frequency, a bare k a rate, and the last of each wins.

    Where that leaves no rate, the last number like 2M4 is one, if it is low enough.
    """
    infixes = [m for m in _INFIX.finditer(text) if m[2] in "mM" and not m[4]]
    rates = [m for m in infixes if parse_hz(f"{m[1]}.{m[3]}M") <= _MOST_INFIX_RATE_HZ]
    if rates and not _quantities_of(_with_points(text)).rate_hz:
        text = f"{text[: rates[-1].end()]}sps{text[rates[-1].end() :]}"
    return _quantities_of(_with_points(text))


def _with_points(text: str) -> str:
    return _INFIX.sub(lambda m: f"{m[1]}.{m[3]}{m[2]}{m[4] or 'hz' * (m[2] in 'gG')}", text)


def _quantities_of(text: str) -> NameFacts:
    rate_hz = center_hz = None
    for match in _QUANTITY.finditer(text):
        unit = (match[2] or match[4]).lower()
        if unit == "k" or unit.endswith("sps"):
            rate_hz = parse_hz(match[0])
        else:
            center_hz = parse_hz(match[0])
    return NameFacts(rate_hz=rate_hz, center_hz=center_hz)


def _start(name: str) -> datetime | None:
    for pattern, fields, is_utc in _STAMPS:
        if match := re.search(pattern, name):
            try:
                start = datetime.strptime(match[1], fields)
            except ValueError:
                continue
            return start.replace(tzinfo=UTC) if is_utc else start
    return None
