"""A replaying peer: all go through their recordings in step, and none may be lost."""

import time
from collections.abc import Callable

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import NetworkSum
from coopsense.common.wire.consensus import View
from coopsense.common.wire.messages import Leave, Plan, Recording, Report
from coopsense.node.peers.mesh import Mesh
from coopsense.node.peers.messages import Beacon, FromPeer, LinkState
from coopsense.node.peers.peer import BEACON_S, Peer

# Epochs that a peer may be ahead of its sums. It keeps every socket's queue from overflowing.
WINDOW = 16
_STALLED_S = 1.0


class ReplayPeer(Peer):
    live = False
    patience_s = 15.0

    def __init__(
        self,
        mesh: Mesh,
        own: LinkState,
        nodes: int,
        deliver: Callable[[NetworkSum], None],
        ledger: Ledger,
    ) -> None:
        super().__init__(mesh, own, None, deliver, ledger)
        self._wanted = nodes
        self._recordings: tuple[Recording, ...] = ()
        self._next_own = self._next_sum = 0
        self._held = range(2 * WINDOW)
        self._moved_at = time.monotonic()
        self._announced = self._ended = self._free = False
        self._finished: set[str] = set()

    def wait_for_start(self) -> tuple[Recording, ...]:
        """Wait, for as long as it takes, until all peers are there. Returns their recordings."""
        self._wait_until(lambda: self._recordings)
        return self._recordings

    def publish(self, reports: list[Report]) -> None:
        self._queued.extend(reports)
        self._wait_until(lambda: len(self._queued) <= WINDOW)

    def begin(self, plan: Plan) -> None:
        self._plan = plan

    def finish(self) -> None:
        """Pass sums on until the neighbours have all of theirs.

        ZeroMQ drops the unread messages of a connection that closes, so it is not enough that we
        have sent them.
        """
        self._ended = True
        self._wait_until(lambda: self._free)
        time.sleep(BEACON_S)  # and they should hear that we are done, too

    def _check(self, message: FromPeer) -> None:
        if message.id not in self._consensus.view.members:
            return
        if isinstance(message, Leave) and message.error and not self._done:
            raise CoopsenseError(f"peer {message.id} stopped: {message.error}")
        if isinstance(message, Beacon) and message.done:
            self._finished.add(message.id)
        plan = message.plan if isinstance(message, Beacon) else None
        if plan and self._plan and (difference := plan.difference(self._plan)):
            raise CoopsenseError(f"{message.id} cannot be fused with us: {difference}")

    def _advance(self) -> None:
        if not self._recordings:
            self._gather()
            return
        if time.monotonic() - self._moved_at > _STALLED_S:  # a connection may have been remade
            self._moved_at = time.monotonic()
            self._consensus.send_again()
            self._send_shares()
        if self._done:
            own = self._topology.own
            waiting = set(self._consensus.view.neighbours(own.id)) - self._finished
            self._free = waiting.isdisjoint(own.neighbours)
        elif self._plan:
            if not self._announced:  # so that a misfit is seen before any sum is
                self._announced = True
                self._send_beacon(0)
            self._check_neighbours()
            while self._step():
                self._moved_at = time.monotonic()
            self._news |= self._done

    def _gather(self) -> None:
        """Start once the first member has fixed a tree, and all of its nodes are known here."""
        topology = self._topology
        members, own = topology.view.members, topology.own
        if len(members) >= self._wanted and members[0] == own.id and own.tree is None:
            topology.fix_tree()
        for root in topology.reachable():
            names = {root.id, *(child for _, child in root.tree or ())}
            if root.tree is None or not names <= topology.states.keys():
                continue
            if own.id not in names or len(names) != self._wanted:
                raise CoopsenseError(
                    f"{root.id} began a replay with {', '.join(sorted(names))}; "
                    "give all peers the same --nodes, which counts all of them"
                )
            states = [topology.states[name] for name in sorted(names)]
            self._consensus.adopt(View.of({state.id: state.boot for state in states}, root.tree))
            self._recordings = tuple(state.recording for state in states if state.recording)
            return

    def _check_neighbours(self) -> None:
        own = self._topology.own
        for name in self._consensus.view.neighbours(own.id):
            if name not in own.neighbours:
                raise CoopsenseError(
                    f"peer {name} is gone in mid-replay; "
                    "see why it stopped, and start the replay again"
                )

    def _step(self) -> bool:
        """Returns whether an epoch was settled."""
        ended = self._ended  # read first: once it is set, the queue has had its last report
        while self._next_own < self._next_sum + WINDOW and (self._queued or ended):
            self._contribute(self._next_own, ended=not self._queued)
            self._next_own += 1
        self._send_shares()
        total = self._consensus.total(self._next_sum)
        self._done = total is not None and total.ended
        if total is None or self._done:
            return False
        self._settle(self._next_sum, total)
        self._next_sum += 1
        self._held = range(self._next_sum - WINDOW, self._next_sum + 2 * WINDOW)
        self._consensus.keep_only(self._held)
        return True
