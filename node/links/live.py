"""A live node's link to the fusion center. Sensing never waits for it."""

import math
import random
import threading
import time
from collections.abc import Callable

from msgspec.structs import replace

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.system.saving import unwritable
from coopsense.common.text import plural
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.messages import (
    BACK_OFF_S,
    MAX_REASON_LENGTH,
    VERSION,
    Leave,
    Notice,
    Ping,
    Plan,
    Refusal,
    Report,
    Status,
    Welcome,
    decode_to_node,
)
from coopsense.node.links.statuses import StatusSchedule

TICK_S = 0.1
# A refusal that has not been repeated for this long is over.
_REFUSAL_LASTS_S = 30.0


def heartbeat_s(plan: Plan) -> float:
    """One for ten reports, since each costs the fusion center more than a report does."""
    return min(max(0.5, 10 * (plan.epoch_s or 0)), 10.0)


class LiveLink:
    """A thread tends the connection, so the fusion center hears from a node whose radio hangs.

    That thread calls `on_notice`, which must return at once, for each transmission that the network
    finds on the node's channels.
    """

    def __init__(
        self,
        settings: LinkSettings,
        boot: int,
        plan: Plan,
        say: Callable[[str], None],
        on_notice: Callable[[Notice], None] | None = None,
    ) -> None:
        self._dialer = Dialer(settings, heartbeat_s=heartbeat_s(plan))
        self._id, self._boot, self._plan = settings.node_id, boot, plan
        self._ledger = Ledger(say)
        self._on_notice = on_notice
        self._outage: str | None = None
        self._made = self._undelivered = self._connections = 0
        self._statuses = StatusSchedule(plan, TICK_S)
        self._resume_at = -math.inf
        self._told: str | None = ""
        self._refused_at: dict[str, float] = {}
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="link", daemon=True)

    def start(self) -> None:
        self._keeper.start()

    def publish(self, reports: list[Report]) -> None:
        with self._lock:
            self._outage = None
            self._made += len(reports)
            if time.monotonic() < self._resume_at:
                return
            for report in reports:
                # Stamped anew, lest a wait for the log or the processor look like a slow clock.
                self._undelivered += not self._dialer.send(replace(report, sent=time.time()))
            if reports:
                self._statuses.note_report(time.monotonic())

    def report_outage(self, reason: str) -> None:
        with self._lock:
            self._outage = reason[:MAX_REASON_LENGTH]

    def close(self, error: str | None = None) -> None:
        self._stopping.set()
        if self._keeper.is_alive():  # an interrupt may have come before its start
            self._keeper.join()
        reason = error and error[:MAX_REASON_LENGTH]
        self._dialer.send(Leave(VERSION, self._id, self._boot, self._made, reason))
        self._dialer.close()
        if self._undelivered:
            self._tell(self._loss())

    def _keep(self) -> None:
        while not self._stopping.wait(TICK_S):
            with self._lock:
                self._listen()
                if time.monotonic() >= self._resume_at:
                    self._send_status(time.monotonic())

    def _send_status(self, now: float) -> None:
        asking, problem = self._on_notice is not None, _problem()
        news = (self._outage, problem) if self._outage or asking or problem else None
        if self._statuses.is_due(news, now):
            sender = VERSION, self._id, self._boot, time.time()
            if self._dialer.send(Status(*sender, self._plan, self._outage, asking, problem)):
                self._statuses.note_status(news, now)

    def _loss(self) -> str:
        return f"{plural(self._undelivered, 'report')} could not be sent"

    def _listen(self) -> None:
        replies = self._dialer.receive()
        if self._dialer.connections != self._connections:
            self._connections, self._resume_at = self._dialer.connections, -math.inf
            self._statuses.start_over()
        for reply in map(decode_to_node, replies):
            if isinstance(reply, Refusal):
                now = time.monotonic()
                if now - self._refused_at.get(reply.code, -math.inf) > _REFUSAL_LASTS_S:
                    self._tell(f"the fusion center refuses us: {reply.reason}. Still trying")
                self._refused_at[reply.code] = now
                self._statuses.start_over()
                if reply.code == "overloaded":  # at random, lest all come back at once
                    self._resume_at = now + BACK_OFF_S * random.uniform(1, 2)
            elif isinstance(reply, Notice) and self._on_notice:
                self._on_notice(reply)
        if self._dialer.connected and self._told is not None:
            missed = f"; {self._loss()}" * bool(self._undelivered)
            self._tell(f"connected to {self._dialer.settings.address}{missed}")
            self._told, self._undelivered = None, 0
        elif self._dialer.problem not in (None, self._told):
            self._told = self._dialer.problem
            self._tell(f"{self._told}. Still trying")

    def _tell(self, text: str) -> None:
        self._ledger.notice(text, time.monotonic())


def _problem() -> str | None:
    failures = [f"{path} ({cause})" for path, cause in unwritable.copy().items()]
    return f"cannot write {' or '.join(failures)}"[:MAX_REASON_LENGTH] if failures else None


def probe(settings: LinkSettings, timeout_s: float = 3.0) -> float:
    """Reach the fusion center without joining. Returns how far our clock is ahead of its."""
    dialer = Dialer(settings)
    try:
        give_up_at = time.monotonic() + timeout_s
        asked_at = None
        while time.monotonic() < give_up_at:
            if asked_at is None and dialer.send(Ping(VERSION)):
                asked_at = time.time()
            dialer.socket.poll(20)
            for reply in map(decode_to_node, dialer.receive()):
                if isinstance(reply, Welcome) and asked_at is not None:
                    return (asked_at + time.time()) / 2 - reply.time
                if isinstance(reply, Refusal):
                    raise CoopsenseError(f"the fusion center refuses us: {reply.reason}")
        raise CoopsenseError(
            dialer.problem
            or f"{settings.address} does not answer; check that a fusion center listens there"
        )
    finally:
        dialer.close()
