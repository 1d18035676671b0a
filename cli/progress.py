"""A progress bar for `detect`, which keeps out of the way of the lines that are printed."""

import shutil
import sys
import time
from collections.abc import Callable, Sequence
from typing import TextIO

from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.common.units import format_seconds
from coopsense.fusion.outputs.base import Output

_QUIET_S, _REDRAW_S = 1.0, 0.1
_WIDTH = 30


class Progress(Output):
    """Shows only on a terminal, and only once the work has taken a while."""

    def __init__(self, terminal: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self.epochs: int | None = None  # how many there will be; a pipe does not tell
        self._terminal, self._clock = terminal, clock
        self._began = clock()
        self._due = self._began + _QUIET_S if terminal.isatty() else float("inf")
        self._shown = 0  # characters

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        if not (outcomes and self.epochs) or (now := self._clock()) < self._due:
            return
        self._due = now + _REDRAW_S
        done = min((outcomes[-1].closed.epoch + 1) / self.epochs, 1)
        left = format_seconds(max(round((now - self._began) * (1 / done - 1)), 1))
        text = f"[{'#' * int(done * _WIDTH):-<{_WIDTH}}] {done:4.0%}, {left} left"
        text = text[: shutil.get_terminal_size().columns - 1].ljust(self._shown)
        self._shown = len(text)
        self._write(text)

    def close(self) -> None:
        """Wipe the bar. It comes back with the next decisions."""
        if self._shown:
            self._write(" " * self._shown + "\r")
            self._shown = 0

    def _write(self, text: str) -> None:
        self._terminal.write(f"\r{text}")
        self._terminal.flush()


class Beneath:
    """Standard output, for which the bar makes room if both go to a terminal."""

    def __init__(self, bar: Progress) -> None:
        self._make_room = bar.close if sys.stdout.isatty() else lambda: None
        self.flush = sys.stdout.flush

    def write(self, text: str) -> int:
        self._make_room()
        return sys.stdout.write(text)
