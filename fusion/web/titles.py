"""What the page calls a channel or a band, in its address and for people."""

from functools import lru_cache

from coopsense.common.channels import MAX_CHANNELS, parse_channel
from coopsense.common.results import Key
from coopsense.common.units import show_hz
from coopsense.fusion.outputs.states import WHOLE_BAND


def id_of(key: Key) -> str:
    """A channel and a band that is searched may have the same label."""
    return key.channel or (f"{WHOLE_BAND} {key.band}" if key.band else WHOLE_BAND)


@lru_cache(4 * MAX_CHANNELS)
def title_of(key: Key, name: str | None, brief: bool = False) -> str:
    """In brief, a band goes by its middle, as a channel does."""
    if name or not (label := key.channel or key.band):
        return name or "whole band"
    part = parse_channel(label)
    if key.channel or brief:
        return show_hz(part.center_hz, part.width_hz)
    low, high = (show_hz(hz, part.width_hz / 10).split() for hz in (part.low_hz, part.high_hz))
    return " ".join([*(low[:1] if low[1] == high[1] else low), "to", *high])
