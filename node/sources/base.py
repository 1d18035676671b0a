"""The contract between a source and the rest of a node."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from coopsense.common.arrays import Floats


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source before its data is read. None means not known.

    An `iq` source gives complex samples. A `power` source (an energy table or a sweep) gives rows
    that are already measured, one per window.
    """

    name: str  # as messages should show it
    kind: Literal["iq", "power"] = "iq"
    live: bool = False  # epochs are numbered on the UTC grid, else from 0
    rate_hz: float | None = None
    center_hz: float | None = None
    real: bool = False  # the samples were stored as real ones, as a receiver's audio is
    start_time: float | None = None  # Unix time of a recording's first sample or row
    local_start: float | None = None  # the same by a clock whose time zone is not known
    length: int | None = None  # samples or rows in a recording, gaps included
    row_s: float | None = None  # time from one row to the next
    looks: float | None = None  # independent complex values behind each value of a row
    bin_centers_hz: Floats | None = None  # a sweep's columns, rising; None for a single column
    hop_starts: tuple[int, ...] = ()  # the column at which each of a sweep's tunings begins
    position: tuple[float, float] | None = None  # latitude and longitude, if the source says
    ppm: int | None = None  # the correction of its crystal that a dongle has, if that is known
    noise_power: float | None = None  # only a simulation knows it
    # What else shapes the noise, such as gain and device; a saved noise model must match it.
    settings: Mapping[str, str | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """How a source is cut into epochs."""

    window: int | None  # M; None only where rows come from an unknown number of samples
    windows: int  # L
    epoch_s: float | None  # the live grid's step, which M x L samples match to within L / 2
    skip: int = 0  # samples or rows of a recording that come before its epoch 0
    tail: bool = False  # the samples after a recording's last whole epoch are wanted too

    @property
    def epoch_samples(self) -> int:
        assert self.window is not None, "only IQ sources count samples"
        return self.window * self.windows


@dataclass(frozen=True)
class IqEpochs:
    """Consecutive whole epochs of samples. The source may reuse the memory for its next block.

    `values` has shape (epochs, 2 M L), with I and Q interleaved, in one of the native types
    uint8, int8, int16 (full scale being the type's range) or float32 (full scale 1).
    """

    first_epoch: int
    values: NDArray[Any]
    samples: int | None = None  # in a recording's last epoch, if the rest of that is padding

    @classmethod
    def tail(cls, epoch: int, values: NDArray[Any], layout: Layout) -> "IqEpochs":
        """From interleaved values that do not fill an epoch."""
        padded = np.full(2 * layout.epoch_samples, 128 * (values.dtype == np.uint8), values.dtype)
        padded[: values.size] = values.ravel()
        return cls(epoch, padded[None], values.size // 2)


@dataclass(frozen=True)
class PowerEpochs:
    """Consecutive whole epochs of linear power, of shape (epochs, L, bins). NaN is a gap."""

    first_epoch: int
    power: Floats
    looks: Floats | None = None  # of each row, shape (epochs, L), where `SourceInfo` cannot tell


@dataclass(frozen=True)
class Outage:
    """A live source has no data just now. `reason` is one line: the cause, then the cure."""

    reason: str


Block = IqEpochs | PowerEpochs | Outage


class Source(Protocol):
    """Making one checks what can be checked, and starts no radio."""

    @property
    def info(self) -> SourceInfo: ...

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        """Yield the data in bounded blocks. Closing the generator releases everything.

        Epoch numbers rise, and a skipped number is a gap. Only a live source whose system clock
        was set back may return to a lower number, and it yields an `Outage` that says so first.
        """
        ...
