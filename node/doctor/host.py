"""Checks of the machine: its kernel driver, its clock, and its way to the fusion center."""

import ctypes
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_seconds
from coopsense.common.wire.dialer import LinkSettings
from coopsense.node.doctor.findings import Finding, failure
from coopsense.node.links.live import probe
from coopsense.node.sources.radios.rtl_log import BLACKLIST_CURE, KERNEL_DRIVER

# The kernel's bound on its clock's error stops here when nothing sets the clock.
_UNSYNCHRONISED_S = 16.0
_NOTABLE_OFFSET_S = 0.05
_REFUSED_OFFSET_S = 0.5
_CLOCK_CURE = "run: sudo apt install chrony; then wait until 'chronyc waitsync' returns"


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 256),
    )


def clock_error_s() -> float | None:
    """The kernel's bound, which every NTP client sets. With `modes` 0 the call only reads."""
    state = _Timex()
    try:
        if ctypes.CDLL(None).adjtimex(ctypes.byref(state)) < 0:
            return None
    except (AttributeError, OSError):
        return None
    return float(state.maxerror) / 1e6


def check_clock(error_s: float | None) -> Finding:
    if error_s is None:
        return Finding("clock", "skip", "this system does not tell whether it is synchronised")
    if error_s >= _UNSYNCHRONISED_S:
        detail = "not synchronised, so this node's epochs may not match those of other machines"
        return Finding("clock", "warn", detail, _CLOCK_CURE)
    return Finding("clock", "ok", f"synchronised, to {format_seconds(error_s)} at worst")


def check_kernel_driver(root: Path = Path("/")) -> Finding:
    if not (root / "sys/module").is_dir():
        return Finding("driver", "skip", "this system does not list its kernel modules")
    if (root / "sys/module" / KERNEL_DRIVER).exists():
        detail = f"the TV driver {KERNEL_DRIVER} is loaded, and only some librtlsdr can detach it"
        return Finding("driver", "warn", detail, BLACKLIST_CURE)
    return Finding("driver", "ok", "the kernel's TV driver is not loaded")


def check_fusion(settings: LinkSettings) -> Finding:
    try:
        return judge_offset(str(settings.address), probe(settings))
    except CoopsenseError as error:
        return failure("fusion", error)


def judge_offset(address: str, ahead_s: float) -> Finding:
    way = "ahead of" if ahead_s > 0 else "behind"
    detail = f"{address} answers, and this clock is {format_seconds(abs(ahead_s))} {way} its clock"
    if abs(ahead_s) <= _NOTABLE_OFFSET_S:
        return Finding("fusion", "ok", detail)
    refused = abs(ahead_s) > _REFUSED_OFFSET_S
    return Finding("fusion", "fail" if refused else "warn", detail, f"on both, {_CLOCK_CURE}")
