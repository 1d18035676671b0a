"""A thread that keeps one radio open, and reads it however busy the rest of the node is."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

from coopsense.node.sources.base import Outage
from coopsense.node.sources.radios.driver import Chunk, Driver, RadioError
from coopsense.node.sources.radios.reception import Reception
from coopsense.node.sources.radios.stamping import Run

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 4.0
_HEALTHY_S = 10.0  # a radio that ran for so long starts again from the first retry
_MOST_QUEUED_BYTES = 1 << 25

Event = Run | Outage | Exception


def read_clocks() -> tuple[float, float]:
    """Monotonic time, and what turns it into Unix time. Being preempted is not a clock step."""
    while True:
        before, unix, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < 0.002:
            return after, unix - after


def next_retry_s(last_s: float, was_open_s: float) -> float:
    if was_open_s > _HEALTHY_S:
        return FIRST_RETRY_S
    return max(FIRST_RETRY_S, min(2 * last_s, LONGEST_RETRY_S))


class Keeper:
    """A failure is queued as its `RadioError`, and the radio is then opened again."""

    def __init__(self, driver: Driver, say: Callable[[str], None]) -> None:
        self._driver = driver
        self._say = say
        self._announced = ""
        self._events: deque[Event] = deque()
        self._queued_bytes = 0
        self._ready = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="radio", daemon=True)
        self._thread.start()

    def take(self, timeout_s: float) -> Event | None:
        with self._ready:
            if not self._ready.wait_for(lambda: self._events, timeout_s):
                return None
            if isinstance(event := self._events.popleft(), Run):
                self._queued_bytes -= event.values.nbytes
            return event

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(3)  # a name look-up cannot be interrupted

    def _put(self, event: Event) -> None:
        with self._ready:
            if isinstance(event, Run):
                if self._queued_bytes > _MOST_QUEUED_BYTES:
                    self._events.clear()
                    self._events.append(Outage("this machine cannot keep up; lower --rate"))
                    event, self._queued_bytes = replace(event, joined=False), 0
                self._queued_bytes += event.values.nbytes
            self._events.append(event)
            self._ready.notify()

    def _keep(self) -> None:
        retry_s = 0.0
        while not self._stopping.is_set():
            opened_at = time.monotonic()
            try:
                with closing(self._driver.chunks()) as chunks:
                    try:
                        self._read(chunks)
                    except RadioError as failure:
                        self._put(failure)  # before the closing, which may be slow
            except Exception as bug:
                self._put(bug)
                return
            retry_s = next_retry_s(retry_s, time.monotonic() - opened_at)
            self._stopping.wait(retry_s)

    def _read(self, chunks: Iterable[Chunk | None]) -> None:
        driver = self._driver
        reception = Reception(driver, *read_clocks())
        for chunk in chunks:
            if self._stopping.is_set():
                return
            for event in reception.hear(chunk, *read_clocks()):
                if isinstance(event, Run) and driver.hardware != self._announced:
                    self._announced = driver.hardware
                    self._say(f"{driver.info.name}: {driver.hardware}")
                    if driver.doubt:
                        self._say(f"{driver.info.name}: {driver.doubt}")
                self._put(event)
