"""A peer's sockets. A connection carries messages both ways, whichever side made it."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.listener import Listener
from coopsense.common.wire.messages import Leave, Message, Refusal, Refused, check_sender
from coopsense.node.peers.messages import MAX_PEERS, FromPeer, decode_from_peer

# A connection that we made, or the listener's way back to one that a neighbour made.
Route = Dialer | bytes


@dataclass(frozen=True)
class PeerAddress:
    address: Address
    name: str | None = None  # whose key it must prove


def parse_peer(text: str) -> PeerAddress:
    """Read `[NAME@]ADDRESS`."""
    name, _, address = text.rpartition("@")
    return PeerAddress(parse_address(address), name or None)


class Mesh:
    """Not thread-safe. A neighbour is a node whose last message was accepted not long ago."""

    def __init__(
        self,
        name: str,
        listen: Address | None,
        peers: Sequence[PeerAddress],
        keys: KeyFolder | None,
        insecure: bool,
        ledger: Ledger,
    ) -> None:
        if keys and (unnamed := [peer.address for peer in peers if not peer.name]):
            raise CoopsenseError(f"with keys a peer needs its name; write --peer NAME@{unnamed[0]}")
        self._name = name
        self._keys = keys
        self._ledger = ledger
        self._heard: dict[str, dict[Route, float]] = {}
        self._told: dict[Dialer, str | None] = {}
        with ExitStack() as stack:
            self.listener = (
                stack.enter_context(closing(Listener(listen, keys, name, insecure, ledger)))
                if listen
                else None
            )
            self._dialers = [
                stack.enter_context(
                    closing(Dialer(LinkSettings(peer.address, name, keys, peer.name or "")))
                )
                for peer in peers
            ]
            self._sockets = stack.pop_all()

    def close(self) -> None:
        self._sockets.close()

    def wait(self, timeout_s: float, doorbell: int) -> None:
        """Wait for a message, or for the file descriptor `doorbell` to be readable."""
        poller = zmq.Poller()
        listening = [polled for polled, _ in self.listener.poller.sockets] if self.listener else []
        for polled in (doorbell, *listening, *(dialer.socket for dialer in self._dialers)):
            poller.register(polled, zmq.POLLIN)
        poller.poll(math.ceil(timeout_s * 1000))

    def receive(self, take: Callable[[FromPeer], None]) -> None:
        """Give `take` each message that has come; it may raise `Refused`."""
        if self.listener:
            for route, data, key_name in self.listener.receive(0):
                try:
                    self._deliver(route, data, key_name, take)
                except Refused as refusal:
                    self.listener.refuse(route, refusal)
        for dialer in self._dialers:
            for data in dialer.receive():
                try:
                    self._deliver(dialer, data, dialer.settings.server or None, take)
                except Refused as refusal:
                    self._ledger.refuse(refusal)
            if dialer.problem and dialer.problem != self._told.get(dialer):
                self._ledger.notice(f"{dialer.problem}. Still trying", time.monotonic())
            self._told[dialer] = dialer.problem

    def _deliver(
        self, route: Route, data: bytes, key_name: str | None, take: Callable[[FromPeer], None]
    ) -> None:
        message = decode_from_peer(data)
        if isinstance(message, Refusal):
            who = route.settings.address if isinstance(route, Dialer) else "a peer"
            self._ledger.count("refused_us", message.code, f"{who} refuses us: {message.reason}")
            return
        check_sender(message, key_name)
        # The listener checks keys on each message; a connection of ours needs the same.
        if isinstance(route, Dialer) and self._keys and not self._keys.trusts(message.id):
            raise Refused("revoked_key", "its key has been revoked", message.id)
        if message.id == self._name:
            reason = "it has our id; give each peer its own --id, and none its own address"
            raise Refused("duplicate_id", reason, message.id)
        if message.id not in self._heard and len(self._heard) >= MAX_PEERS - 1:
            raise Refused("too_many_nodes", f"the limit of {MAX_PEERS} peers is reached")
        take(message)
        if isinstance(message, Leave):
            self._heard.pop(message.id, None)
        else:
            self._heard.setdefault(message.id, {})[route] = time.monotonic()

    def neighbours(self, patience_s: float) -> list[str]:
        """Those heard within `patience_s`. The others are forgotten."""
        since = time.monotonic() - patience_s
        self._heard = {
            name: fresh
            for name, routes in self._heard.items()
            if (fresh := {route: at for route, at in routes.items() if at > since})
        }
        return list(self._heard)

    def send(self, name: str, message: Message) -> None:
        """To one neighbour, always by its oldest connection, so that messages keep their order."""
        if routes := self._heard.get(name):
            self._send(next(iter(routes)), message)

    def broadcast(self, message: Message) -> None:
        """On every connection, also those on which nobody has answered yet."""
        heard = {route for routes in self._heard.values() for route in routes}
        for route in heard.union(self._dialers):
            self._send(route, message)

    def _send(self, route: Route, message: Message) -> None:
        if isinstance(route, Dialer):
            route.send(message)
        elif self.listener:
            self.listener.send(route, message)
