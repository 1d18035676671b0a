"""A replaying node's link: it sends no faster than the fusion center decides, and drops nothing."""

import threading
import time
from collections.abc import Callable

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.messages import (
    MAX_REASON_LENGTH,
    STATUS_INTERVAL_S,
    VERSION,
    Credit,
    Done,
    Leave,
    Offer,
    Plan,
    Recording,
    Refusal,
    Report,
    Start,
    decode_to_node,
)


class ReplayOver(Exception):
    """The fusion center has all the epochs that it wants."""


class ReplayLink:
    """A thread repeats the offer, so that a node on a slow pipe is not taken for dead.

    It also collects replies, since ZeroMQ drops the unread ones when a connection closes.
    """

    def __init__(
        self, settings: LinkSettings, boot: int, recording: Recording, say: Callable[[str], None]
    ) -> None:
        self._dialer = Dialer(settings, live=False)
        self._offer = Offer(VERSION, settings.node_id, boot, recording)
        self._say = say
        self._told: str | None = None
        self._start: Start | None = None
        self._credit = self._sent = 0
        self._unread: list[bytes] = []
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="link", daemon=True)

    def start(self) -> None:
        self._keeper.start()

    def wait_for_start(self) -> tuple[Recording, ...]:
        """Wait, for as long as it takes, until all nodes are there. Returns their recordings."""
        while self._start is None:
            self._listen()
        return self._start.recordings

    def begin(self, plan: Plan) -> None:
        """Nothing to do: each report carries the plan."""

    def publish(self, reports: list[Report]) -> None:
        for report in reports:
            while report.seq >= self._credit or not self._send(report):
                self._listen()
            self._sent += 1

    def finish(self) -> None:
        """Wait until the fusion center has used every report; that ends in `ReplayOver`."""
        while not self._send(self._leave(None)):
            self._listen()
        while True:
            self._listen()

    def close(self, error: str | None = None) -> None:
        self._stopping.set()
        if self._keeper.is_alive():  # an interrupt may have come before its start
            self._keeper.join()
        self._dialer.send(self._leave(error and error[:MAX_REASON_LENGTH]))
        self._dialer.close()

    def _leave(self, error: str | None) -> Leave:
        return Leave(VERSION, self._offer.id, self._offer.boot, self._sent, error)

    def _send(self, message: Report | Offer | Leave) -> bool:
        with self._lock:
            return self._dialer.send(message)

    def _keep(self) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            wait_s = STATUS_INTERVAL_S if self._send(self._offer) else 0.02
            with self._lock:
                self._unread += self._dialer.receive()

    def _listen(self) -> None:
        with self._lock:
            self._dialer.socket.poll(0 if self._unread else 20)
            replies = [decode_to_node(data) for data in self._unread + self._dialer.receive()]
            self._unread.clear()
        if not replies:
            time.sleep(0.001)  # locks are not fair: let the other thread have its turn
        for reply in replies:
            if isinstance(reply, Start):
                self._start = reply
            elif isinstance(reply, Credit):
                self._credit = max(self._credit, reply.below_seq)
            elif isinstance(reply, Refusal):
                raise CoopsenseError(f"the fusion center refuses this replay: {reply.reason}")
            elif isinstance(reply, Done):
                if reply.error:
                    raise CoopsenseError(f"the fusion center ended the replay: {reply.error}")
                raise ReplayOver
        if (problem := self._dialer.problem) and self._start:
            raise CoopsenseError(f"{problem} in mid-replay; start the replay again on both sides")
        if problem and problem != self._told:
            self._told = problem
            self._say(f"{problem}. Still trying")
