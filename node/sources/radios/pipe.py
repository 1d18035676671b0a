"""Standard input or a named pipe, which another radio's own program writes to."""

import os
import select
import stat
from collections.abc import Generator

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.radios.child import PIPE_BYTES, widen_pipe
from coopsense.node.sources.radios.driver import POLL_S, FeedEnded, RadioError

_STANDARD_INPUT = 0


class Pipe:
    """A named pipe is opened again for its next writer. Standard input has only one."""

    def __init__(self, spec: str) -> None:
        self._path = None if spec == "-" else spec
        self.name = self._path or "standard input"
        self._descriptor: int | None = None
        self._partial = b""
        try:
            mode = os.stat(self._path or _STANDARD_INPUT).st_mode
        except OSError as error:
            cure = "make it with mkfifo" if self._path else "pipe a radio's program into the node"
            raise CoopsenseError(f"cannot read {self.name} ({error.strerror}); {cure}") from None
        if stat.S_ISREG(mode):
            raise CoopsenseError(
                f"{self.name} is a file, and --live times data by its arrival; "
                "leave out --live to replay it"
            )
        if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
            raise CoopsenseError(
                f"{self.name} is not a pipe; pipe a radio's program into --source - --live"
            )

    def read(self, unit: int = 1) -> Generator[bytes, None, None]:
        """What comes, or nothing after `POLL_S`, in whole `unit`s so that I and Q never swap."""
        descriptor = self._open()
        waiting = select.poll()
        waiting.register(descriptor, select.POLLIN)
        while True:
            if not waiting.poll(1000 * POLL_S):
                yield b""
            elif data := os.read(descriptor, PIPE_BYTES):
                data = self._partial + data
                whole = len(data) - len(data) % unit
                self._partial = data[whole:]
                yield data[:whole]
            else:
                break
        ended = f"the program that writes to {self.name} has ended; see its messages"
        if self._path is None:
            raise FeedEnded(f"{ended}, or leave out --live if it was a recording")
        os.close(descriptor)
        self._descriptor, self._partial = None, b""
        raise RadioError(f"{ended}, and start it again")

    def unread(self, data: bytes) -> None:
        self._partial = data + self._partial

    def explain_silence(self) -> str:
        return f"nothing comes from {self.name}; check the program that writes to it, and its radio"

    def _open(self) -> int:
        """It stays open between readings, since closing it would end its writer."""
        if self._descriptor is None:
            try:
                flags = os.O_RDONLY | os.O_NONBLOCK
                self._descriptor = os.open(self._path, flags) if self._path else _STANDARD_INPUT
            except OSError as error:
                raise RadioError(f"cannot open {self.name} ({error.strerror}); check it") from None
            widen_pipe(self._descriptor)
        return self._descriptor
