"""Signals as a flag, so that none of them can cut the switching-off short."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

# Ctrl-Z is among them because a suspended trial would leave its transmitter on.
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Stopped(BaseException):
    """A signal has asked the trial to end."""


class Stopper:
    """A context manager for the main thread. `number` is the first signal that came."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._at_once = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN:  # as nohup leaves SIGHUP
                self._before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        self.number = self.number or number
        if self._at_once:
            self._at_once = False
            self.check()

    def check(self) -> None:
        if self.number:
            raise Stopped(f"it received {signal.Signals(self.number).name}")

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """For a call that may block while the transmitter is off: a signal raises inside it."""
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False
