"""What a report may carry beside its statistics: where a signal was, and a coarse spectrum.

Frequencies are at radio frequency where the node's tuning is known, else offsets from it.
"""

from typing import Annotated

from msgspec import Meta, Struct

Hertz = Annotated[float, Meta(ge=-1e13, le=1e13)]
Decibels = Annotated[float, Meta(ge=-1e4, le=1e4)]
Share = Annotated[float, Meta(ge=0, le=1)]
MAX_BOXES = 512
MAX_SPECTRUM_BINS = 4096


class Box(Struct, array_like=True, gc=False):
    """A patch of one epoch's spectrogram in which a node's own evidence shows a signal."""

    start: Share  # of the epoch
    end: Share
    low_hz: Hertz | None  # None without a rate
    high_hz: Hertz | None
    snr_db: Decibels  # the signal over the noise within the box
    score: Annotated[float, Meta(ge=0, le=1e150)] = 0  # u: on noise, an epoch's best is normal
    flat: bool = False  # the whole band rose evenly
    standing: bool = False  # it was on from the start
    exact: bool = False  # its times are those of samples, not of a sweep's rows

    def overlaps(self, low_hz: float | None, high_hz: float | None) -> bool:
        if self.low_hz is None or self.high_hz is None or low_hz is None or high_hz is None:
            return True
        return self.low_hz <= high_hz and low_hz <= self.high_hz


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
