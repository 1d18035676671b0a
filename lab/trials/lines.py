"""Lines from a pipe or a terminal, without blocking for longer than asked."""

import os
import select


class LineReader:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._buffer = b""

    def read(self, timeout_s: float | None) -> bytes | None:
        """The next line, or None if it has not come yet. Raises EOFError at the end."""
        while b"\n" not in self._buffer:
            if not select.select([self._descriptor], [], [], timeout_s)[0]:
                return None
            if not (data := os.read(self._descriptor, 1 << 16)):
                raise EOFError
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        return line
