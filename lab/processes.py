"""Running coopsense commands as child processes that end on every way out."""

import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import IO, Self

from coopsense.common.errors import CoopsenseError
from coopsense.common.system.orphans import die_with_parent

_GRACE_S = 3.0


class Child:
    """`remarks` holds its last lines on standard error."""

    def __init__(self, name: str, arguments: Sequence[object], read_output: bool) -> None:
        self.name = name
        self.remarks: deque[str] = deque(maxlen=200)
        self._output: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.process = subprocess.Popen(
            # -P keeps the working folder's files from being imported.
            [sys.executable, "-P", "-m", "coopsense", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if read_output else subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            # The user's site settings are not meant for these processes.
            env={key: text for key, text in os.environ.items() if not key.startswith("COOPSENSE_")},
            # Ctrl-C reaches only the parent, which then ends the children in its own order.
            start_new_session=True,
            preexec_fn=die_with_parent(signal.SIGTERM),
        )
        self._readers = [
            _follow(stream, keep)
            for stream, keep in (
                (self.process.stdout, self._output.put),
                (self.process.stderr, self.remarks.append),
            )
            if stream
        ]

    @property
    def ended(self) -> bool:
        """Whether it has exited and all that it wrote has been collected."""
        return self.process.poll() is not None and not any(r.is_alive() for r in self._readers)

    def read_line(self, timeout_s: float) -> str | None:
        """The next line of its standard output, or None if none comes in time."""
        try:
            return self._output.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def wait_for_remark(self, pattern: str, timeout_s: float = 60.0) -> re.Match[str]:
        """The first match on its standard error, such as the address that it listens on."""
        give_up_at = time.monotonic() + timeout_s
        while True:
            ended = self.ended
            for remark in self.remarks.copy():
                if match := re.search(pattern, remark):
                    return match
            if ended:
                raise self.failure()
            if time.monotonic() > give_up_at:
                raise CoopsenseError(
                    f"{self.name} did not start in {timeout_s:g} s; check this machine's load"
                )
            time.sleep(0.01)

    def failure(self) -> CoopsenseError:
        """The error for a child that has ended before its time."""
        last = self.remarks[-1] if self.remarks else ""
        status = self.process.returncode
        why = f"it was killed by signal {-status}" if status < 0 else last.removeprefix("error: ")
        return CoopsenseError(f"{self.name} stopped: {why or f'exit status {status}'}")


def _follow(stream: IO[str], keep: Callable[[str], None]) -> threading.Thread:
    def read() -> None:
        with stream:
            for line in stream:
                keep(line.rstrip("\n"))

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    return reader


class Children:
    """A context manager. Start children from the thread that holds it."""

    def __init__(self) -> None:
        self._children: list[Child] = []

    def start(self, name: str, *arguments: object, read_output: bool = False) -> Child:
        """Start `coopsense ARGUMENTS`; messages call it `name`."""
        child = Child(name, arguments, read_output)
        self._children.append(child)
        return child

    def check(self) -> None:
        """Raise if a child has failed."""
        for child in self._children:
            if child.ended and child.process.returncode != 0:
                raise child.failure()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        processes = [child.process for child in reversed(self._children)]
        try:
            for process in processes:
                process.terminate()
            give_up_at = time.monotonic() + _GRACE_S
            while time.monotonic() < give_up_at and any(p.poll() is None for p in processes):
                time.sleep(0.01)
        finally:  # a second Ctrl-C lands here
            for process in processes:
                process.kill()
            for process in processes:
                process.wait()
