"""A live peer: epochs follow the clock, and the network may change at any time."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from coopsense.common.epochs import MAX_FILLED_GAP, epoch_at
from coopsense.common.ledger import Ledger
from coopsense.common.results import NetworkSum
from coopsense.common.text import plural
from coopsense.common.wire.clocks import ClockOffset
from coopsense.common.wire.messages import Leave, Plan, Refused, Report
from coopsense.node.peers.mesh import Mesh
from coopsense.node.peers.messages import MAX_PEERS, Beacon, FromPeer, LinkState
from coopsense.node.peers.peer import Peer


class LivePeer(Peer):
    """A sum that is not complete `deadline_s` after its epoch's end is unknown.

    A peer waits half of that for its own report, and a neighbour may be silent for as long. The
    other half is left for the sums to travel, or to be made again without a dead neighbour.
    """

    live = True

    def __init__(
        self,
        mesh: Mesh,
        own: LinkState,
        plan: Plan,
        deadline_s: float,
        deliver: Callable[[NetworkSum], None],
        ledger: Ledger,
    ) -> None:
        super().__init__(mesh, own, plan, deliver, ledger)
        assert plan.epoch_s
        self.patience_s = max(deadline_s / 2, 1.0)
        self._epoch_s = plan.epoch_s
        self._deadline_s = min(deadline_s, plan.epoch_s * MAX_FILLED_GAP / 2)
        self._no_data = True
        self._last_published = -1
        self._fitting: set[str] = set()
        self._clocks: dict[str, ClockOffset] = {}
        self._start_at(time.time())

    def publish(self, reports: list[Report]) -> None:
        self._queued.extend(reports)
        self._no_data = False
        self._last_published = reports[-1].epoch if reports else self._last_published
        self._wait_until(lambda: True)

    def report_outage(self, reason: str) -> None:
        self._no_data = True
        self._wait_until(lambda: True)

    def close(self, error: str | None = None) -> None:
        """Stay until the epochs that we are in are settled, for our neighbours' sake too."""
        give_up_at = time.monotonic() + self._deadline_s
        with suppress(OSError, KeyboardInterrupt):
            self._wait_until(
                lambda: self._next_sum > self._last_published or time.monotonic() > give_up_at
            )
        super().close(error)

    def _start_at(self, now: float) -> None:
        # Neighbours that meet us now still need our empty share of the epochs that they have open.
        self._next_own = epoch_at(now - self._deadline_s, self._epoch_s)
        self._next_sum = epoch_at(now, self._epoch_s)
        self._own_reports.clear()
        self._consensus.keep_only(range(0))

    def _check(self, message: FromPeer) -> None:
        if isinstance(message, Beacon):
            assert self._plan and message.sent is not None
            self._fitting.discard(message.id)
            self._check_clock(message.id, message.sent)
            if difference := (message.plan or Plan(True, None)).difference(self._plan):
                raise Refused("plan", difference, message.id)
            self._fitting.add(message.id)
        elif message.id not in self._fitting and not isinstance(message, Leave):
            raise Refused("plan", "its sums are not used while its beacons do not fit", message.id)

    def _check_clock(self, name: str, sent: float) -> None:
        now = time.time()
        if len(self._clocks) > 2 * MAX_PEERS:
            self._clocks.clear()
        clock = self._clocks.setdefault(name, ClockOffset(now))
        if abs(offset_s := clock.note(sent, now)) > self.patience_s / 2:
            if clock.may_be_delay(now):
                reason = "its messages are delayed, so its clock cannot be checked yet"
                raise Refused("joining", reason, name)
            reason = f"its clock is {offset_s:+.2f} s from ours; synchronise both, with chrony"
            raise Refused("clock", reason, name)

    def _advance(self) -> None:
        now = time.time()
        current = epoch_at(now, self._epoch_s)
        reach = math.ceil(self._deadline_s / self._epoch_s) + 1
        if not -reach <= current - self._next_sum <= MAX_FILLED_GAP:
            explanation = "this machine's clock has moved; epoch numbers go on from the new time"
            self._ledger.count("clock_step", str(now), explanation)
            self._start_at(now)
        self._follow_view()
        self._contribute_due(now, current + reach)
        self._send_shares()
        while self._next_sum < self._next_own:
            total = self._consensus.total(self._next_sum)
            if total is None and now < (self._next_sum + 1) * self._epoch_s + self._deadline_s:
                break
            self._settle(self._next_sum, total)
            self._next_sum += 1
        # A settled epoch is held on, in case a neighbour must sum it again under a new view.
        self._held = range(current - reach - 1, current + reach)
        self._consensus.keep_only(self._held)

    def _follow_view(self) -> None:
        view, before = self._topology.view, self._consensus.view
        if view.digest != before.digest:
            self._fitting.intersection_update(self._topology.own.neighbours)
            self._consensus.adopt(view)
            if view.members != before.members:
                count = plural(len(view.members), "node")
                self._ledger.notice(f"the network now has {count}", time.monotonic())

    def _contribute_due(self, now: float, horizon: int) -> None:
        while True:
            while self._queued and not self._next_own <= self._queued[0].epoch <= horizon:
                if self._queued.popleft().seq > 0:
                    explanation = "a report of ours missed its sum; check the load, or --deadline"
                    self._ledger.count("late", None, explanation)
            wait_s = 0 if self._no_data else self._deadline_s / 2
            if not self._queued and now < (self._next_own + 1) * self._epoch_s + wait_s:
                return
            self._contribute(self._next_own)
            self._next_own += 1
