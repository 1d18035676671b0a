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
_MAY_BE_V4 = (
    "this may be an RTL-SDR Blog V4, which Debian 12's rtl_tcp tunes wrongly without a sign; "
    "if it is one, check that the server prints 'RTL-SDR Blog V4 Detected' when it starts, "
    "and if not, install rtl-sdr 2.0 or newer there"
)
_RSP_AGC_STAYS_ON = (
    "this seems to be an SDRplay behind rsp_tcp, whose AGC stays on and hides changes of power; "
    "start the server as 'rsp_tcp -E', and the node can fix the gain"
)


class RtlTcp:
    dtype: np.dtype[Any] = np.dtype(np.uint8)
    start_timeout_s = 2.5
    warm_up_s = 0.5  # it streams with its old settings while it works through ours
    queues = True
    doubt: str | None = None

    def __init__(self, address: Address, tuning: Tuning) -> None:
        self.info = tuning.source_info(f"rtl_tcp://{address.host_port}")
        self.hardware = "RTL-SDR"
        self._address = address
        self._tuning = tuning
        self._greeted = self._streamed = False

    def chunks(self) -> Generator[Chunk | None, None, None]:
        name = self.info.name
        self._greeted = False
        with self._connect() as link:
            try:
                link.settimeout(POLL_S)
                greeting = yield from self._fill(link, b"", rtl.GREETING.size)
                tuner, gain_steps = self._read_greeting(greeting)
                gain_db = rtl.nearest_gain_db(tuner, self._tuning.gain_db)
                link.sendall(self._commands(gain_db))
                self._greeted = True
                extended, samples = yield from self._read_rsp_greeting(link)
                if extended:  # its AGC has moved the gain by now, so all is set again after it
                    link.sendall(rtl.encode_command(Command.RSP_AGC, 0) + self._commands(gain_db))
                self._identify(tuner, gain_steps, extended, gain_db)
                yield Chunk(samples)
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

    def _fill(self, link: socket.socket, data: bytes, size: int) -> Generator[None, None, bytes]:
        while len(data) < size:
            data += self._receive(link, size - len(data))
            yield None
        return data

    def _read_greeting(self, greeting: bytes) -> tuple[Tuner, int]:
        magic, tuner, gain_steps = rtl.GREETING.unpack(greeting)
        if magic != rtl.MAGIC:
            raise RadioError(f"{self.info.name} is not an rtl_tcp server; check the port")
        return Tuner(tuner) if tuner in iter(Tuner) else Tuner.UNKNOWN, gain_steps

    def _read_rsp_greeting(self, link: socket.socket) -> Generator[None, None, tuple[bool, bytes]]:
        """Whether there is one, and any samples. Taken for samples, it would swap I and Q."""
        head = b""
        while head != rtl.RSP_MAGIC and rtl.RSP_MAGIC.startswith(head):
            head += self._receive(link, len(rtl.RSP_MAGIC) - len(head))
            yield None
        code = 1
        if extended := head == rtl.RSP_MAGIC:
            whole = yield from self._fill(link, head, rtl.RSP_GREETING.size)
            head, code = b"", rtl.RSP_GREETING.unpack(whole)[1]
        name = rtl.RSP_SAMPLE_TYPES.get(code)
        if name is None or (self._streamed and self.dtype != name):
            raise RadioError(
                f"{self.info.name} sends an unknown or changed type of sample; "
                "start it and the node again, with rsp_tcp's -b 8 or -b 16"
            )
        self.dtype, self._streamed = np.dtype(name), True
        return extended, head

    def _identify(self, tuner: Tuner, gain_steps: int, extended: bool, gain_db: float) -> None:
        tuning = self._tuning.describe(gain_db)
        self.hardware = f"RTL-SDR, {tuner.name} tuner, {tuning}"
        self.doubt = _MAY_BE_V4 if tuner == Tuner.R828D else None
        if extended:
            self.hardware = f"SDRplay, {tuning} on rsp_tcp's scale, AGC off"
        elif (tuner, gain_steps) == (Tuner.R820T, rtl.RSP_GAIN_STEPS):
            self.hardware = f"SDRplay, {self._tuning.describe(None)}"
            self.doubt = _RSP_AGC_STAYS_ON

    def _commands(self, gain_db: float) -> bytes:
        """What was asked for, and the end of any AGC or test that a last client left on.

        The rest stays as the server's own -D, -T and -P set it. Offset tuning is never sent,
        since one fork switches the bias tee with it.
        """
        tuning = self._tuning
        settings = {
            Command.TEST_MODE: 0,
            # This resets the tuner, so the tuning comes after it.
            Command.DIRECT_SAMPLING: tuning.direct_sampling and rtl.Q_BRANCH,
            Command.BIAS_TEE: tuning.bias_tee,
            Command.PPM: tuning.ppm,
            Command.FREQUENCY: tuning.center_hz,
            Command.DIGITAL_AGC: tuning.digital_agc,
            Command.MANUAL_GAIN: 1,
            Command.GAIN: round(gain_db * 10),
            Command.RATE: tuning.rate_hz,  # last, so samples at this rate have all the rest too
        }
        asked = ((command, value) for command, value in settings.items() if value is not None)
        return b"".join(rtl.encode_command(*setting) for setting in asked)
