"""The contract between a kind of radio and the code that keeps it running."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.iq.samples import parse_sample_type

POLL_S = 0.1
_STREAM_TYPES = {"cf32_le": "<f4", "ci16_le": "<i2", "ci8": "i1", "cu8": "u1"}


class RadioError(CoopsenseError):
    """The radio cannot be used just now. `lasting` means that only other flags would cure it."""

    def __init__(self, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


class FeedEnded(RadioError):
    """Nothing can be opened again, as when the program that wrote to standard input has ended."""


@dataclass(frozen=True)
class Chunk:
    """Bytes as they came, which may end inside a sample. None at all mean that more are due now."""

    data: bytes | memoryview
    lost: int = 0  # samples known to be missing before these


class Feed(Protocol):
    """Bytes from a radio: its samples, or the lines of a sweep program."""

    info: SourceInfo
    start_timeout_s: float  # how long the first data may take
    doubt: str | None  # what may be wrong with the opened radio and cannot be checked; the cure

    @property
    def hardware(self) -> str:
        """For people. It may get more exact once the radio has been opened."""
        ...

    def chunks(self) -> Generator[Chunk | None, None, None]:
        """Open the radio, and yield what comes, or None after `POLL_S` of nothing.

        It ends only by raising `RadioError`, or by being closed, which releases the radio.
        """
        ...

    def explain_silence(self) -> str:
        """Why an open radio might send nothing, and the cure."""
        ...


class Driver(Feed, Protocol):
    """A feed of samples."""

    dtype: np.dtype[Any]  # of I and of Q
    warm_up_s: float  # how much of the start is not to be trusted
    queues: bool  # whether the far end hoards old samples, which only reconnecting discards

    def explain_rate(self, too_fast: bool) -> str:
        """The cure for samples that come at another rate than was asked for."""
        ...


def stream_type(source: str, wanted: str) -> tuple[str, np.dtype[Any]]:
    """The SigMF name and the type of the samples that `--format` names."""
    sample_type = parse_sample_type(wanted)
    if not sample_type or sample_type.sigmf_name not in _STREAM_TYPES:
        raise CoopsenseError(
            f"{source} cannot carry {wanted}; give --format cf32, cs16, cs8 or cu8"
        )
    return sample_type.sigmf_name, np.dtype(_STREAM_TYPES[sample_type.sigmf_name])
