"""A dongle behind an rtl_tcp server."""

import socket
from collections.abc import Generator
from typing import Any

import numpy as np

from coopsense.common.wire.addresses import Address
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.driver import POLL_S, Chunk, RadioError
from coopsense.node.sources.radios.rtl import Command, Tuner
from coopsense.node.sources.radios.tuning import Tuning

_CONNECT_S = 2.0
_READ_BYTES = 1 << 18


class RtlTcp:
    dtype: np.dtype[Any] = np.dtype(np.uint8)
    start_timeout_s = 2.5
    warm_up_s = 0.5  # it streams with its old settings while it works through ours
    queues = True

    def __init__(self, address: Address, tuning: Tuning) -> None:
        self.info = tuning.source_info(f"rtl_tcp://{address.host_port}")
        self.hardware = "RTL-SDR"
        self._address = address
        self._tuning = tuning
        self._greeted = False

    def chunks(self) -> Generator[Chunk | None, None, None]:
        name = self.info.name
        self._greeted = False
        with self._connect() as link:
            try:
                link.settimeout(POLL_S)
                greeting = b""
                while len(greeting) < rtl.GREETING.size:
                    greeting += self._receive(link, rtl.GREETING.size - len(greeting))
                    yield None
                link.sendall(self._commands(self._read_greeting(greeting)))
                self._greeted = True
                while True:
                    data = self._receive(link, _READ_BYTES)
                    yield Chunk(data) if data else None
            except OSError as error:
                raise RadioError(
                    f"{name} closed the connection; check the server's log and its dongle"
                ) from error

    def explain_silence(self) -> str:
        if not self._greeted:
            return (
                f"{self.info.name} sends no greeting; rtl_tcp serves one client at a time, "
                "so stop the other one, or check the port"
            )
        return f"{self.info.name} sends no samples; check the network, or replug its dongle"

    def explain_rate(self, too_fast: bool) -> str:
        if too_fast:
            return "the server did not take the rate; give the --rate that it runs at"
        return "lower --rate, or use a faster network"

    def _connect(self) -> socket.socket:
        try:
            return socket.create_connection((self._address.host, self._address.port), _CONNECT_S)
        except (socket.gaierror, UnicodeError) as error:
            raise RadioError(f"cannot find the host of {self.info.name}; check its name") from error
        except OSError as error:
            raise RadioError(
                f"cannot reach {self.info.name} ({error.strerror or error}); check that rtl_tcp "
                "runs there, and that its -a address is one that this machine can reach"
            ) from error

    @staticmethod
    def _receive(link: socket.socket, most: int) -> bytes:
        try:
            data = link.recv(most)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionResetError
        return data

    def _read_greeting(self, greeting: bytes) -> Tuner:
        magic, tuner, _ = rtl.GREETING.unpack(greeting)
        if magic != rtl.MAGIC:
            raise RadioError(f"{self.info.name} is not an rtl_tcp server; check the port")
        return Tuner(tuner) if tuner in iter(Tuner) else Tuner.UNKNOWN

    def _commands(self, tuner: Tuner) -> bytes:
        """Everything, since the server keeps whatever its last client set."""
        tuning = self._tuning
        gain_db = rtl.nearest_gain_db(tuner, tuning.gain_db)
        self.hardware = f"RTL-SDR, {tuner.name} tuner, {tuning.describe(gain_db)}"
        settings = {
            Command.TEST_MODE: 0,
            Command.DIRECT_SAMPLING: 0,  # this resets the tuner, so the tuning comes after it
            Command.OFFSET_TUNING: 0,  # one fork switches the bias tee with this
            Command.BIAS_TEE: tuning.bias_tee,
            Command.PPM: tuning.ppm,
            Command.FREQUENCY: tuning.center_hz,
            Command.DIGITAL_AGC: tuning.digital_agc,
            Command.MANUAL_GAIN: 1,
            Command.GAIN: round(gain_db * 10),
            Command.RATE: tuning.rate_hz,  # last, so samples at this rate have all the rest too
        }
        return b"".join(rtl.encode_command(*setting) for setting in settings.items())
