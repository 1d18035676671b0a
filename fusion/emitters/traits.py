"""What is compared of a transmission: its centre, width, length and level at each node."""

import heapq
import math
from operator import itemgetter

from msgspec import Struct

from coopsense.common import health
from coopsense.common.channels import Channel, parse_channel
from coopsense.common.events import Event
from coopsense.fusion.moments import end_of, start_of

MOST_NODES = 12
DEAF_DB = 0.0  # under this SNR a node may or may not hear a signal, so all such levels count alike
_NO_FREQUENCY = Channel(0.0, 1.0)
_SHORTEST_S = 1e-6


class Traits(Struct, gc=False):
    start_s: float
    length_s: float
    center_hz: float
    width_hz: float
    levels: dict[str, float]  # by node that listened: the SNR within the signal's own box
    band: str | None
    partial: bool  # its start or its end was not seen, so it may be longer
    coarse: bool  # too faint to be measured well

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s


def box_of(event: Event) -> Channel | None:
    """Nodes that do not search measure no frequency, which leaves the channel or the band."""
    if event.center_hz is not None:
        return Channel(event.center_hz, event.bandwidth_hz or 1.0)
    return parse_channel(label) if (label := event.channel or event.band) else None


def traits_of(event: Event, deaf_until_s: float = -math.inf) -> Traits:
    """What starts by `deaf_until_s` may have begun before anyone listened."""
    box = box_of(event) or _NO_FREQUENCY
    start_s = start_of(event)
    return Traits(
        start_s,
        max(event.duration_s or end_of(event) - start_s, _SHORTEST_S),
        box.center_hz,
        box.width_hz,
        _levels(event),
        event.band,
        partial=event.state != "ended" or health.STANDING in event.flags or start_s <= deaf_until_s,
        coarse=health.FAINT in event.flags,
    )


def _levels(event: Event) -> dict[str, float]:
    """A node's peak is over its whole band, and is lower than in the box by the same dB at all."""
    peaks = event.peak_snr_db
    best = max([db for db in peaks.values() if db is not None], default=None)
    gain_db = 0.0 if best is None or event.snr_db is None else event.snr_db - best
    levels = {
        node: DEAF_DB if db is None else max(db + gain_db, DEAF_DB) for node, db in peaks.items()
    }
    if len(levels) > 4 * MOST_NODES:
        return dict(heapq.nlargest(4 * MOST_NODES, levels.items(), key=itemgetter(1)))
    return levels
