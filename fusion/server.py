"""The main loop of a fusion center. The first node to come makes it live or a replay."""

import time

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.system.systemd import Watchdog
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.messages import VERSION, Leave, Offer, Refusal, Refused, Report, Status
from coopsense.fusion.decider import Decider
from coopsense.fusion.inbox import Inbox, Letter
from coopsense.fusion.live import LiveCenter, LiveOptions
from coopsense.fusion.notifier import Notifier
from coopsense.fusion.overload import Overload
from coopsense.fusion.pace import Pace
from coopsense.fusion.replay import Replay
from coopsense.fusion.status import take_snapshot

SNAPSHOT_INTERVAL_S = 0.5
_CURE = "use longer epochs, a faster machine or a second fusion center"
_NO_ROOM = Refusal(VERSION, "overloaded", f"it is overloaded; {_CURE}")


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
        # A message that seems this old cannot be put down to a clock that is still allowed.
        delay_s = max(options.max_offset_s, options.deadline_s / 2)
        self._overload = Overload(delay_s, time.monotonic())
        self._meters = self._read_meters()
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
        overload = self._overload
        while not (self._stopping or self._decider.done):
            timeout_s = max(center.wake_at() - time.time(), 0.001)
            letters = self._inbox.read(timeout_s, overload.admits if overload.quota else None)
            if not center.roster.nodes and any(type(message) is Offer for _, message in letters):
                self._replay(letters)
                return
            now = time.time()
            pace.note_read(time.monotonic(), timeout_s, drained=not self._inbox.listener.backlog)
            center.lag_s = pace.lag_s
            self._take(letters, now)
            self._decider.decide(center.close_epochs(now, pace.backlog))
            self._shed_load()
            self._show_life(now)
        self._decider.decide(center.flush())

    def _take(self, letters: list[Letter], now: float) -> None:
        center, note = self._center, self._overload.note
        for route, message in letters:
            try:
                if type(message) is Report:
                    note(route, message, now - (message.sent or now))
                    center.take_report(message, now)
                elif type(message) is Status:
                    note(route, message, now - message.sent)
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

    def _read_meters(self) -> tuple[float, float, float]:
        return time.monotonic(), self._inbox.listener.waited_s, time.process_time()

    def _shed_load(self) -> None:
        center, overload = self._center, self._overload
        for route in overload.take_untold():
            self._inbox.listener.send(route, _NO_ROOM)
        if not overload.is_due(time.monotonic()):
            return
        before, self._meters = self._meters, self._read_meters()
        span_s, waited_s, cpu_s = (new - old for new, old in zip(self._meters, before, strict=True))
        for message in overload.review(self._meters[0], 1 - waited_s / span_s, cpu_s / span_s):
            center.roster.shed(message)
        if overload.quota:
            if not center.overload:
                self._ledger.say(
                    f"[overloaded] deciding from as many nodes as fit in time; {_CURE}"
                )
            center.overload = f"overloaded: deciding from {overload.serving:,} nodes; {_CURE}"
            self._ledger.counts["overloaded"] += overload.dropped
            overload.dropped = 0
        elif center.overload:
            center.overload = None
            center.roster.end_shedding()
            self._ledger.say("no longer overloaded; every node is heard again")

    def _show_life(self, now: float) -> None:
        if not 0 <= now - self._observed_at < SNAPSHOT_INTERVAL_S * self._center.bulk:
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
