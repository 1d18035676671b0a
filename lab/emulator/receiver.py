"""One emulated dongle behind the rtl_tcp protocol, in real time."""

import asyncio
import math
import time
from contextlib import suppress

from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.antenna import Antenna
from coopsense.lab.emulator.dongle import TUNER, Dongle
from coopsense.node.sources.radios import rtl

# Past these, samples are dropped without a mark, as a real server drops them.
_MOST_QUEUED_BYTES = 1 << 23
_MOST_BEHIND_S = 2.0


class Receiver:
    def __init__(self, dongle: Dongle, antenna: Antenna) -> None:
        self.dongle, self.antenna = dongle, antenna
        self.client: str | None = None
        self.last_client: str | None = None
        self.left_at = -math.inf
        self.samples_sent = self.samples_lost = 0
        self._stalled_until = self._delayed_until = self._unplugged_until = -math.inf
        self._to_lose = 0
        self._hang_up = asyncio.Event()

    def suffer(self, fault: protocol.Fault) -> None:
        now = time.monotonic()
        match fault:
            case protocol.Stall(seconds=seconds):
                self._stalled_until = now + seconds
            case protocol.Delay(seconds=seconds):
                self._delayed_until = now + seconds
            case protocol.Unplug(seconds=seconds):
                self._unplugged_until = now + seconds
                self._hang_up.set()
            case protocol.Lose(samples=samples):
                self._to_lose += samples
            case protocol.Gain(step_db=step_db):
                self.dongle.gain_step_db = max(-100, min(self.dongle.gain_step_db + step_db, 100))

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Stream to one client until either side hangs up."""
        if time.monotonic() < self._unplugged_until:
            return
        self._hang_up.clear()
        writer.write(rtl.GREETING.pack(rtl.MAGIC, TUNER, len(rtl.R82XX_GAINS_DB)))
        async with asyncio.TaskGroup() as group:
            tasks = group.create_task(self._obey(reader)), group.create_task(self._stream(writer))
            await self._hang_up.wait()
            for task in tasks:
                task.cancel()

    async def _obey(self, reader: asyncio.StreamReader) -> None:
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                self.dongle.obey(*rtl.COMMAND.unpack(await reader.readexactly(rtl.COMMAND.size)))
        self._hang_up.set()

    async def _stream(self, writer: asyncio.StreamWriter) -> None:
        """A block is made once its last sample's time has come."""
        dongle = self.dongle
        start = time.monotonic()
        rate_hz = number = 0
        while not writer.is_closing():
            count = dongle.block_samples
            end = start + count / dongle.true_rate_hz
            now = time.monotonic()
            if now < max(end, self._delayed_until):
                await asyncio.sleep(end - now if now < end else 0.01)
                continue
            start_s = start + time.time() - now
            if rate_hz != dongle.rate_hz:
                rate_hz = dongle.rate_hz
                number = int(start_s * rate_hz / count)
            lost = min(self._to_lose, count)
            self._to_lose -= lost
            behind_s = now - max(end, self._delayed_until)
            if (
                end < self._stalled_until
                or behind_s > _MOST_BEHIND_S
                or writer.transport.get_write_buffer_size() > _MOST_QUEUED_BYTES
            ):
                lost = count
            if lost < count:
                writer.write(dongle.block(self.antenna, number, start_s)[2 * lost :].tobytes())
            self.samples_sent += count - lost
            self.samples_lost += lost
            start, number = end, number + 1
            if behind_s > count / rate_hz:
                await asyncio.sleep(0)  # while one receiver catches up, the others go on
        self._hang_up.set()
