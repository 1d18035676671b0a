"""The listening end of a link: a ROUTER socket that checks keys and counts what it turns away."""

import math
import resource
import time
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils import z85

from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.common.wire.keys import Key, KeyFolder, TrustedKeys
from coopsense.common.wire.messages import VERSION, Message, Refusal, Refused, encode
from coopsense.common.wire.names import look_up
from coopsense.common.wire.sockets import Socket, monitor_events

# ZeroMQ cuts the connection at a larger frame, before anyone can see or count it. Frames between
# the message limit and this one are refused with a reason.
MAX_FRAME_BYTES = 4 << 20
BATCH = 2000
_NOBLOCK = int(zmq.NOBLOCK)
_ZERO_COPY_RECV = 10  # an option of the context that pyzmq has no name for

# The way back to the sender, its message, and the name of its key.
Received = tuple[bytes, bytes, str | None]
Admits = Callable[[bytes], bool]  # by route


def bind(listening: Socket, address: Address) -> Address:
    """Bind a socket, and return the address with the port that it got."""
    try:
        # ZeroMQ takes no host name here.
        host = look_up(address.host)[0]
        listening.ipv6 = ":" in host
        listening.bind(str(Address(host, address.port)))
    except (zmq.ZMQError, OSError) as error:
        raise address.cannot_listen(error.errno) from error
    return parse_address(listening.getsockopt_string(zmq.LAST_ENDPOINT))


def _allow_many_connections() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class Listener:
    """With a key folder, it speaks CURVE as `name` and hears only the keys in that folder."""

    socket_type = zmq.ROUTER
    queued_per_peer = 100

    def __init__(
        self, address: Address, keys: KeyFolder | None, name: str, insecure: bool, ledger: Ledger
    ) -> None:
        if not (keys or insecure or address.is_loopback):
            raise CoopsenseError(
                f"anyone who can reach {address} could send false reports; "
                "give --keys (see: coopsense keys --help), or --insecure on a network you trust"
            )
        own_key = keys.own(name) if keys else None
        self._ledger = ledger
        self.backlog = False  # whether more was waiting than the last call could take
        self.waited_s = 0.0  # in all, for messages
        self.trusted = TrustedKeys(keys, self._unreadable_key) if keys else None
        self._refreshed_at = self._rescanned_at = -math.inf
        self._refused_at: dict[bytes, float] = {}
        _allow_many_connections()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        # Or each unread message holds on to a whole buffer of 8 kB, and a backlog takes gigabytes.
        with suppress(zmq.ZMQError):
            self._context.set(_ZERO_COPY_RECV, 0)
        # The handler must exist before the bind: without one, CURVE accepts every key.
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self._router = self._make_router(own_key)
        self._monitor = self._router.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        )
        self.poller = zmq.Poller()
        for polled in (self._router, self._zap, self._monitor):
            self.poller.register(polled, zmq.POLLIN)
        try:
            self.address = bind(self._router, address)
        except CoopsenseError:
            self.close()
            raise

    def _make_router(self, key: Key | None) -> Socket:
        router = self._context.socket(self.socket_type)
        router.linger = 300
        router.backlog = 4096
        router.maxmsgsize = MAX_FRAME_BYTES
        router.sndhwm = self.queued_per_peer
        # Frees the connections of nodes that vanished. ZeroMQ's own heartbeats would cut the
        # links of a receiver whose queue is full.
        router.tcp_keepalive = 1
        router.tcp_keepalive_idle = 30
        router.tcp_keepalive_intvl = 10
        if key and key.secret:
            router.curve_server = True
            router.curve_secretkey = key.secret.encode()
            router.zap_domain = b"coopsense"
        return router

    def receive(self, timeout_s: float, admits: Admits | None = None) -> list[Received]:
        """Wait for messages, and take up to `BATCH`. Those that it `admits` are returned."""
        began, self.backlog = time.monotonic(), False
        ready = dict(self.poller.poll(math.ceil(max(timeout_s, 0) * 1000)))
        now = time.monotonic()
        self.waited_s += now - began
        if now - self._refreshed_at >= 0.5:
            self._refreshed_at = now
            self._refused_at = {route: at for route, at in self._refused_at.items() if now - at < 1}
            if self.trusted:
                self.trusted.refresh()
        if self._zap in ready:
            self._check_key(now)
        if self._monitor in ready:
            self._count_failed_handshakes()
        return self._drain(admits) if self._router in ready else []

    def _drain(self, admits: Admits | None) -> list[Received]:
        received: list[Received] = []
        recv = self._router.recv
        names = self.trusted.names if self.trusted else None
        name = None
        for _ in range(BATCH):
            try:
                route = recv(_NOBLOCK)
            except zmq.Again:
                break
            frame = recv(0, False)
            if frame.more:
                while recv(0, False).more:
                    pass
                self.refuse(route, Refused("malformed", "it has several frames; send one"))
            # Revoking a key does not cut its connection, so each message is checked.
            elif names is not None and (name := names.get(str(frame.get("User-Id")))) is None:
                reason = "its key has been revoked; make a new one with: coopsense keys make"
                self.refuse(route, Refused("revoked_key", reason))
            elif admits is None or admits(route):
                received.append((route, frame.bytes, name))
        else:
            self.backlog = True
        return received

    def send(self, route: bytes, message: Message) -> None:
        """Never blocks: what a peer cannot take is dropped."""
        self._router.send_multipart([route, encode(message)])

    def refuse(self, route: bytes, refusal: Refused) -> None:
        """Count a refusal, and tell the sender why, about once a second at most."""
        self._ledger.refuse(refusal)
        if route not in self._refused_at:
            self._refused_at[route] = time.monotonic()
            self.send(route, Refusal(VERSION, refusal.code, str(refusal)))

    def _check_key(self, now: float) -> None:
        """Answer one ZAP request (ZeroMQ RFC 27). The public key becomes the User-Id."""
        version, request, _, address, _, _, *credentials = self._zap.recv_multipart()
        key = z85.encode(credentials[0]).decode() if credentials else ""
        if self.trusted and key not in self.trusted.names and now - self._rescanned_at > 1:
            self._rescanned_at = now
            self.trusted.refresh(force=True)
        known = self.trusted is not None and key in self.trusted.names
        if not known:
            self._ledger.count(
                "unknown_key",
                key,
                f"refused {address.decode()}: its key {key} is unknown or revoked; "
                "trust it with: coopsense keys add NAME.public",
            )
        self._zap.send_multipart(
            [version, request, b"200" if known else b"400", b"", key.encode(), b""]
        )

    def _count_failed_handshakes(self) -> None:
        for event in monitor_events(self._monitor):
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                explanation = (
                    "a connection failed its handshake; it is not a coopsense node, "
                    "or only one side has --keys, or it has the wrong public key for this side"
                )
                self._ledger.count("handshake", None, explanation)
            else:
                explanation = (
                    "a connection was given up before its handshake was over; "
                    "one side was stalled or stopped, or the other is not a coopsense node"
                )
                self._ledger.count("hung_up", None, explanation)

    def _unreadable_key(self, explanation: str) -> None:
        self._ledger.count("unreadable_key", explanation, explanation)

    def close(self) -> None:
        self._router.disable_monitor()
        self._context.destroy()
