"""What live and replaying peers share: a thread that tends the mesh and runs the consensus."""

import math
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from coopsense.common.ledger import Ledger
from coopsense.common.results import NetworkSum
from coopsense.common.wire.consensus import Consensus, Contribution, Share
from coopsense.common.wire.messages import (
    MAX_REASON_LENGTH,
    VERSION,
    Leave,
    Plan,
    Refused,
    Report,
)
from coopsense.node.peers.mesh import Mesh
from coopsense.node.peers.messages import Beacon, FromPeer, LinkState, Partial
from coopsense.node.peers.topology import Topology

BEACON_S = 0.25
_TICK_S = 0.05


class Peer(ABC):
    """The sensing thread only queues reports, so a peer whose radio hangs still passes sums on.

    `deliver` is given each epoch's sum, in order, from the peer's own thread.
    """

    live: bool
    patience_s: float  # how long a neighbour may be silent

    def __init__(
        self,
        mesh: Mesh,
        own: LinkState,
        plan: Plan | None,
        deliver: Callable[[NetworkSum], None],
        ledger: Ledger,
    ) -> None:
        self.shares_sent = self.beacons_sent = 0
        self._mesh = mesh
        self._plan = plan
        self._deliver = deliver
        self._ledger = ledger
        self._topology = Topology(own, ledger)
        self._consensus = Consensus(own.id, self._topology.view)
        self._queued: deque[Report] = deque()
        self._own_reports: dict[int, Report] = {}
        self._held = range(0)  # the epochs whose shares are of use
        self._beacon_at = -math.inf
        self._news = self._done = False
        self._failure: BaseException | None = None
        self._stopping = False
        self._progress = threading.Event()
        self._doorbell, self._button = os.pipe()
        for end in (self._doorbell, self._button):
            os.set_blocking(end, False)
        self._thread = threading.Thread(target=self._run, name="peer", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self, error: str | None = None) -> None:
        self._stopping = True
        self._ring()
        if self._thread.is_alive():  # an interrupt may have come before its start
            self._thread.join()
        own = self._topology.own
        self._mesh.broadcast(
            Leave(VERSION, own.id, own.boot, 0, error and error[:MAX_REASON_LENGTH])
        )
        os.close(self._doorbell)
        os.close(self._button)

    @abstractmethod
    def _check(self, message: FromPeer) -> None:
        """Raise `Refused` for a message that is not to be used."""

    @abstractmethod
    def _advance(self) -> None:
        """Adopt a view, contribute what is due, and deliver what is settled."""

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._button, b"!")

    def _wait_until(self, condition: Callable[[], object]) -> None:
        """For the sensing thread. An error in the peer's thread is raised here."""
        self._ring()
        while True:
            self._progress.clear()
            if self._failure:
                raise self._failure
            if condition():
                return
            self._progress.wait(_TICK_S)

    def _run(self) -> None:
        try:
            while not self._stopping:
                self._mesh.wait(_TICK_S, self._doorbell)
                with suppress(BlockingIOError):
                    os.read(self._doorbell, 4096)
                self._mesh.receive(self._take)
                self._topology.set_neighbours(self._mesh.neighbours(self.patience_s))
                self._news |= self._topology.update(time.monotonic())
                self._advance()
                self._send_beacon(_TICK_S if self._news else BEACON_S)
                self._progress.set()
        except BaseException as failure:
            self._failure = failure

    def _take(self, message: FromPeer) -> None:
        if isinstance(message, Beacon) and (message.sent is not None) != self.live:
            reason = "live peers and recordings cannot be mixed; run them apart"
            raise Refused("plan", reason, message.id)
        self._check(message)
        if isinstance(message, Beacon):
            self._topology.learn(message.states, time.monotonic())
        elif isinstance(message, Partial) and message.epoch in self._held:
            self._consensus.receive(message.id, message.epoch, message.view, message.share())

    def _send_beacon(self, interval_s: float) -> None:
        if (now := time.monotonic()) - self._beacon_at >= interval_s:
            self._beacon_at, self._news = now, False
            own, states = self._topology.own, self._topology.reachable()
            sent = time.time() if self.live else None
            beacon = Beacon(VERSION, own.id, own.boot, sent, self._plan, states, self._done)
            self._mesh.broadcast(beacon)
            self.beacons_sent += len(own.neighbours)

    def _contribute(self, epoch: int, ended: bool = False) -> None:
        """Our report if it is next in the queue. Without one, we still pass the others' on."""
        assert self._plan
        if self._queued and self._queued[0].epoch == epoch:
            report = self._own_reports[epoch] = self._queued.popleft()
            own = Contribution(report.statistic, report.flags, flag_channels=report.flag_channels)
        else:
            own = Contribution([None] * (len(self._plan.channels) or 1), ended=ended)
        self._consensus.contribute(epoch, own)

    def _send_shares(self) -> None:
        own, digest = self._topology.own, self._consensus.view.digest
        for name, epoch, share in self._consensus.outgoing():
            self._mesh.send(name, Partial.of(own, epoch, digest, share))
            self.shares_sent += 1

    def _settle(self, epoch: int, total: Share | None) -> None:
        view, report = self._consensus.view, self._own_reports.pop(epoch, None)
        self._deliver(
            NetworkSum(
                epoch,
                total.sums if total else None,
                [view.names(terms) for terms in total.terms] if total else [],
                sorted(self._topology.states if self.live else view.members),
                [total.flags_at(index) for index in range(len(total.sums))] if total else [],
                {report.id: report} if report else {},
            )
        )
