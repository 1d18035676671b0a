"""Switching a transmitter through the user's own programs. No shell is involved."""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.lab.trials.schedule import level_text

OFF_ATTEMPTS = 3
GRACE_S = 2.0
_POLL_S = 0.002
_SIGNS = {"{level}": 1, "{-level}": -1}


@dataclass(frozen=True)
class Commands:
    """`on` and `off` must end; `run` sends for as long as it runs. Any may be empty."""

    on: tuple[str, ...]
    run: tuple[str, ...]
    off: tuple[str, ...]
    timeout_s: float
    folder: str

    def check_programs(self) -> None:
        for program, *_ in filter(None, (self.on, self.run, self.off)):
            if not shutil.which(os.path.join(self.folder, program) if "/" in program else program):
                raise CoopsenseError(
                    f"cannot run {program!r}: there is no such executable; install it, or give "
                    "its path from the plan's folder, with each argument in quotes of its own"
                )


def takes_level(command: Iterable[str]) -> bool:
    return any(mark in argument for argument in command for mark in _SIGNS)


def mistyped_mark(command: Iterable[str]) -> str | None:
    """Something like `{level}` that is not it. Other braces are the program's own business."""
    marks = (mark for argument in command for mark in re.findall(r"\{[^{}]{1,12}\}", argument))
    alike = (mark for mark in marks if get_close_matches(mark.lower(), _SIGNS, cutoff=0.75))
    return next((mark for mark in alike if mark not in _SIGNS), None)


def with_level(command: Iterable[str], level: float) -> list[str]:
    filled = list(command)
    for mark, sign in _SIGNS.items():
        filled = [argument.replace(mark, level_text(sign * level)) for argument in filled]
    return filled


def end_group(group: int, reap: Callable[[], object] = lambda: None) -> None:
    """End a process group: SIGTERM, so that it can release its radio, and then SIGKILL."""
    for number, wait_s in ((signal.SIGTERM, GRACE_S), (signal.SIGKILL, 0.2)):
        with suppress(ProcessLookupError):
            os.killpg(group, number)
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            reap()
            if not _has_members(group):
                return
            time.sleep(_POLL_S)


def _has_members(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


class CommandSwitch:
    """Each program gets a process group, so that what it starts can be ended with it.

    `started` hears of each group that may transmit.
    """

    def __init__(
        self, commands: Commands, log: Path, started: Callable[[int], None] = lambda group: None
    ) -> None:
        self._commands = commands
        self._log = log
        self._log_start = 0
        self._started = started
        self._sending: list[subprocess.Popen[bytes]] = []
        self._running: subprocess.Popen[bytes] | None = None

    def on(self, level: float, abandoned: Callable[[], bool] = lambda: False) -> None:
        if self._commands.on:
            self._finish("on", self._send("on", self._commands.on, level), abandoned)
        if self._commands.run:
            self._running = self._send("run", self._commands.run, level)

    def check(self) -> None:
        """Raise if the program that should be sending has ended."""
        if self._running and (status := self._running.poll()) is not None:
            self._running = None
            raise CoopsenseError(
                f"the run command ended in mid-burst with status {status}{self._last_words()}; "
                "it must send until it is stopped"
            )
        # The number of an empty group can be given to a stranger, so it is forgotten at once.
        self._sending = [
            process
            for process in self._sending
            if process.poll() is None or _has_members(process.pid)
        ]

    def off(self) -> None:
        """End all that was started to send, then run the off command until it succeeds."""
        problems = []
        self._running = None
        for process in self._sending:
            try:
                end_group(process.pid, process.poll)
            except PermissionError:
                problems.append("the program that sends belongs to another user; avoid sudo there")
        self._sending = []
        for attempt in range(OFF_ATTEMPTS if self._commands.off else 0):
            try:
                # A full disk under the log must not be what keeps the transmitter on.
                logged = attempt < OFF_ATTEMPTS - 1
                self._finish("off", self._start("off", list(self._commands.off), logged))
                return
            except CoopsenseError as error:
                problems.append(str(error))
        if problems:
            raise CoopsenseError(problems[0])

    def _send(self, name: str, command: tuple[str, ...], level: float) -> subprocess.Popen[bytes]:
        process = self._start(name, with_level(command, level))
        self._sending.append(process)
        self._started(process.pid)
        return process

    def _start(self, name: str, command: list[str], logged: bool = True) -> subprocess.Popen[bytes]:
        try:
            with open(self._log if logged else os.devnull, "ab", buffering=0) as log:
                log.write(f"{time.time():.3f} {name} {command!r}\n".encode())
                self._log_start = log.tell()
                return subprocess.Popen(
                    command,
                    cwd=self._commands.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as error:
            raise CoopsenseError(
                f"cannot start the {name} command: {error.filename or self._log}: "
                f"{error.strerror}; check the path and its permissions"
            ) from error

    def _finish(
        self,
        name: str,
        process: subprocess.Popen[bytes],
        abandoned: Callable[[], bool] = lambda: False,
    ) -> None:
        deadline = time.monotonic() + self._commands.timeout_s
        while (status := process.poll()) is None:
            if time.monotonic() > deadline or abandoned():
                with suppress(PermissionError):
                    end_group(process.pid, process.poll)
                raise CoopsenseError(
                    f"the {name} command did not end within {self._commands.timeout_s:g} s; raise "
                    "[transmitter] timeout, or give a program that sends until stopped as run"
                )
            time.sleep(_POLL_S)
        if status:
            raise CoopsenseError(
                f"the {name} command failed with status {status}{self._last_words()}; "
                "try it by hand in the plan's folder"
            )

    def _last_words(self) -> str:
        with suppress(OSError, IndexError), self._log.open("rb") as log:
            log.seek(max(self._log_start, log.seek(0, os.SEEK_END) - 200))
            return f" ({log.read(200).decode(errors='replace').strip().splitlines()[-1]})"
        return ""
