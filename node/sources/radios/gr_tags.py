"""The header that a GNU Radio ZeroMQ sink puts before its samples when it passes tags."""

import struct

_HEADER = struct.Struct("<HBQQ")  # magic, version, stream offset in items, number of tags
_MAGIC, _VERSION = 0x5FF0, 1
_TAG_OFFSET_BYTES = 8
_PMTS_PER_TAG = 3  # key, value, source

# A serialised PMT starts with one byte for its type. Its lengths are big-endian.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MOST_PMTS = 100_000


def has_header(frame: bytes) -> bool:
    """Three bytes of samples match by chance every few hours; the count of tags will not too."""
    if len(frame) < _HEADER.size:
        return False
    magic, version, _, tags = _HEADER.unpack_from(frame)
    return (magic, version) == (_MAGIC, _VERSION) and tags < len(frame)


def read_header(frame: bytes) -> tuple[int, int] | None:
    """The stream offset, and the byte at which the samples start. None if it is malformed."""
    if not has_header(frame):
        return None
    _, _, offset, tags = _HEADER.unpack_from(frame)
    at, budget = _HEADER.size, _MOST_PMTS
    try:
        for _ in range(tags):
            at, waiting = at + _TAG_OFFSET_BYTES, _PMTS_PER_TAG
            while waiting:
                at, children = _skip_pmt(frame, at)
                waiting, budget = waiting + children - 1, budget - 1
                if budget < 0:
                    return None
    except (LookupError, struct.error):
        return None
    return (offset, at) if at <= len(frame) else None


def _skip_pmt(frame: bytes, at: int) -> tuple[int, int]:
    """Where the next PMT starts, and how many of those that follow belong to this one."""
    kind, at = frame[at], at + 1
    if kind == _SYMBOL:
        return at + 2 + struct.unpack_from(">H", frame, at)[0], 0
    if kind in (_PAIR, _DICT):
        return at, 2
    if kind in (_VECTOR, _TUPLE):
        return at + 4, struct.unpack_from(">I", frame, at)[0]
    if kind == _UNIFORM:
        element, count, padding = struct.unpack_from(">BIB", frame, at)
        return at + 6 + padding + count * _ELEMENT_BYTES[element], 0
    return at + _FIXED_BYTES[kind], 0
