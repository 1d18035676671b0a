"""A dongle's settings. They are checked here because rtl_sdr and rtl_tcp stream on regardless."""

from collections.abc import Callable
from dataclasses import dataclass

from coopsense.common.errors import CoopsenseError
from coopsense.common.units import format_hz
from coopsense.node.sources.base import SourceInfo
from coopsense.node.sources.radios import rtl
from coopsense.node.sources.radios.options import (
    DEFAULT_CENTER_HZ,
    DEFAULT_GAIN_DB,
    DEFAULT_RATE_HZ,
    RadioOptions,
)

WARM_UP_S = 0.3
_LEAST_CENTER_HZ = 100e3
USUAL_CENTERS_HZ = (24e6, 1766e6)
_CONVERTER_HZ = 28.8e6


@dataclass(frozen=True)
class Tuning:
    rate_hz: int
    center_hz: int
    gain_db: float
    ppm: int | None  # None leaves it as it is
    bias_tee: bool | None
    direct_sampling: bool | None
    digital_agc: bool

    def source_info(self, name: str) -> SourceInfo:
        settings: dict[str, str | float] = {"device": name, "gain_db": self.gain_db}
        switches = ("bias_tee", "direct_sampling", "digital_agc")
        settings.update({switch: "on" for switch in switches if getattr(self, switch)})
        return SourceInfo(
            name,
            live=True,
            rate_hz=float(self.rate_hz),
            center_hz=float(self.center_hz),
            ppm=self.ppm,
            settings=settings,
        )

    def describe(self, gain_db: float | None) -> str:
        """With the gain that the tuner really took, or None if that is not fixed."""
        path = "automatic gain" if gain_db is None else f"gain {gain_db:g} dB"
        path = "direct sampling" if self.direct_sampling else path
        return f"{format_hz(self.center_hz)}Hz, {format_hz(self.rate_hz)}S/s, {path}"


def check_tuning(options: RadioOptions, say: Callable[[str], None]) -> Tuning:
    rate_hz = round(options.rate_hz or DEFAULT_RATE_HZ)
    center_hz = round(DEFAULT_CENTER_HZ if options.center_hz is None else options.center_hz)
    if not rtl.is_valid_rate(rate_hz):
        raise CoopsenseError(
            f"an RTL-SDR cannot sample at {format_hz(rate_hz)}S/s; give a --rate above 225k up to "
            "300k, or above 900k up to 3.2M, such as 250k, 1.024M or 2.4M"
        )
    if not _LEAST_CENTER_HZ <= center_hz <= rtl.MAX_CENTER_HZ:
        raise CoopsenseError(
            f"an RTL-SDR cannot tune to {format_hz(center_hz)}Hz; give a --center with its unit, "
            "such as 433.92M (most dongles reach from 24M to 1.766G)"
        )
    if options.direct_sampling:
        if center_hz > _CONVERTER_HZ:
            raise CoopsenseError(
                f"--direct-sampling bypasses the tuner, and cannot reach {format_hz(center_hz)}Hz; "
                "give a --center up to 28.8M, or leave it out"
            )
    elif center_hz < USUAL_CENTERS_HZ[0]:
        say("most dongles tune only from 24M up; an RTL-SDR Blog V3 needs --direct-sampling here")
    elif center_hz > USUAL_CENTERS_HZ[1]:
        say("most dongles tune only up to 1.766G; check that yours reaches this --center")
    if options.digital_agc:
        say("the digital AGC hides changes of the whole band's power; sense a --channel")
    if rate_hz > rtl.LOSSLESS_RATE_HZ:
        say("above 2.4 MS/s most dongles lose samples; lower --rate if gaps appear")
    gain_db = DEFAULT_GAIN_DB if options.gain_db is None else options.gain_db
    switches = options.bias_tee, options.direct_sampling, options.digital_agc
    return Tuning(rate_hz, center_hz, gain_db, options.ppm, *switches)
