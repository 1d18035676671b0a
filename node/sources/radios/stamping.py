"""From the bytes of one connection, and their times of arrival, to samples with a UTC time."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopsense.node.sources.radios.driver import Chunk
from coopsense.node.sources.radios.timeline import Timeline

# While their time is in doubt, only the newest samples are kept.
_MOST_HELD_S = 3.0
_MOST_HELD_BYTES = 1 << 25


@dataclass(frozen=True)
class Run:
    """Unbroken samples, I and Q interleaved."""

    values: NDArray[Any]
    start_time: float  # Unix time
    joined: bool  # whether they follow the last run with nothing lost

    @property
    def count(self) -> int:
        return len(self.values) // 2


class Stamper:
    def __init__(self, rate_hz: float, dtype: np.dtype[Any], warm_up_s: float) -> None:
        self.timeline = Timeline(rate_hz)
        self._rate_hz = rate_hz
        self._dtype = dtype
        self._sample_bytes = 2 * dtype.itemsize
        self._most_held = min(_MOST_HELD_S * rate_hz, _MOST_HELD_BYTES / self._sample_bytes)
        self._warm_up_s = warm_up_s
        self._first_s: float | None = None
        self._partial = b""
        self._held: deque[tuple[int, NDArray[Any]]] = deque()  # each with its first's number
        self._next: int | None = None

    def stamp(self, chunk: Chunk, now_s: float, utc_offset_s: float) -> list[Run]:
        """`now_s` is on a monotonic clock, and `utc_offset_s` added to it gives Unix time."""
        values = self._whole_samples(chunk.data)
        if not len(values):
            return []
        if self._first_s is None:
            self._first_s = now_s
        if now_s - self._first_s < self._warm_up_s:
            return []
        timeline, held = self.timeline, self._held
        if chunk.lost:
            timeline.skip(chunk.lost)
        held.append((timeline.count, values))
        while len(held) > 1 and timeline.count - held[0][0] > self._most_held:
            held.popleft()
        if (placed := timeline.arrive(len(values) // 2, now_s)) is None:
            return []
        runs = []
        for first, values in held:
            if first >= placed.first:
                start_time = placed.origin_s + first / self._rate_hz + utc_offset_s
                runs.append(Run(values, start_time, joined=first == self._next))
                self._next = first + len(values) // 2
        held.clear()
        return runs

    def _whole_samples(self, data: bytes | memoryview) -> NDArray[Any]:
        """A read may end between I and Q, and the two must never swap."""
        if self._partial:
            data = self._partial + data
        whole = len(data) - len(data) % self._sample_bytes
        self._partial = bytes(data[whole:])
        return np.frombuffer(data, self._dtype, whole // self._dtype.itemsize)
