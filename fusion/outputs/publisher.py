"""Decisions and events on a ZeroMQ PUB socket, each as a topic frame and a JSON frame."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
import zmq

from coopsense.common.channels import MAX_CHANNELS
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Outcome
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.keys import FUSION, KeyFolder
from coopsense.common.wire.listener import Listener, bind
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.records import with_reports
from coopsense.fusion.outputs.transmissions import Announcer
from coopsense.fusion.status import Snapshot

_encode = msgspec.json.Encoder().encode


class _Broadcaster(Listener):
    socket_type = zmq.PUB
    queued_per_peer = 2 * MAX_CHANNELS
    _admitted: frozenset[str] = frozenset()
    _bound = True

    def publish(self, topic: bytes, record: object) -> None:
        """Never blocks: a subscriber whose queue is full misses the message."""
        self._router.send(topic, zmq.SNDMORE)
        self._router.send(_encode(record))

    def check_subscribers(self) -> None:
        self.receive(0)
        trusted = frozenset(self.trusted.names if self.trusted else ())
        # PUB cannot drop one peer, so a revocation drops all, and the trusted ones come back.
        if self._bound and self._admitted - trusted:
            self._router.unbind(str(self.address))
            self._bound = False
        elif not self._bound:
            with suppress(CoopsenseError):  # the port is freed in the background
                bind(self._router, self.address)
                self._bound = True
        self._admitted = trusted


class Publisher(Output):
    def __init__(
        self,
        address: Address,
        keys: KeyFolder | None,
        insecure: bool,
        pfa: float,
        say: Callable[[str], None],
    ) -> None:
        if not (keys or insecure or address.is_loopback):
            raise CoopsenseError(
                f"anyone who can reach {address} could read the decisions; "
                "give --keys (see: coopsense keys --help), or --insecure on a network you trust"
            )
        ledger = Ledger(lambda text: say(f"--publish: {text}"))
        self._socket = _Broadcaster(address, keys, FUSION, insecure, ledger)
        self._pfa = pfa
        self._announcer = Announcer()
        self.address = self._socket.address

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        for outcome in outcomes:
            settings = {"pfa": self._pfa, "epoch_s": outcome.closed.timeline.plan.epoch_s}
            for record in with_reports(outcome):
                self._socket.publish(b"decision", record | settings)
        for event in events:
            self._socket.publish(b"event", event)
        for whole in self._announcer.add(events):
            self._socket.publish(b"transmission", whole)
        self._socket.check_subscribers()

    def observed(self, snapshot: Snapshot) -> None:
        self._socket.check_subscribers()

    def close(self) -> None:
        self._socket.close()
