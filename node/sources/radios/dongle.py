"""A dongle on this machine, under rtl_sdr or rtl_power: finding it, and reviving it.

A child process works with any distribution's library, and can be killed when USB hangs.
"""

import re
import shutil
import time
from collections.abc import Generator, Sequence

from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.radios.child import Child
from coopsense.node.sources.radios.driver import POLL_S, RadioError
from coopsense.node.sources.radios.rtl_log import PERMISSION_CURE, Listed, RtlLog
from coopsense.node.sources.radios.usb import reset_dongle

_INDEX = re.compile(r"0|[1-9][0-9]?")
# The programs take any small C integer for an index, such as the usual serial 00000001.
_READS_AS_INDEX = re.compile(r"\s*[+-]?(0[xX])?0*[0-9a-fA-F]{0,2}")
_NO_SUCH_SERIAL = "only list the dongles"
_LISTING_S = 2.0
_HANGS_BEFORE_RESET = 2


class Dongle:
    """`device` is an index, a serial, or `serial=` and a serial that looks like an index."""

    def __init__(self, device: str, program: str, flags: Sequence[object]) -> None:
        if device == "serial=" or not device.isprintable():
            raise CoopsenseError(f"{device!r} names no dongle; write rtlsdr:0 or rtlsdr:SERIAL")
        if not (path := shutil.which(program)):
            raise CoopsenseError(f"the {program} program is missing; run: sudo apt install rtl-sdr")
        self.name = f"rtlsdr:{device}"
        self.model = "RTL-SDR"
        self.log = RtlLog(program)  # of the latest run
        self._path = path
        self._flags = [str(flag) for flag in flags]
        self._index = int(device) if _INDEX.fullmatch(device) else None
        self._serial = device.removeprefix("serial=") if self._index is None else None
        self._hangs = 0

    def output(self) -> Generator[bytes, None, None]:
        """Run the program, and yield what it writes, which is nothing after `POLL_S`."""
        if self._hangs >= _HANGS_BEFORE_RESET and self.log.chosen:
            reset_dongle(self.log.chosen)
        device = self._device_argument()
        self.log = log = RtlLog(self.log.program)
        identified = False
        with self._start(device) as child:
            while not child.ended:
                data, lines = child.read(POLL_S)
                for line in lines:
                    log.read(line)
                    self._check_choice(log)
                if data and not identified:
                    identified = True
                    self._identify(log)
                yield data
        raise RadioError(f"{self.name}: {log.explain_exit()}")

    def explain_silence(self) -> str:
        self._hangs += 1
        return (
            f"{self.name} hangs, and is being restarted; if this repeats, replug it and "
            "check its power supply"
        )

    def _start(self, device: str) -> Child:
        try:
            return Child([self._path, "-d", device, *self._flags, "-"])
        except OSError as error:
            raise RadioError(f"cannot run {self._path}: {error.strerror}") from error

    def _device_argument(self) -> str:
        if self._serial is None:
            return str(self._index)
        if not _READS_AS_INDEX.fullmatch(self._serial):
            return self._serial
        log = RtlLog(self.log.program)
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
        """Failing an exact match, the programs settle for the start or the end of a serial."""
        if log.no_match:
            raise self._not_found(log.dongles)
        if not (chosen := log.chosen):
            return
        if self._serial not in (None, chosen.serial) or (
            self._serial is None and chosen.index != self._index
        ):
            raise self._not_found(log.dongles)

    def _identify(self, log: RtlLog) -> None:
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
        self.model = f"{name}, {log.tuner or 'unknown'} tuner"

    def _not_found(self, dongles: list[Listed]) -> RadioError:
        if self._serial and not all(dongle.readable for dongle in dongles):
            return RadioError(f"this user may not read the dongles' serials; {PERMISSION_CURE}")
        there = ", ".join(f"{dongle.index} (serial {dongle.serial})" for dongle in dongles)
        wanted = f"the serial {self._serial}" if self._serial else f"the index {self._index}"
        return RadioError(
            f"no dongle has {wanted}; plug it in, or start again with one of these: {there}"
        )
