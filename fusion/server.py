"""The main loop of a fusion center. The first node to come makes it live or a replay."""

import time

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.system.systemd import Watchdog
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.messages import Leave, Offer, Refused, Report, Status
from coopsense.fusion.decider import Decider
from coopsense.fusion.inbox import Inbox, Letter
from coopsense.fusion.live import LiveCenter, LiveOptions
from coopsense.fusion.notifier import Notifier
from coopsense.fusion.pace import Pace
from coopsense.fusion.replay import Replay
from coopsense.fusion.status import take_snapshot

SNAPSHOT_INTERVAL_S = 0.5


class _Stopped(Exception):
    pass


class Server:
    def __init__(
        self, listener: Listener, options: LiveOptions, decider: Decider, ledger: Ledger
    ) -> None:
        self._inbox = Inbox(listener)
        self._options = options
        self._decider = decider
        self._ledger = ledger
        self._center = LiveCenter(options, ledger, time.time())
        self._notifier = Notifier(self._center, listener.send)
        decider.add_output(self._notifier)
        self._watchdog = Watchdog()
        self._stopping = False
        self._observed_at = 0.0

    def stop(self) -> None:
        """Make `run` return soon. Safe in a signal handler or another thread."""
        self._stopping = True

    def run(self) -> None:
        try:
            self._serve()
        finally:
            self._decider.finish()
            self._ledger.summarize()

    def _serve(self) -> None:
        center, pace = self._center, Pace(self._ledger, time.monotonic())
        while not (self._stopping or self._decider.done):
            timeout_s = max(center.wake_at() - time.time(), 0.001)
            letters = self._inbox.read(timeout_s)
            if not center.roster.nodes and any(type(message) is Offer for _, message in letters):
                self._replay(letters)
                return
            now = time.time()
            pace.note_read(time.monotonic(), timeout_s, drained=not self._inbox.backlog)
            center.lag_s = pace.lag_s
            self._take(letters, now)
            self._decider.decide(center.close_epochs(now, pace.backlog))
            self._show_life(now)
        self._decider.decide(center.flush())

    def _take(self, letters: list[Letter], now: float) -> None:
        center = self._center
        for route, message in letters:
            try:
                if type(message) is Report:
                    center.take_report(message, now)
                elif type(message) is Status:
                    center.take_status(message, now)
                    self._notifier.note(route, message)
                elif type(message) is Leave:
                    center.roster.leave(message, now)
                else:
                    reason = "this fusion center is live; start another one for the replay"
                    raise Refused("plan", reason, message.id)
            except Refused as refusal:
                if refusal.code in ("joining", "handover"):  # normal, and over in a moment
                    self._ledger.counts[refusal.code] += 1
                else:
                    self._inbox.listener.refuse(route, refusal)

    def _show_life(self, now: float) -> None:
        if not 0 <= now - self._observed_at < SNAPSHOT_INTERVAL_S:
            self._observed_at = now
            self._watchdog.alive()
            self._decider.observe(take_snapshot(self._center, self._ledger.counts, now))

    def _replay(self, letters: list[Letter]) -> None:
        replay = Replay(self._inbox, self._options.nodes or 1, self._ledger, self._replay_idle)
        error: str | None = "it was stopped"
        try:
            self._decider.decide_all(replay.epochs(letters))
            error = None
        except _Stopped:
            pass
        except CoopsenseError as failure:
            error = str(failure)
            raise
        finally:
            replay.finish(error)

    def _replay_idle(self) -> None:
        self._decider.decide_waiting()
        self._show_life(time.time())
        if self._stopping:
            raise _Stopped
