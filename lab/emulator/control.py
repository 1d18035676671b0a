"""Steering a running emulator from Python."""

import socket

import msgspec

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.protocol import State

_LONGEST_REPLY = 1 << 20


class EmulatorControl:
    """Each call makes its own connection, and returns the state after the change.

    Transmitters and receivers count from 0, and `receiver=None` means all of them.
    """

    def __init__(
        self, address: Address | str = protocol.DEFAULT_CONTROL, timeout_s: float = 5.0
    ) -> None:
        self.address = parse_address(address) if isinstance(address, str) else address
        self._timeout_s = timeout_s

    def status(self) -> State:
        return self._ask(protocol.Status())

    def on(self, snr_db: float | None = None, transmitter: int = 0) -> State:
        return self._ask(protocol.On(snr_db, transmitter=transmitter))

    def off(self, transmitter: int = 0) -> State:
        return self._ask(protocol.Off(transmitter=transmitter))

    def power(self, snr_db: float, transmitter: int = 0) -> State:
        return self._ask(protocol.Power(snr_db, transmitter=transmitter))

    def cycle(self, on_s: float, off_s: float, transmitter: int = 0) -> State:
        return self._ask(protocol.Cycle(on_s, off_s, transmitter=transmitter))

    def burst(self, seconds: float, snr_db: float | None = None, transmitter: int = 0) -> State:
        return self._ask(protocol.Burst(seconds, snr_db, transmitter=transmitter))

    def stall(self, seconds: float, receiver: int | None = None) -> State:
        return self._ask(protocol.Stall(seconds, receiver=receiver))

    def delay(self, seconds: float, receiver: int | None = None) -> State:
        return self._ask(protocol.Delay(seconds, receiver=receiver))

    def unplug(self, seconds: float, receiver: int | None = None) -> State:
        return self._ask(protocol.Unplug(seconds, receiver=receiver))

    def lose(self, samples: int, receiver: int | None = None) -> State:
        return self._ask(protocol.Lose(samples, receiver=receiver))

    def gain(self, step_db: float, receiver: int | None = None) -> State:
        return self._ask(protocol.Gain(step_db, receiver=receiver))

    def _ask(self, request: protocol.Request) -> State:
        where = self.address.host_port
        try:
            with (
                socket.create_connection(
                    (self.address.host, self.address.port), self._timeout_s
                ) as link,
                link.makefile("rb") as replies,
            ):
                link.sendall(msgspec.json.encode(request, enc_hook=_plain_number) + b"\n")
                reply = msgspec.json.decode(replies.readline(_LONGEST_REPLY), type=dict)
            if "error" in reply:
                raise CoopsenseError(f"the emulator refuses: {reply['error']}")
            return msgspec.convert(reply, State)
        except (OSError, UnicodeError, msgspec.DecodeError) as error:
            raise CoopsenseError(
                f"no emulator's control port answers at {where}; "
                "give the control address that 'coopsense emulate' printed"
            ) from error


def _plain_number(value: object) -> object:
    """Numpy's scalars, which callers that compute a schedule will have."""
    if not hasattr(value, "item"):
        raise NotImplementedError
    return value.item()
