"""A dongle on this machine, through the rtl_sdr program.

A child process works with any distribution's library, and can be killed when USB hangs.
"""

import re
import shutil
import time
from collections.abc import Generator
from typing import Any

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.radios.child import Child
from coopsense.node.sources.radios.driver import POLL_S, Chunk, RadioError
from coopsense.node.sources.radios.rtl_log import PERMISSION_CURE, Listed, RtlLog
from coopsense.node.sources.radios.tuning import WARM_UP_S, Tuning
from coopsense.node.sources.radios.usb import reset_dongle

_INDEX = re.compile(r"0|[1-9][0-9]?")
# rtl_sdr takes any small C integer for an index, such as the usual serial 00000001.
_READS_AS_INDEX = re.compile(r"\s*[+-]?(0[xX])?0*[0-9a-fA-F]{0,2}")
_NO_SUCH_SERIAL = "only list the dongles"
_LISTING_S = 2.0
_BLOCK_S = 0.025
_USB_BLOCK_BYTES = 16384
_HANGS_BEFORE_RESET = 2


class RtlSdr:
    """`device` is an index, a serial, or `serial=` and a serial that looks like an index."""

    dtype: np.dtype[Any] = np.dtype(np.uint8)
    start_timeout_s = 6.0
    warm_up_s = WARM_UP_S
    queues = False

    def __init__(self, device: str, tuning: Tuning) -> None:
        if tuning.bias_tee or tuning.digital_agc:
            raise CoopsenseError(
                "rtl_sdr has no switch for the bias tee or the digital AGC; "
                "run rtl_tcp, and give --source rtl_tcp://127.0.0.1:1234"
            )
        if device == "serial=" or not device.isprintable():
            raise CoopsenseError(f"{device!r} names no dongle; write rtlsdr:0 or rtlsdr:SERIAL")
        if not (program := shutil.which("rtl_sdr")):
            raise CoopsenseError("the rtl_sdr program is missing; run: sudo apt install rtl-sdr")
        self.info = tuning.source_info(f"rtlsdr:{device}")
        self.hardware = "RTL-SDR"
        self._program = program
        self._tuning = tuning
        self._index = int(device) if _INDEX.fullmatch(device) else None
        self._serial = device.removeprefix("serial=") if self._index is None else None
        self._log = RtlLog()
        self._hangs = 0

    def chunks(self) -> Generator[Chunk | None, None, None]:
        if self._hangs >= _HANGS_BEFORE_RESET and self._log.chosen:
            reset_dongle(self._log.chosen)
        device = self._device_argument()
        self._log = log = RtlLog()
        confirmed = False
        with self._start(device) as child:
            while not child.ended:
                data, lines = child.read(POLL_S)
                opening = not log.streaming
                for line in lines:
                    log.read(line)
                    self._check_choice(log)
                if data and not confirmed:
                    confirmed = True
                    self._confirm(log)
                yield Chunk(data) if data or (opening and log.streaming) else None
        raise RadioError(f"{self.info.name}: {log.explain_exit()}")

    def explain_silence(self) -> str:
        self._hangs += 1
        return (
            f"{self.info.name} hangs, and is being restarted; if this repeats, replug it and "
            "check its power supply"
        )

    def explain_rate(self, too_fast: bool) -> str:
        return "check that rtl_sdr is the real one" if too_fast else "lower --rate, or the load"

    def _start(self, device: str) -> Child:
        tuning = self._tuning
        blocks = max(1, round(2 * tuning.rate_hz * _BLOCK_S / _USB_BLOCK_BYTES))
        flags = {
            "-d": device,
            "-f": tuning.center_hz,
            "-s": tuning.rate_hz,
            # rtl_sdr takes 0 for AGC, and rounds 0.1 to the step at 0 dB.
            "-g": tuning.gain_db if abs(tuning.gain_db) > 0.1 else 0.1,
            "-p": tuning.ppm,
            "-b": blocks * _USB_BLOCK_BYTES,
        }
        try:
            return Child([self._program, *(str(x) for flag in flags.items() for x in flag), "-"])
        except OSError as error:
            raise RadioError(f"cannot run {self._program}: {error.strerror}") from error

    def _device_argument(self) -> str:
        if self._serial is None:
            return str(self._index)
        if not _READS_AS_INDEX.fullmatch(self._serial):
            return self._serial
        log = RtlLog()
        with self._start(_NO_SUCH_SERIAL) as child:
            give_up_at = time.monotonic() + _LISTING_S
            while not child.ended and time.monotonic() < give_up_at:
                for line in child.read(POLL_S)[1]:
                    log.read(line)
        indices = [dongle.index for dongle in log.dongles if dongle.serial == self._serial]
        if log.dongles and not indices:
            raise self._not_found(log.dongles)
        return str(self._index if self._index in indices else next(iter(indices), self._serial))

    def _check_choice(self, log: RtlLog) -> None:
        """Failing an exact match, rtl_sdr settles for the start or the end of a serial."""
        if log.no_match:
            raise self._not_found(log.dongles)
        if not (chosen := log.chosen):
            return
        if self._serial not in (None, chosen.serial) or (
            self._serial is None and chosen.index != self._index
        ):
            raise self._not_found(log.dongles)

    def _confirm(self, log: RtlLog) -> None:
        """Indices shift when dongles come and go, but the learnt noise is this dongle's alone."""
        self._hangs = 0
        name = "RTL-SDR"
        if dongle := log.chosen:
            twins = sum(other.serial == dongle.serial for other in log.dongles) > 1
            if twins and self._index is None:
                raise RadioError(
                    f"several dongles have the serial {dongle.serial}; choose one by its index, "
                    "or give each its own with: rtl_eeprom -d INDEX -s NAME",
                    lasting=True,
                )
            if dongle.serial and not twins:
                self._serial = dongle.serial
            name = f"{dongle.vendor} {dongle.product}, serial {dongle.serial}"
        gain_db = self._tuning.gain_db if log.gain_db is None else log.gain_db
        self.hardware = f"{name}, {log.tuner or 'unknown'} tuner, {self._tuning.describe(gain_db)}"

    def _not_found(self, dongles: list[Listed]) -> RadioError:
        if self._serial and not all(dongle.readable for dongle in dongles):
            return RadioError(f"this user may not read the dongles' serials; {PERMISSION_CURE}")
        there = ", ".join(f"{dongle.index} (serial {dongle.serial})" for dongle in dongles)
        wanted = f"the serial {self._serial}" if self._serial else f"the index {self._index}"
        return RadioError(
            f"no dongle has {wanted}; plug it in, or start again with one of these: {there}"
        )
