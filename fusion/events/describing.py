"""From a track to the event that users read."""

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, State
from coopsense.common.results import Timeline
from coopsense.fusion.events.tracks import UNSEEN, Track, noise_bound


def describe(track: Track, timeline: Timeline, state: State) -> Event:
    heard_by = [node for node in track.heard_by() if node != UNSEEN]
    nodes = sorted((track.listeners | track.evidence.keys()) - {UNSEEN})
    others = sum(track.evidence.values()) - sum(track.evidence[node] for node in heard_by)
    silent_others = len(nodes) > 1 and others < noise_bound(track.alarms * (len(nodes) - 1))
    lone = {health.LONE} if len(heard_by) == 1 and silent_others else set()
    center_hz, width_hz = track.spectra.measure(heard_by) or (None, None)
    edges = track.start, track.end
    start, end = (_text(timeline.unix_time(edge)) for edge in edges)
    local_start, local_end = (_text(timeline.local_time(edge), "") for edge in edges)
    start_s, end_s = map(timeline.offset_s, edges)
    duration_s = timeline.plan.epoch_s and (track.end - track.start) * timeline.plan.epoch_s
    if start_s is not None and end_s is not None:
        duration_s = end_s - start_s
    return Event(
        channel=track.key.channel,
        first_epoch=track.first,
        last_epoch=track.last,
        start=start,
        end=end,
        start_s=start_s,
        end_s=end_s,
        duration_s=duration_s and round(duration_s, 6 if timeline.plan.live else 9),
        peak_snr_db={
            node: track.peak_snr_db.get(node) if node in (heard_by or nodes) else None
            for node in nodes
        },
        state=state,
        flags=sorted(track.flags | lone),
        center_hz=center_hz and round(center_hz, 1),
        bandwidth_hz=width_hz and round(width_hz, 1),
        heard_by=heard_by,
        emission=track.emission,
        name=track.name,
        local_start=local_start,
        local_end=local_end,
        band=track.key.band,
        snr_db=track.strongest.snr_db
        if track.strongest and (heard_by or UNSEEN not in track.listeners)
        else None,
    )


def _text(unix_time: float | None, zone: str = "Z") -> str | None:
    return None if unix_time is None else iso_time(unix_time).removesuffix("Z") + zone
