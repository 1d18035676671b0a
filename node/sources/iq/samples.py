"""Sample types, and their conversion to the four that the rest of a node takes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NAME = re.compile(r"([cr])(f32|f64|[isu](?:8|16|32))(?:_([lb])e)?")
_NATIVE = tuple(map(np.dtype, (np.uint8, np.int8, np.int16, np.float32)))


@dataclass(frozen=True)
class SampleType:
    kind: str  # numpy's letter: u, i or f
    bits: int  # of one component
    big_endian: bool = False
    real: bool = False

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (1 if self.real else 2)

    @property
    def sigmf_name(self) -> str:
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'r' if self.real else 'c'}{self.kind}{self.bits}{order}"

    def to_native(self, data: NDArray[np.uint8]) -> NDArray[Any]:
        """The values in a run of bytes, at the same full scale. Native types are not copied."""
        if self.bits == 24:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = data.reshape(-1, 3)
            return SampleType("i", 32).to_native(padded.ravel())
        values = data.view(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")
        if values.dtype in _NATIVE:
            return values
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return values.astype(np.float32)
        if self.kind == "u":
            values = (values ^ (1 << (self.bits - 1))).view(f"i{self.bits // 8}")
        if self.bits == 16:
            return values.astype(np.int16, copy=False)
        return values.astype(np.float32) * np.float32(2.0**-31)


def parse_sample_type(name: str) -> SampleType | None:
    """Read a SigMF datatype or rtl_433's name for one. Little-endian goes without saying."""
    if not (match := _NAME.fullmatch(name.strip().lower())):
        return None
    kind, bits = match[2][0].replace("s", "i"), int(match[2][1:])
    return SampleType(kind, bits, match[3] == "b" and bits > 8, match[1] == "r")


def real_to_iq(values: NDArray[Any]) -> NDArray[np.float32]:
    """Turn each row of 2 N real samples into N complex ones of the same power, interleaved.

    Setting Q to zero would mirror the spectrum and halve the degrees of freedom that the
    threshold counts on. The positive half of the spectrum, moved down to zero, does neither.
    """
    scale = 1.0 if values.dtype.kind == "f" else 2.0 ** (1 - 8 * values.dtype.itemsize)
    spectrum = np.fft.rfft(values.astype(np.float32))[:, :-1]
    spectrum[:, 0] = 0  # the DC offset, which would else become a tone at the band's edge
    samples = np.fft.ifft(np.fft.ifftshift(spectrum, axes=1)) * (scale / np.sqrt(2))
    return np.ascontiguousarray(samples, np.complex64).view(np.float32)


def looks_like_cu8(head: bytes) -> bool:
    """Whether all bytes gather around 127.5, as those of no other sample type do."""
    if len(head) < 256:
        return False
    lanes = np.frombuffer(head[: len(head) // 4 * 4], np.uint8).reshape(-1, 4)
    return bool(np.abs(lanes - 127.5).mean(axis=0).max() < 48)


def looks_like_cf32(head: bytes) -> bool:
    """Whether the bytes make floats of both signs and a sane size, as integers do not."""
    values = np.frombuffer(head[: len(head) // 4 * 4], "<f4")
    with np.errstate(invalid="ignore"):
        values = values[values != 0]
        sane = (np.abs(values) > 1e-12) & (np.abs(values) < 1e6)
        return len(values) >= 64 and bool(sane.all()) and 0.1 < np.mean(values < 0) < 0.9
