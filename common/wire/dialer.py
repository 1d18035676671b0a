"""The connecting end of a link: a DEALER socket that keeps trying, and knows why it fails."""

import time
from dataclasses import dataclass

import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.common.wire.keys import FUSION, KeyFolder
from coopsense.common.wire.messages import Message, encode
from coopsense.common.wire.names import Resolver
from coopsense.common.wire.sockets import Socket, monitor_events, pending

RETRY_S = 1.0
HANDSHAKE_S = 5.0
QUIET_S = 2.0  # a live link is dropped when what it sent has had no answer for this long
_NOBLOCK = int(zmq.NOBLOCK)


@dataclass(frozen=True)
class LinkSettings:
    address: Address
    node_id: str
    keys: KeyFolder | None = None
    server: str = FUSION  # whose public key the other end must prove


def watch_link(socket: Socket, heartbeat_s: float) -> None:
    """TCP notices a dead path for free. Heartbeats also notice a dead program behind a live one."""
    socket.tcp_maxrt = round(QUIET_S * 1000)
    socket.heartbeat_ivl = round(heartbeat_s * 1000)
    socket.heartbeat_timeout = round(max(QUIET_S, heartbeat_s) * 1000)


class Dialer:
    """Not thread-safe. `problem` says why there is no connection, once that is known.

    A live link drops a connection that has gone quiet, and queues little, so that stale reports
    are not delivered later. A replay's link is patient, because its reports must all arrive.
    """

    socket_type = zmq.DEALER

    def __init__(self, settings: LinkSettings, live: bool = True, heartbeat_s: float = 0.5) -> None:
        if settings.address.port == 0 or settings.address.host in ("0.0.0.0", "::"):
            raise CoopsenseError(
                f"cannot connect to {settings.address}; give the other machine's name or address "
                "and its port, such as tcp://127.0.0.1:5555"
            )
        self.settings = settings
        self.connected = self.rejected = False
        self.connections = 0  # made so far
        self.problem: str | None = None
        self._live, self._heartbeat_s = live, heartbeat_s
        self._redial_at: float | None = None
        self._resolver = Resolver(settings.address.host)
        self._turn = self._hang_ups = self._last_event = 0
        self._greeted_at = 0.0
        self._curve = self._read_keys()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._dial()

    def _read_keys(self) -> dict[int, str]:
        if not (keys := self.settings.keys):
            return {}
        own = keys.own(self.settings.node_id)
        return {
            zmq.CURVE_SERVERKEY: keys.public(self.settings.server).public,
            zmq.CURVE_PUBLICKEY: own.public,
            zmq.CURVE_SECRETKEY: own.secret or "",
        }

    def _dial(self) -> None:
        self.socket = dealer = self._context.socket(self.socket_type)
        dealer.linger = 500
        dealer.immediate = 1
        dealer.connect_timeout = 1000  # the kernel's own retries soon come many seconds apart
        dealer.handshake_ivl = round(HANDSHAKE_S * 1000)
        dealer.maxmsgsize = 1 << 20
        dealer.sndhwm = 200 if self._live else 2000
        if self._live:
            watch_link(dealer, self._heartbeat_s)
        for option, key in self._curve.items():
            dealer.setsockopt_string(option, key)
        self._prepare(dealer)
        self._monitor = dealer.get_monitor_socket()
        self._host: str | None = None
        self._connect()

    def _connect(self) -> None:
        """Dial one of the host's addresses, as soon as they are known."""
        self._resolver.refresh(time.monotonic())
        where, addresses = self.settings.address, self._resolver.addresses
        if not addresses:
            if failure := self._resolver.failure:
                self.problem = f"cannot find {where.host} ({failure}); check the host name"
        elif self._host is None:
            if self.problem and self.problem.startswith("cannot find"):
                self.problem = None
            self._host = addresses[self._turn % len(addresses)]
            self.socket.ipv6 = ":" in self._host
            try:
                self.socket.connect(str(Address(self._host, where.port)))
            except zmq.ZMQError as error:
                self.problem = f"cannot connect to {where}: {error}; check the address"

    def _prepare(self, socket: Socket) -> None:
        """Where a subclass sets its own options, before each connection."""

    def send(self, message: Message) -> bool:
        """Never blocks. False means that the message was dropped."""
        try:
            self.socket.send(encode(message), _NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self) -> list[bytes]:
        """Bring `connected` and `problem` up to date, and return the messages that have come."""
        return [frames[-1] for frames in self.receive_frames()]

    def receive_frames(self) -> list[list[bytes]]:
        for event in monitor_events(self._monitor):
            self._note(event)
        messages = list(pending(self.socket))
        if self._redial_at is not None and time.monotonic() >= self._redial_at:
            self._redial()
        elif not self.connected:
            self._connect()
        return messages

    def _note(self, event: int) -> None:
        where = self.settings.address
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected, self.problem, self._redial_at = True, None, None
            self.rejected, self._hang_ups = False, 0
            self.connections += 1
            self._resolver.reached()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._rejected(
                f"{where} refuses our key as unknown or revoked; "
                f"on that machine run: coopsense keys add {self.settings.node_id}.public"
            )
        elif event == zmq.EVENT_CONNECTED:
            self._greeted_at = time.monotonic()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._blame_keys()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._note_hang_up()
        elif event == zmq.EVENT_DISCONNECTED and self.connected:
            self.connected, self.problem = False, f"lost the connection to {where}"
        elif event == zmq.EVENT_DISCONNECTED and self._last_event == zmq.EVENT_CONNECTED:
            self._rejected(f"{where} is another kind of ZeroMQ socket; check the port")
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._note_retry()
        self._last_event = event

    def _note_hang_up(self) -> None:
        """A side that dislikes our keys hangs up at once, and does so each time."""
        if time.monotonic() - self._greeted_at > HANDSHAKE_S / 2:
            self._hang_ups = 0
            self.problem = (
                f"{self.settings.address} takes the connection but does not answer; "
                "check whether it is stopped, or its machine too busy"
            )
        else:
            self._hang_ups += 1
            if self._hang_ups > 1:
                self._blame_keys()

    def _note_retry(self) -> None:
        addresses = self._resolver.addresses
        if addresses != [self._host] and self._redial_at is None:  # there is another to try
            self._turn += 1
            self._redial_at = time.monotonic()
        if len(addresses) == 1 or self._turn >= len(addresses):
            self.problem = self.problem or (
                f"cannot reach {self.settings.address}; "
                "check that it runs, its address and firewalls"
            )

    def _blame_keys(self) -> None:
        cure = "if it runs with --keys, so must this side"
        if self._curve:
            cure = f"check that it runs with --keys and that {self.settings.server}.public is its"
        self._rejected(f"the handshake with {self.settings.address} failed; {cure}")

    def _rejected(self, problem: str) -> None:
        self.problem, self.rejected = problem, True
        # ZeroMQ never tries again after a refusal, so a new socket has to.
        if self._redial_at is None:
            self._redial_at = time.monotonic() + RETRY_S

    def _redial(self) -> None:
        self._redial_at = None
        try:
            self._curve = self._read_keys()
        except CoopsenseError as error:
            self.problem = str(error)
        self._hang_up(linger_ms=0)
        self._dial()

    def _hang_up(self, linger_ms: int | None = None) -> None:
        list(monitor_events(self._monitor))  # ZeroMQ would wait for room in a monitor that is full
        self.socket.disable_monitor()
        self._monitor.close(linger=0)
        self.socket.close(linger=linger_ms)

    def close(self) -> None:
        self._hang_up()
        self._context.term()
