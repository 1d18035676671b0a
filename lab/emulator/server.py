"""The emulator's ports: one per receiver, one that they share, and one for control."""

import asyncio
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address
from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.receiver import Receiver
from coopsense.lab.emulator.scene import Scene, SceneOptions

MAX_RECEIVERS = 256
FREE_PORT = Address("127.0.0.1", 0)
# A client that vanished without a word must not hold its receiver for ever.
_DEAD_CLIENT_MS = 10_000

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


@dataclass(frozen=True)
class EmulatorOptions(SceneOptions):
    bind: Address = FREE_PORT
    control: Address = FREE_PORT
    shared: Address | None = None
    insecure: bool = False


class Emulator:
    """Making one takes its ports. Inside `with`, a thread serves them."""

    def __init__(self, options: EmulatorOptions) -> None:
        if options.receivers > MAX_RECEIVERS:
            raise CoopsenseError(
                f"{options.receivers:,} receivers are too many; give --receivers {MAX_RECEIVERS} "
                "or fewer"
            )
        self._scene = Scene(options, time.time())
        self._receivers = self._scene.receivers
        first = options.bind
        if first.port + options.receivers > 65536:
            raise CoopsenseError(
                f"{options.receivers} ports from {first.port} on pass 65535; choose a lower port"
            )
        with ExitStack() as opened:

            def listen(address: Address) -> socket.socket:
                return opened.enter_context(_listen(address, options.insecure))

            self._ports = [
                listen(Address(first.host, first.port and first.port + index))
                for index in range(options.receivers)
            ]
            self._control = listen(options.control)
            self._shared = options.shared and listen(options.shared)
            opened.pop_all()
        self._freed = asyncio.Condition()
        self._stopping = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()

    def state(self, now_s: float | None = None) -> protocol.State:
        now_s = now_s or time.time()
        transmitters = self._scene.transmitter_states(now_s)
        first = transmitters[0]
        receivers = [
            protocol.ReceiverState(
                receiver=index,
                source=f"rtl_tcp://{_address(port)}",
                client=receiver.client,
                rate_hz=receiver.dongle.rate_hz,
                center_hz=receiver.dongle.center_hz,
                gain_db=None if receiver.dongle.agc else receiver.dongle.gain_db,
                snr_db=first.snr_db + receiver.antenna.link_db(self._scene.transmitters[0], now_s),
                samples_sent=receiver.samples_sent,
                samples_lost=receiver.samples_lost,
                position=receiver.antenna.position,
            )
            for index, (receiver, port) in enumerate(zip(self._receivers, self._ports, strict=True))
        ]
        return protocol.State(
            v=protocol.VERSION,
            time=now_s,
            on=first.on,
            snr_db=first.snr_db,
            cycle_s=first.cycle_s,
            frequency_hz=first.frequency_hz,
            width_hz=first.width_hz,
            control=_address(self._control),
            shared=f"rtl_tcp://{_address(self._shared)}" if self._shared else None,
            receivers=receivers,
            transmitters=transmitters,
        )

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        handlers: dict[socket.socket, Handler] = {
            port: partial(self._lend, [receiver])
            for port, receiver in zip(self._ports, self._receivers, strict=True)
        }
        handlers[self._control] = self._answer
        if self._shared:
            handlers[self._shared] = partial(self._lend, self._receivers)
        servers = [
            await asyncio.start_server(partial(_attend, handler), sock=port)
            for port, handler in handlers.items()
        ]
        await self._stopping.wait()
        for server in servers:
            server.close()

    async def _lend(
        self, choice: list[Receiver], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """As with rtl_tcp, a client gets no greeting until a receiver is free."""
        host = (writer.get_extra_info("peername") or ("",))[0]
        async with self._freed:
            while not (free := [receiver for receiver in choice if receiver.client is None]):
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await self._freed.wait()
                if reader.at_eof():
                    return
            # A node that comes back has calibrated on its old receiver, so it gets that one.
            own = [receiver for receiver in free if receiver.last_client == host]
            receiver = (max if own else min)(own or free, key=lambda receiver: receiver.left_at)
            receiver.client = receiver.last_client = host
        try:
            await receiver.serve(reader, writer)
        finally:
            receiver.client, receiver.left_at = None, time.monotonic()
        async with self._freed:
            self._freed.notify_all()

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """The first bad line ends the talk, so a web page's POST never gets to its body."""
        try:
            while line := await reader.readline():
                now_s = time.time()
                self._scene.obey(protocol.decode_request(line), now_s)
                writer.write(msgspec.json.encode(self.state(now_s)) + b"\n")
                await writer.drain()
        except (ValueError, msgspec.DecodeError) as error:
            writer.write(msgspec.json.encode({"v": protocol.VERSION, "error": str(error)}) + b"\n")


async def _attend(
    handler: Handler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    try:
        with suppress(OSError, asyncio.CancelledError):
            link = writer.get_extra_info("socket")
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if hasattr(socket, "TCP_USER_TIMEOUT"):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _DEAD_CLIENT_MS)
            await handler(reader, writer)
    finally:
        writer.transport.abort()


def _listen(address: Address, insecure: bool) -> socket.socket:
    if not (address.is_loopback or insecure):
        raise CoopsenseError(
            f"anyone who reaches {address.host_port} could use and steer the emulator; "
            "listen on 127.0.0.1, or give --insecure"
        )
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except (OSError, TypeError) as error:
        raise address.cannot_listen(getattr(error, "errno", None)) from error


def _address(port: socket.socket) -> str:
    return Address(*port.getsockname()[:2]).host_port
