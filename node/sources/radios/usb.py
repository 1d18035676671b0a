"""Resetting a USB device on Linux, which revives some hung dongles without a replug."""

import fcntl
from contextlib import suppress
from pathlib import Path

from coopsense.node.sources.radios.rtl_log import Listed

_USBDEVFS_RESET = 0x5514


def reset_dongle(dongle: Listed, root: Path = Path("/")) -> bool:
    """Whether it was done. A dongle that cannot be told from another is left alone."""
    wanted = [dongle.vendor, dongle.product, dongle.serial]
    found = [
        device
        for device in root.glob("sys/bus/usb/devices/*")
        if _read(device, "manufacturer", "product", "serial") == wanted
    ]
    if len(found) == 1:
        with suppress(OSError, ValueError):
            bus, number = map(int, _read(found[0], "busnum", "devnum"))
            with (root / f"dev/bus/usb/{bus:03}/{number:03}").open("r+b", buffering=0) as node:
                fcntl.ioctl(node, _USBDEVFS_RESET)
            return True
    return False


def _read(device: Path, *names: str) -> list[str]:
    try:
        return [(device / name).read_text(errors="replace").strip() for name in names]
    except OSError:
        return []
