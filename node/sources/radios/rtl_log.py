"""What rtl_sdr says on standard error. It streams on after most failures, so only this tells."""

import re
from dataclasses import dataclass

from coopsense.node.sources.radios.driver import RadioError

KERNEL_DRIVER = "dvb_usb_rtl28xxu"
BLACKLIST_CURE = (
    f"run: echo 'blacklist {KERNEL_DRIVER}' | sudo tee /etc/modprobe.d/rtl-sdr-blacklist.conf; "
    "then reboot"
)
PERMISSION_CURE = (
    "run: sudo usermod -aG plugdev $USER; then log in again, and replug the dongle so that the "
    "udev rules of the rtl-sdr package apply"
)

_LISTED = re.compile(r"(\d+): *(.*?), (.*), SN: ?(.*)")
_CHOSEN = re.compile(r"Using device (\d+)")
_TUNER = re.compile(r"Found .*?(\w+) tuner")
_GAIN = re.compile(r"Tuner gain set to (-?\d+\.?\d*) dB")
_REJECTED = re.compile(r"WARNING: Failed to (?:set|enable) (.*?)\.?")
_FLAGS = {"sample rate": "--rate", "center freq": "--center", "ppm error": "--ppm"}
# The first sign that was seen explains an exit; its status is only the last result of libusb.
_EXITS = (
    (
        "No supported devices found",
        "no RTL-SDR dongle is plugged in; plug one in, or pass it to this container or machine",
    ),
    ("usb_open error -3", f"this user may not open the dongle; {PERMISSION_CURE}"),
    ("usb_open error", "the dongle cannot be opened; replug it"),
    (
        "Kernel driver is active",
        "the kernel's TV driver or another program holds the dongle; stop that program, or "
        + BLACKLIST_CURE,
    ),
    (
        "Detaching kernel driver failed",
        f"the kernel's TV driver holds the dongle; {BLACKLIST_CURE}",
    ),
    (
        "usb_claim_interface error",
        "another program is using the dongle; stop it (rtl_tcp, rtl_433, gqrx or another node)",
    ),
    (
        "Failed to submit transfer",
        "the kernel has too little memory for USB transfers; "
        "raise /sys/module/usbcore/parameters/usbfs_memory_mb",
    ),
    ("cb transfer status", "the dongle was unplugged or lost power; check its cable and supply"),
)


@dataclass(frozen=True)
class Listed:
    index: int
    vendor: str
    product: str
    serial: str

    @property
    def readable(self) -> bool:
        """Without permission, rtl_sdr lists whatever was in its buffers."""
        text = self.vendor + self.product + self.serial
        return bool(self.vendor and self.product) and text.isascii() and text.isprintable()


class RtlLog:
    def __init__(self) -> None:
        self.dongles: list[Listed] = []
        self.chosen: Listed | None = None
        self.no_match = False
        self.tuner: str | None = None
        self.gain_db: float | None = None
        self.streaming = False
        self._rate_set = self._knows_v4 = False
        self._exit: str | None = None
        self._last_line = "no message"

    def read(self, line: str) -> None:
        """Raises `RadioError` for a line which means that the samples will be wrong."""
        self._last_line = line
        if match := _LISTED.fullmatch(line):
            self.dongles.append(Listed(int(match[1]), match[2], match[3], match[4]))
        elif match := _CHOSEN.match(line):
            self.chosen = next((d for d in self.dongles if d.index == int(match[1])), None)
        elif match := _GAIN.match(line):
            self.gain_db = round(float(match[1]), 1)
        elif match := _TUNER.match(line):
            self.tuner = match[1]
        elif line.startswith("Sampling at"):
            self._rate_set = True
            self._check_v4()
        else:
            self._knows_v4 |= bool(re.search("Blog V4.* Detected", line))
            self.no_match |= line.startswith("No matching devices")
            self.streaming |= line.startswith("Reading samples")
            self._exit = self._exit or next((why for sign, why in _EXITS if sign in line), None)
            self._check_settings(line)

    def explain_exit(self) -> str:
        return self._exit or f"rtl_sdr ended ({self._last_line}); check the dongle and its cable"

    def _check_settings(self, line: str) -> None:
        if match := _REJECTED.fullmatch(line):
            flag = _FLAGS.get(match[1], "--gain")
            raise RadioError(f"the dongle rejects {flag} ({line}); give another", lasting=True)
        # Setting the rate tunes to 0 Hz, where no PLL locks.
        if self._rate_set and re.search("PLL not locked|no valid PLL", line, re.IGNORECASE):
            raise RadioError(
                "the tuner cannot lock to this frequency; give a --center in its range "
                "(24M to 1.766G for most, and less when it is hot)",
                lasting=True,
            )
        if line.startswith("Tuner gain set to automatic"):
            raise RadioError("rtl_sdr turned its AGC on; give another --gain", lasting=True)
        if line.startswith("No supported tuner found"):
            raise RadioError("the dongle's tuner does not answer; replug it, or check its supply")

    def _check_v4(self) -> None:
        if self.chosen and self.chosen.product.startswith("Blog V4") and not self._knows_v4:
            raise RadioError(
                f"this librtlsdr is too old for an RTL-SDR {self.chosen.product}, and would tune "
                "it to the wrong frequency; install rtl-sdr 2.0 or newer (Debian 13), or the "
                "rtlsdrblog fork",
                lasting=True,
            )
