"""What rtl_sdr and rtl_power say on standard error. Only this tells of most of their failures."""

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
_TUNER = re.compile(r"Found .*?(\S+) tuner")
_UNLOCKED = re.compile("PLL not locked|no valid PLL", re.IGNORECASE)
# Setting the rate, and leaving direct sampling, tune to 0 Hz, where no PLL locks. These lines
# close such a step, so a warning before them was not about the real tuning.
_DETOUR = re.compile(r"Sampling at|(En|Dis)abled direct sampling")
_GAIN = re.compile(r"Tuner gain set to (-?\d+\.?\d*) dB")
_REJECTED = re.compile(r"WARNING: Failed to (?:set|enable) (.*?)\.?")
_FLAGS = {"sample rate": "--rate", "center freq": "--center", "ppm error": "--ppm"}
_UNPLUGGED = "the dongle was unplugged or lost power; check its cable and supply"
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
    ("cb transfer status", _UNPLUGGED),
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
    def __init__(self, program: str) -> None:
        self.program = program
        self.dongles: list[Listed] = []
        self.chosen: Listed | None = None
        self.no_match = False
        self.tuner: str | None = None
        self.gain_db: float | None = None
        self.streaming = False
        self.unlocked = False  # the latest tuning failed
        self._tuned = self._knows_v4 = False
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
        elif _DETOUR.match(line):
            self.unlocked = False
        else:
            self._knows_v4 |= bool(re.search("Blog V4.* Detected", line))
            self.no_match |= line.startswith("No matching devices")
            self.streaming |= line.startswith("Reading samples")
            self._exit = self._exit or next((why for sign, why in _EXITS if sign in line), None)
            self.unlocked |= bool(_UNLOCKED.search(line))
            self._tuned |= line.startswith("Tuned to")
            self._check_settings(line)
            if self._tuned:
                self.check_tuning("--center")

    def check_tuning(self, flag: str) -> None:
        """To be called once the dongle has been tuned as asked."""
        if self.chosen and self.chosen.product.startswith("Blog V4") and not self._knows_v4:
            upstream = "rtl-sdr 2.0 or newer (Debian 13), or " * (self.chosen.product == "Blog V4")
            raise RadioError(
                f"this librtlsdr is too old for an RTL-SDR {self.chosen.product}, and would tune "
                f"it wrongly; install {upstream}the rtlsdrblog fork",
                lasting=True,
            )
        if self.unlocked:
            raise RadioError(
                f"the tuner cannot lock to this frequency; give a {flag} in its range "
                "(24M to 1.766G for most, and less when it is hot)",
                lasting=True,
            )

    def explain_exit(self) -> str:
        ended = f"{self.program} ended ({self._last_line}); check the dongle and its cable"
        return self._exit or ended

    def _check_settings(self, line: str) -> None:
        if match := _REJECTED.fullmatch(line):
            flag = _FLAGS.get(match[1], "--gain")
            raise RadioError(f"the dongle rejects {flag} ({line}); give another", lasting=True)
        if line.startswith("Usage:"):  # the one flag that not every version has
            raise RadioError(
                "this rtl_sdr has no -D for --direct-sampling; install rtl-sdr 2.0 or newer, or "
                "run rtl_tcp, and give --source rtl_tcp://127.0.0.1:1234",
                lasting=True,
            )
        if line.startswith(("Error: dropped samples", "Error: bad retune")):
            raise RadioError(_UNPLUGGED)  # rtl_power would go on, with its last samples
        if line.startswith("Tuner gain set to automatic"):
            raise RadioError(f"{self.program} turned its AGC on; give another --gain", lasting=True)
        if line.startswith("No supported tuner found"):
            raise RadioError("the dongle's tuner does not answer; replug it, or check its supply")
