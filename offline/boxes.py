"""Where a transmission's box lies in frequency."""

from coopsense.common.channels import Channel, parse_channel
from coopsense.common.events import Event


def box_band(event: Event) -> Channel | None:
    """All of the signal, as measured; or else all of its channel or band, if that is known."""
    if event.center_hz is not None and event.bandwidth_hz:
        return Channel(event.center_hz, max(event.bandwidth_hz, event.occupied_bandwidth_hz or 0))
    label = event.channel or event.band
    return parse_channel(label) if label else None
