"""The output that sends alerts. Each destination has a thread, so none holds up anything else."""

import threading
import time
from collections.abc import Callable, Sequence

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import Outcome
from coopsense.common.text import plural
from coopsense.fusion.alerts.causes import Alert, Causes, alert
from coopsense.fusion.alerts.destinations import Destination
from coopsense.fusion.alerts.outbox import Outbox
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.status import Snapshot

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
_TICK_S = 1.0
_CLOSING_S = 3.0

Say = Callable[[str], None]


def _titles(destinations: Sequence[Destination]) -> list[str]:
    """Even a host's name may be a secret, so they go by their place among the flags."""
    return [f"--alert {number} ({each.shown})" for number, each in enumerate(destinations, 1)]


class _Courier:
    def __init__(self, destination: Destination, title: str, say: Say) -> None:
        self.trouble: str | None = None
        self._destination, self._title, self._say = destination, title, say
        self._outbox = Outbox()
        self._carried = 0  # how many alerts the message under way stands for
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="alerts", daemon=True)
        self._thread.start()

    def post(self, alerts: Sequence[Alert], last: bool = False) -> None:
        with self._changed:
            for each in alerts:
                self._outbox.add(each, time.monotonic())
            self._closing = last
            self._changed.notify()

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - time.monotonic(), 0))
        with self._changed:
            if lost := len(self._outbox) + self._carried:
                self._say(f"{plural(lost, 'alert')} did not reach {self._title}")

    def _run(self) -> None:
        while carried := self._next():
            retry_s = FIRST_RETRY_S
            while cause := self._destination.send(carried):
                trouble = f"cannot send to {self._title}: {cause}"
                if not self.trouble:
                    self._say(f"{trouble}. It is tried again, and detection goes on")
                self.trouble = trouble
                with self._changed:
                    if self._closing:
                        return
                    self._changed.wait_for(lambda: self._closing, retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
            if self.trouble:
                self._say(f"alerts reach {self._title} again")
            self.trouble = None

    def _next(self) -> Alert | None:
        with self._changed:
            while True:
                waiting = len(self._outbox)
                message = self._outbox.take(time.monotonic(), self._closing)
                self._carried = waiting - len(self._outbox)
                if message or self._closing:
                    return message
                self._changed.wait(_TICK_S)


class Alerts(Output):
    def __init__(self, causes: Causes, destinations: Sequence[Destination], say: Say) -> None:
        self._causes = causes
        titled = zip(destinations, _titles(destinations), strict=True)
        self._couriers = [_Courier(destination, title, say) for destination, title in titled]

    @property
    def trouble(self) -> str | None:
        return "; ".join(filter(None, (each.trouble for each in self._couriers))) or None

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        if events:
            self._post(self._causes.heard(events, time.time()))

    def observed(self, snapshot: Snapshot) -> None:
        self._post(self._causes.check(snapshot.nodes, snapshot.time, time.monotonic()))

    def _post(self, alerts: Sequence[Alert]) -> None:
        for courier in self._couriers if alerts else ():
            courier.post(alerts)

    def close(self) -> None:
        last, deadline = list(self._causes.newcomers(time.time())), time.monotonic() + _CLOSING_S
        for courier in self._couriers:
            courier.post(last, last=True)
        for courier in self._couriers:
            courier.join(deadline)


def send_test(destinations: Sequence[Destination], say: Say) -> None:
    test, failures = alert("test", time.time(), "This is a test: alerts from coopsense arrive."), []
    for destination, title in zip(destinations, _titles(destinations), strict=True):
        if cause := destination.send(test):
            failures.append(f"cannot send to {title}: {cause}")
        else:
            say(f"sent a test to {title}")
    if failures:
        raise CoopsenseError(f"{'; '.join(failures)}; check the URL, and that the server runs")
