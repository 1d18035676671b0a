"""A thread that keeps one radio open, and reads it however busy the rest of the node is."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from coopsense.common.units import format_hz, format_seconds
from coopsense.node.radios.driver import Chunk, Driver, RadioError
from coopsense.node.radios.stamping import Run, Stamper
from coopsense.node.sources.base import Outage

SILENCE_S = 2.0
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 4.0
_HEALTHY_S = 10.0  # a radio that ran for so long starts again from the first retry
_UNSETTLED_S = 3.0
_MOST_SLIP_S = 0.5
_CLOCK_STEP_S = 0.02
_MOST_QUEUED_BYTES = 1 << 25

Event = Run | Outage | Exception


def read_clocks() -> tuple[float, float]:
    """Monotonic time, and what turns it into Unix time. Being preempted is not a clock step."""
    while True:
        before, unix, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < 0.002:
            return after, unix - after


class Keeper:
    """A failure is queued as its `RadioError`, and the radio is then opened again."""

    def __init__(self, driver: Driver, say: Callable[[str], None]) -> None:
        assert driver.info.rate_hz
        self._driver = driver
        self._rate_hz = driver.info.rate_hz
        self._say = say
        self._announced = ""
        self._utc_offset_s = read_clocks()[1]
        self._events: deque[Event] = deque()
        self._queued_bytes = 0
        self._broken = False  # whether the next run must be marked as following a break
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
                    self._queued_bytes, self._broken = 0, True
                if self._broken:
                    event, self._broken = replace(event, joined=False), False
                self._queued_bytes += event.values.nbytes
            self._events.append(event)
            self._ready.notify()

    def _keep(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._stopping.is_set():
            opened_at = time.monotonic()
            try:
                self._read()
            except RadioError as failure:
                self._put(failure)
            except Exception as bug:
                self._put(bug)
                return
            if time.monotonic() - opened_at > _HEALTHY_S:
                retry_s = FIRST_RETRY_S
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _read(self) -> None:
        driver = self._driver
        stamper = Stamper(self._rate_hz, driver.dtype, driver.warm_up_s)
        pace = _Pace(driver, self._rate_hz)
        silent_at: float | None = None
        with closing(driver.chunks()) as chunks:
            for chunk in chunks:
                if self._stopping.is_set():
                    return
                now_s, utc_offset_s = read_clocks()
                self._note_clock(utc_offset_s)
                if chunk is None:
                    silent_at = silent_at or now_s + driver.start_timeout_s
                    if now_s > silent_at:
                        raise RadioError(driver.explain_silence())
                    continue
                silent_at = now_s + SILENCE_S
                runs = stamper.stamp(chunk, now_s, utc_offset_s)
                pace.check(chunk, now_s, placed=bool(runs))
                if driver.queues and stamper.timeline.slipped_s > _MOST_SLIP_S:
                    raise RadioError(
                        f"{driver.info.name} has lost samples or fallen behind; "
                        f"if this repeats, {driver.explain_rate(too_fast=False)}"
                    )
                if runs and driver.hardware != self._announced:
                    self._announced = driver.hardware
                    self._say(f"{driver.info.name}: {driver.hardware}")
                for run in runs:
                    self._put(run)

    def _note_clock(self, utc_offset_s: float) -> None:
        step_s, self._utc_offset_s = utc_offset_s - self._utc_offset_s, utc_offset_s
        if abs(step_s) > _CLOCK_STEP_S:
            self._broken = True
            way = "forward" if step_s > 0 else "back"
            self._put(Outage(f"the system clock stepped {way} by {format_seconds(abs(step_s))}"))


class _Pace:
    """Gives up on a stream whose samples keep coming but never fit the rate."""

    def __init__(self, driver: Driver, rate_hz: float) -> None:
        self._driver = driver
        self._rate_hz = rate_hz
        self._since_s: float | None = None
        self._last_s = 0.0
        self._samples = 0.0

    def check(self, chunk: Chunk, now_s: float, placed: bool) -> None:
        paused, self._last_s = now_s - self._last_s > SILENCE_S / 2, now_s
        if placed or paused or self._since_s is None:
            self._since_s, self._samples = now_s, 0
            return
        self._samples += len(chunk.data) / (2 * self._driver.dtype.itemsize) + chunk.lost
        if now_s - self._since_s > _UNSETTLED_S:
            seen_hz = self._samples / (now_s - self._since_s)
            raise RadioError(
                f"{self._driver.info.name} delivers about {format_hz(float(f'{seen_hz:.2g}'))}S/s, "
                f"not a steady {format_hz(self._rate_hz)}S/s; "
                f"{self._driver.explain_rate(too_fast=seen_hz > self._rate_hz)}"
            )
