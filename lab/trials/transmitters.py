"""The ways to switch a transmitter: the user's commands, a person, or the emulator's port."""

import json
import os
import subprocess
import sys
import termios
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.lab.emulator.control import EmulatorControl
from coopsense.lab.trials.commands import Commands, CommandSwitch, end_group
from coopsense.lab.trials.journal import Signal
from coopsense.lab.trials.keeper import STILL_ON
from coopsense.lab.trials.lines import LineReader
from coopsense.lab.trials.schedule import Step, level_text

# How far a burst may run over before the keeper takes the trial for frozen.
OVERRUN_S = 5.0

# Called while a switch is waited for. It takes a few milliseconds, and raises to end the trial.
Idle = Callable[[], None]


class Transmitter(ABC):
    kind: Literal["commands", "prompt", "emulator"]

    @abstractmethod
    def switch(self, step: Step, idle: Idle) -> float:
        """Switch to the step's level, and return the monotonic time at which that was done."""

    def signals(self, declared: Signal) -> list[Signal]:
        """What is sent, given what the plan says of it. Called once, before the first switch."""
        return [declared]

    def check(self) -> None:  # noqa: B027
        """Raise if it is known to have left the state that it was switched to."""

    @abstractmethod
    def close(self) -> None:
        """Switch it off, from whatever state. Raises if it may still be on."""


class CommandTransmitter(Transmitter):
    """The trial's side of the keeper (keeper.py), which does the switching."""

    kind = "commands"

    def __init__(self, commands: Commands, log: Path) -> None:
        self._commands, self._log = commands, log
        self._groups: list[int] = []
        self._error = ""
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "coopsense.lab.trials.keeper"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of the terminal's reach
        )
        assert self._keeper.stdin and self._keeper.stdout
        self._requests, self._pipe = self._keeper.stdin, self._keeper.stdout
        self._replies = LineReader(self._pipe.fileno())
        self._ask([asdict(commands), str(log)])

    def switch(self, step: Step, idle: Idle) -> float:
        self._ask([step.level, step.hold_s + OVERRUN_S])
        while (done := self._done()) is None:
            idle()
        if step.level is None:
            self._groups.clear()
        return done

    def check(self) -> None:
        self._done()

    def close(self) -> None:
        self._requests.close()
        with self._pipe, suppress(EOFError):
            while self._reply(1.0):
                pass
            _ring("Switching the transmitter off; please wait.")
            while True:  # every command has a time limit, so the keeper ends
                self._reply(None)
        if (status := self._keeper.wait()) == 0:
            return
        if status == STILL_ON:
            raise CoopsenseError(self._error)
        for group in self._groups:  # the keeper was killed, so its work is done here
            end_group(group)
        CommandSwitch(self._commands, self._log).off()

    def _ask(self, request: list[Any]) -> None:
        with suppress(BrokenPipeError):  # the replies will tell why
            self._requests.write(json.dumps(request).encode() + b"\n")

    def _reply(self, timeout_s: float | None) -> dict[str, Any]:
        reply: dict[str, Any] = json.loads(self._replies.read(timeout_s) or "{}")
        if "group" in reply:
            self._groups.append(reply["group"])
        self._error = reply.get("error", self._error)
        return reply

    def _done(self) -> float | None:
        try:
            reply = self._reply(0)
        except EOFError:
            raise CoopsenseError(
                "the process that runs the transmitter's commands was killed; run the trial again"
            ) from None
        if "error" in reply:
            raise CoopsenseError(reply["error"])
        return reply.get("done")


class PromptTransmitter(Transmitter):
    kind = "prompt"

    def __init__(self, unit: str, answers: int = 0) -> None:
        self._unit, self._descriptor = unit, answers
        self._answers = LineReader(answers)
        self._may_be_on = False

    def switch(self, step: Step, idle: Idle) -> float:
        if os.isatty(self._descriptor):  # an Enter pressed early must not confirm this switch
            with suppress(termios.error):
                termios.tcflush(self._descriptor, termios.TCIFLUSH)
        state = "OFF" if step.level is None else f"ON at {level_text(step.level, self._unit)}"
        self._may_be_on |= step.level is not None
        _ring(f"Switch the transmitter {state}, then press Enter.")
        try:
            while self._answers.read(0) is None:
                idle()
        except (EOFError, OSError):
            raise CoopsenseError(
                "nobody can answer the prompt, as standard input has ended; use a terminal"
            ) from None
        self._may_be_on = step.level is not None
        return time.monotonic()

    def close(self) -> None:
        if self._may_be_on:
            _ring("Switch the transmitter OFF now. The trial has ended.")
            raise CoopsenseError("only you can switch it")


class EmulatedTransmitter(Transmitter):
    """A level is transmitter 0's SNR in dB. Others that start off go along, at their own SNR."""

    kind = "emulator"

    def __init__(self, control: EmulatorControl) -> None:
        self._control = control
        self._along: list[int] = []
        self._may_be_on = False

    def signals(self, declared: Signal) -> list[Signal]:
        states = self._control.status().transmitters
        self._along = [each.transmitter for each in states[1:] if not (each.on or each.cycle_s)]
        return [
            Signal(
                each.frequency_hz,
                0 if each.carrier else each.width_hz,
                each.route,
                switched=each.transmitter in (0, *self._along),
            )
            for each in states
        ] or [declared]

    def switch(self, step: Step, idle: Idle) -> float:
        if step.level is None:
            self._off()
        else:
            self._may_be_on = True
            self._control.on(step.level)
            for index in self._along:
                self._control.on(transmitter=index)
        return time.monotonic()

    def close(self) -> None:
        if self._may_be_on:
            self._off()

    def _off(self) -> None:
        for index in (0, *self._along):
            self._control.off(index)
        self._may_be_on = False


def _ring(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{chr(7) if os.isatty(2) else ''}{printable(message)}\n".encode())
