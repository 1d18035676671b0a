"""A thread that keeps one radio open, and reads it however busy the rest of the node is."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from coopsense.node.sources.base import Outage, PowerEpochs
from coopsense.node.sources.radios.driver import Chunk, Feed, FeedEnded, RadioError
from coopsense.node.sources.radios.stamping import Run

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 4.0
QUIET_S = 0.9
_HEALTHY_S = 10.0  # a radio that ran for so long starts again from the first retry
_MOST_QUEUED_BYTES = 1 << 25

Data = TypeVar("Data", Run, PowerEpochs)
Heard = TypeVar("Heard", covariant=True)


class Listener(Protocol[Heard]):
    """Makes sense of one connection. It is given the times that `read_clocks` returns."""

    def hear(
        self, chunk: Chunk | None, now_s: float, utc_offset_s: float
    ) -> Sequence[Heard | Outage]: ...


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


def _size(event: object) -> int:
    if isinstance(event, PowerEpochs):
        return event.power.nbytes
    return event.values.nbytes if isinstance(event, Run) else 0


def _after_a_break(event: Any) -> Any:
    return replace(event, joined=False) if isinstance(event, Run) else event


class Keeper(Generic[Data]):
    """A failure is queued as its `RadioError`, and the radio is then opened again."""

    def __init__(
        self,
        feed: Feed,
        listen: Callable[[float, float], Listener[Data]],
        say: Callable[[str], None],
    ) -> None:
        self._feed = feed
        self._listen: Callable[[float, float], Listener[Data]] = listen
        self._say = say
        self._announced = ""
        self._events: deque[Data | Outage | Exception] = deque()
        self._queued_bytes = 0
        self._ready = threading.Condition()
        self._stopping = threading.Event()

    def events(self, patient: bool, pause_s: float = 0) -> Generator[Data | Outage, None, None]:
        """The data, and an `Outage` each second while it is later than its usual `pause_s`.

        Until the radio has worked once, a failure that only other flags can cure is raised, and
        without `patient` so is any other. From then on the radio is reopened for ever.
        """
        name = self._feed.info.name
        outage = Outage(f"{name} is starting")
        worked, wait_s = False, QUIET_S
        thread = threading.Thread(target=self._keep, name="radio", daemon=True)
        thread.start()
        try:
            while True:
                event, wait_s = self._take(wait_s), QUIET_S
                if isinstance(event, Exception):
                    if not isinstance(event, RadioError) or isinstance(event, FeedEnded):
                        raise event
                    if not worked and (event.lasting or not patient):
                        raise event
                    yield (outage := Outage(str(event)))
                elif event is None or isinstance(event, Outage):
                    yield event or outage
                else:
                    worked, wait_s = True, QUIET_S + pause_s
                    outage = Outage(f"the samples of {name} are late or lost")
                    yield event
        finally:
            self._stopping.set()
            thread.join(3)  # a name look-up cannot be interrupted

    def _take(self, timeout_s: float) -> Data | Outage | Exception | None:
        with self._ready:
            if not self._ready.wait_for(lambda: self._events, timeout_s):
                return None
            self._queued_bytes -= _size(self._events[0])
            return self._events.popleft()

    def _put(self, event: Data | Outage | Exception) -> None:
        with self._ready:
            if _size(event) and self._queued_bytes > _MOST_QUEUED_BYTES:
                less = "lower --rate" if isinstance(event, Run) else "sweep with wider bins"
                self._events.clear()
                self._events.append(Outage(f"this machine cannot keep up; {less}"))
                self._queued_bytes = 0
                event = _after_a_break(event)
            self._queued_bytes += _size(event)
            self._events.append(event)
            self._ready.notify()

    def _keep(self) -> None:
        retry_s = 0.0
        while not self._stopping.is_set():
            opened_at = time.monotonic()
            try:
                with closing(self._feed.chunks()) as chunks:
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
        feed, listener = self._feed, self._listen(*read_clocks())
        for chunk in chunks:
            if self._stopping.is_set():
                return
            for event in listener.hear(chunk, *read_clocks()):
                if not isinstance(event, Outage) and feed.hardware != self._announced:
                    self._announced = feed.hardware
                    for remark in filter(None, (feed.hardware, feed.doubt)):
                        self._say(f"{feed.info.name}: {remark}")
                self._put(event)
