"""Epochs and events on one axis of seconds, by the best clock that the data has."""

from datetime import UTC, datetime

from coopsense.common.events import Event
from coopsense.common.results import Timeline

ASSUMED_EPOCH_S = 0.1  # for a recording whose rate is not known


def moment(timeline: Timeline, epoch: float) -> float:
    """The start of an epoch."""
    for clock in (timeline.unix_time, timeline.local_time, timeline.offset_s):
        if (time_s := clock(epoch)) is not None:
            return time_s
    return epoch * ASSUMED_EPOCH_S


def start_of(event: Event) -> float:
    return _seconds(event.start or event.local_start, event.start_s, event.first_epoch)


def end_of(event: Event) -> float:
    return _seconds(event.end or event.local_end, event.end_s, event.last_epoch + 1)


def _seconds(iso: str | None, offset_s: float | None, epoch: int) -> float:
    if iso:
        return datetime.fromisoformat(iso).replace(tzinfo=UTC).timestamp()
    return epoch * ASSUMED_EPOCH_S if offset_s is None else offset_s
