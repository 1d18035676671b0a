"""The latest samples of a source, which one thread adds to and another reads."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from coopsense.node.sigmf_writer import Piece

MOST_BYTES = 1 << 28


@dataclass(frozen=True)
class Held:
    """Unbroken samples. `index` counts from the source's start, lost samples included."""

    values: NDArray[Any]
    time: float
    index: int

    @property
    def end_index(self) -> int:
        return self.index + len(self.values) // 2


class Ring:
    def __init__(self, keep_s: float) -> None:
        self.overfull = False  # it has had to keep less than `keep_s`
        self._keep_s = keep_s
        self._held: deque[Held] = deque()
        self._bytes = self._next_index = 0
        self._lock = threading.Lock()

    def add(self, piece: Piece) -> None:
        assert piece.time is not None, "live samples have a time"
        new = Held(piece.values, piece.time, self._next_index + piece.lost)
        self._next_index = new.end_index
        with self._lock:
            held = self._held
            held.append(new)
            self._bytes += new.values.nbytes
            self.overfull |= self._bytes > MOST_BYTES
            # After a step of the clock either way, the older samples have times of no use.
            while len(held) > 1 and (
                self._bytes > MOST_BYTES or not -1 < new.time - held[0].time < self._keep_s
            ):
                self._bytes -= held.popleft().values.nbytes

    def snapshot(self) -> list[Held]:
        with self._lock:
            return list(self._held)
