"""Which flaws the emulated receivers have."""

from dataclasses import dataclass

from coopsense.common import values
from coopsense.common.options import Section, option

FLAWS = Section("The receivers' flaws")


@dataclass(frozen=True)
class Flaws:
    """The fields from `agc_db` on count only when asked for."""

    ideal: bool = option(
        "--ideal", values.SWITCH, FLAWS, "White, steady noise: none of the usual flaws."
    )
    drift_db: float = option(
        "--drift",
        values.DECIBELS,
        FLAWS,
        "The gain that a receiver loses as it warms up.",
        default=0.3,
    )
    drift_s: float = option(
        "--drift-time", values.DURATION, FLAWS, "The time constant of that drift.", default=900.0
    )
    crystal_ppm: float = option(
        "--crystal",
        values.count("PPM", 1000, least=0),
        FLAWS,
        "Each sample clock is off by up to this much.",
        default=30,
    )
    agc_db: float | None = option(
        "--agc",
        values.amount("dB", 3, 60),
        FLAWS,
        "Turn the gain down to hold the input at this much over the noise, whatever gain "
        "the client sets.",
    )
    clicks_per_s: float = option(
        "--clicks",
        values.amount("per-second", 0, 10_000),
        FLAWS,
        "Add clicks of some microseconds, at random times.",
        default=0,
    )
    wandering_spurs: int = option(
        "--wandering-spurs",
        values.count("N", 16, least=0),
        FLAWS,
        "Add spurs whose level and frequency wander.",
        default=0,
    )
    image_db: float | None = option(
        "--image",
        values.amount("dB", -200, 0),
        FLAWS,
        "Mirror each signal about the centre at this level, such as -35.",
    )
    mistune: bool = option(
        "--mistune", values.SWITCH, FLAWS, "The crystal's error moves the tuning too."
    )
