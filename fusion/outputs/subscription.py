"""The other end of `fusion --publish`: its decisions and events as Python objects."""

import math
import os
import time
import weakref
from collections import deque
from numbers import Real
from pathlib import Path
from typing import Generic, Literal, Self, TypeVar, cast, overload

import msgspec
import zmq

from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import Decision
from coopsense.common.wire.addresses import parse_address
from coopsense.common.wire.dialer import Dialer, LinkSettings
from coopsense.common.wire.keys import KeyFolder
from coopsense.common.wire.messages import DECODE_ERRORS
from coopsense.common.wire.sockets import Socket

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
CONNECT_S = 5.0
_TICK_S = 0.05
_TOPICS = {None: b"", "decisions": b"decision", "events": b"event"}
_DECODERS: "dict[bytes, msgspec.json.Decoder[Decision | Event]]" = {
    b"decision": msgspec.json.Decoder(Decision),
    b"event": msgspec.json.Decoder(Event),
}

Item = TypeVar("Item", bound=Decision | Event, covariant=True)
Folder = str | os.PathLike[str] | None


class _Timeout(CoopsenseError, TimeoutError):
    """Callers may catch it as either."""


class _Subscriber(Dialer):
    socket_type = zmq.SUB

    def __init__(self, settings: LinkSettings, topic: bytes) -> None:
        self._topic = topic
        # Heartbeats would cut the link of a reader that pauses, and lose what it has not read.
        super().__init__(settings, live=False)

    def _prepare(self, socket: Socket) -> None:
        socket.linger = socket.immediate = 0
        socket.maxmsgsize = 64 << 20  # a decision holds every node's report
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 2
        socket.subscribe(self._topic)


class Subscription(Generic[Item]):
    """An iterator, and a context manager that closes it. Use it from one thread."""

    def __init__(self, settings: LinkSettings, topic: bytes, timeout_s: float | None) -> None:
        self._link = _Subscriber(settings, topic)
        self._closer = weakref.finalize(self, self._link.close)
        self._timeout_s = math.inf if timeout_s is None else timeout_s
        self._unread: deque[list[bytes]] = deque()
        try:
            self._connect()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        give_up_at = time.monotonic() + self._timeout_s
        while self._closer.alive:
            if not self._unread:
                self._listen(min(_TICK_S, give_up_at - time.monotonic()))
            if self._unread:
                if (item := self._decode(self._unread.popleft())) is not None:
                    return cast(Item, item)
            elif time.monotonic() >= give_up_at:
                why = self._link.problem or "check that it has nodes, or raise timeout"
                where = self._link.settings.address
                raise _Timeout(f"nothing came from {where} for {self._timeout_s:g} s: {why}")
        raise StopIteration

    def close(self) -> None:
        self._closer()

    def _connect(self) -> None:
        patience_s = CONNECT_S if self._timeout_s == math.inf else max(self._timeout_s, 1.0)
        give_up_at = time.monotonic() + patience_s
        while not self._link.connected:
            if time.monotonic() > give_up_at:
                problem = self._link.problem or f"{self._link.settings.address} does not answer"
                raise _Timeout(f"{problem}. It must be the address of 'coopsense fusion --publish'")
            self._listen(0.01)

    def _listen(self, wait_s: float) -> None:
        self._link.socket.poll(math.ceil(max(wait_s, 0) * 1000))
        self._unread += self._link.receive_frames()
        if self._link.rejected and not self._unread:
            raise CoopsenseError(
                f"{self._link.problem}. It must be the address of 'coopsense fusion --publish'"
            )

    def _decode(self, frames: list[bytes]) -> Decision | Event | None:
        """None for a topic of a later release."""
        if (decoder := _DECODERS.get(frames[0])) is None:
            return None
        try:
            return decoder.decode(frames[-1])
        except DECODE_ERRORS as error:
            raise CoopsenseError(
                f"{self._link.settings.address} sent a message that cannot be read ({error}); "
                "give the address of 'coopsense fusion --publish'"
            ) from None


@overload
def subscribe(
    address: str = ...,
    *,
    only: Literal["decisions"],
    timeout: float | None = ...,
    keys: Folder = ...,
    id: str | None = ...,
) -> Subscription[Decision]: ...
@overload
def subscribe(
    address: str = ...,
    *,
    only: Literal["events"],
    timeout: float | None = ...,
    keys: Folder = ...,
    id: str | None = ...,
) -> Subscription[Event]: ...
@overload
def subscribe(
    address: str = ...,
    *,
    only: None = ...,
    timeout: float | None = ...,
    keys: Folder = ...,
    id: str | None = ...,
) -> Subscription[Decision | Event]: ...
def subscribe(
    address: str = DEFAULT_ADDRESS,
    *,
    only: Literal["decisions", "events"] | None = None,
    timeout: float | None = None,
    keys: Folder = None,
    id: str | None = None,
) -> Subscription[Decision | Event]:
    """Follow a fusion center that runs with `--publish ADDRESS`, from now on.

    It returns once it is connected, and connects again by itself after a restart. Iterating gives
    each `Decision` and `Event`, or `only` one kind. If nothing comes for `timeout` seconds, the
    error is both a `CoopsenseError` and a `TimeoutError`, and iterating may go on after it.
    `keys` is a folder of keys, and `id` names our own if it holds several.
    """
    if not isinstance(address, str):
        raise CoopsenseError(f"{address!r} is not an address; write it like {DEFAULT_ADDRESS}")
    if only not in tuple(_TOPICS):
        raise CoopsenseError(f"only={only!r} is not known; give 'decisions', 'events' or None")
    if not (timeout is None or (isinstance(timeout, Real) and timeout >= 0)):
        raise CoopsenseError(f"timeout={timeout!r} is impossible; give seconds, or None")
    if not (isinstance(keys, str | os.PathLike | None) and isinstance(id, str | None)):
        raise CoopsenseError("keys must be the path of a folder, and id the name of a key in it")
    if id and not keys:
        raise CoopsenseError("id names a key; give keys too, the folder that holds it")
    folder = KeyFolder(Path(keys).expanduser()) if keys else None
    name = id or (folder.only_node("id=") if folder else "")
    settings = LinkSettings(parse_address(address), name, folder)
    return Subscription(settings, _TOPICS[only], None if timeout is None else float(timeout))
