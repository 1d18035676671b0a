"""What a report may carry beside its statistics: the signals, scores by frequency, a spectrum.

Frequencies are at radio frequency where the node's tuning is known, else offsets from it. Times
count epochs from the start of the report's own.
"""

from typing import Annotated

from msgspec import Meta, Struct

Hertz = Annotated[float, Meta(ge=-1e13, le=1e13)]
Decibels = Annotated[float, Meta(ge=-1e4, le=1e4)]
Share = Annotated[float, Meta(ge=0, le=1)]
Epochs = Annotated[float, Meta(ge=-1e15, le=1e15)]
Score = Annotated[float, Meta(ge=0, le=1e150)]
Number = Annotated[int, Meta(ge=0, le=2**53)]
MAX_BOXES = MAX_DETECTIONS = 512
MAX_CELLS, MAX_SCORE_ROWS = 4096, 64
SCORE_STEPS = 16  # of a byte, to one standard deviation
LONGEST_TILE = 64  # rows of scores. Over longer times, a floor drifts and learns the signal
# The longest pause within a transmission, by default: so long, and so many rows or epochs.
HOLD_S, HOLD_STEPS = 0.05, 3
MAX_SPECTRUM_BINS = 4096


class Box(Struct, array_like=True, gc=False):
    """A patch of one epoch's spectrogram in which a node's own evidence shows a signal."""

    start: Share  # of the epoch
    end: Share
    low_hz: Hertz | None  # None without a rate
    high_hz: Hertz | None
    snr_db: Decibels  # the signal over the noise within the box
    score: Score = 0  # u: on noise, an epoch's best is normal
    flat: bool = False  # the whole band rose evenly
    standing: bool = False  # it was on from the start
    exact: bool = False  # its times are those of samples, not of a sweep's rows
    signal: Number | None = None  # the number of the detection that it belongs to
    image: bool = False  # it is a by-product of that one

    def overlaps(self, low_hz: float | None, high_hz: float | None) -> bool:
        if self.low_hz is None or self.high_hz is None or low_hz is None or high_hz is None:
            return True
        return self.low_hz <= high_hz and low_hz <= self.high_hz


class Detection(Struct, array_like=True, gc=False):
    """One signal, as far as a node has followed it. It is told of again until it is `over`."""

    number: Number  # counts a node's signals
    start: Epochs
    end: Epochs
    low_hz: Hertz | None  # its -7 dB bandwidth; None without a rate
    high_hz: Hertz | None
    snr_db: Decibels  # within that, while it is on
    band_snr_db: Decibels  # the same power against the noise of the whole band
    score: Score  # on noise, the best one in a second is standard normal
    occupied_hz: Annotated[float, Meta(gt=0, le=1e13)] | None = None  # holds 99% of its power
    over: bool = False
    flat: bool = False
    standing: bool = False
    image: bool = False  # it lies where the receiver would mirror a stronger one
    clipping: bool = False


class CellScores(Struct, array_like=True, gc=False):
    """A row of equal cells from `low_hz` up. A signed byte is `SCORE_STEPS` times a z-score."""

    start: Epochs
    end: Epochs
    low_hz: Hertz
    cell_hz: Annotated[float, Meta(ge=1e-6, le=1e13)]
    values: Annotated[bytes, Meta(min_length=1, max_length=MAX_CELLS)]
    deviation: Annotated[float, Meta(ge=1e-9, le=1e3)]  # of a cell, as a share of the noise
    learnt: Annotated[float, Meta(ge=0.1, le=1e12)] = 1e12  # such rows behind the node's floor
    drift: Annotated[float, Meta(ge=0, le=1e6)] = 0  # the deviation that no averaging removes


class Rise(Struct, array_like=True, gc=False):
    """By how much the whole band is over its noise. That may be a signal, or the node's gain."""

    score: Score
    db: Decibels
    epochs: Number  # for which it has been high
    statistic: Annotated[float, Meta(ge=0, le=1e300)]  # the report's, if this rise is left out


class Spectrum(Struct, array_like=True, gc=False):
    """Equal bins from `low_hz` to `high_hz`, over the epochs since the node's last spectrum.

    A byte b stands for `base_db` + b x `step_db`, and 0 for a bin without data.
    """

    low_hz: Hertz
    high_hz: Hertz
    base_db: Decibels
    step_db: Annotated[float, Meta(gt=0, le=100)]
    power: Annotated[bytes, Meta(min_length=1, max_length=MAX_SPECTRUM_BINS)]
    floor: Annotated[bytes, Meta(max_length=MAX_SPECTRUM_BINS)]  # as long, or empty if not known
