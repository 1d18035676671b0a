"""A child process that never outlives its parent, and whose pipes never fill."""

import fcntl
import os
import selectors
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

PIPE_BYTES = 1 << 20
_LONGEST_LINE = 1000
_GRACE_S = 0.5
# The guard's input ends when the parent does, even by SIGKILL, and it then kills its own group.
# A closed pipe would not do: a hung rtl_sdr never writes, and Debian 12's spins on SIGPIPE.
_GUARD = ("/bin/sh", "-c", "read _; kill -s KILL 0")


def widen_pipe(descriptor: int) -> None:
    with suppress(AttributeError, OSError):  # only Linux can, and only up to a limit
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)


class Child:
    def __init__(self, command: Sequence[str]) -> None:
        self._unfinished = b""
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            guard = stack.enter_context(
                subprocess.Popen(
                    _GUARD,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    process_group=0,
                )
            )
            self._group = guard.pid
            self._process = process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                process_group=guard.pid,
            )
            assert process.stdout and process.stderr
            self._output, self._errors = map(stack.enter_context, (process.stdout, process.stderr))
            for pipe in self._output, self._errors:
                self._selector.register(pipe, selectors.EVENT_READ)
            widen_pipe(self._output.fileno())
            self._cleanup = stack.pop_all()

    @property
    def ended(self) -> bool:
        return not self._selector.get_map()

    def read(self, timeout_s: float) -> tuple[bytes, list[str]]:
        """What has come on standard output, and the finished lines of standard error."""
        got = {}
        for key, _ in self._selector.select(timeout_s):
            got[key.fileobj] = os.read(key.fd, PIPE_BYTES)
            if not got[key.fileobj]:
                self._selector.unregister(key.fileobj)
        text = got.get(self._errors, b"") or b"\n" * (self._errors in got)
        *lines, rest = (self._unfinished + text).split(b"\n")
        self._unfinished = rest[:_LONGEST_LINE]
        decoded = (line[:_LONGEST_LINE].decode(errors="replace").strip() for line in lines)
        return got.get(self._output, b""), [line for line in decoded if line]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Ask first, so that the dongle is powered down. A hung child does not listen."""
        with self._cleanup:
            self._process.terminate()
            give_up_at = time.monotonic() + _GRACE_S
            while not self.ended and time.monotonic() < give_up_at:
                self.read(0.05)
            with suppress(OSError):
                os.killpg(self._group, signal.SIGKILL)
            with suppress(subprocess.TimeoutExpired):  # it may be stuck inside the kernel
                self._process.wait(1)
