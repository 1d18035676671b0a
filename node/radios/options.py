"""What the user asks of a radio."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RadioOptions:
    rate_hz: float | None = None
    center_hz: float | None = None
