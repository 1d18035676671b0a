"""From a transmission's findings to the event that users read."""

import math
from statistics import median

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.results import Timeline
from coopsense.fusion.events.findings import UNSEEN, Transmission


def describe(
    transmission: Transmission, timeline: Timeline, over: bool, ppm: dict[str, float]
) -> Event:
    for finding in transmission.findings:
        finding.sum_up()
    findings, leading = transmission.findings, transmission.leading()
    levels = dict(transmission.faintly)
    # A node's own detection measures its level best, and its strongest one best of all.
    for each in sorted(findings, key=lambda each: (each.node is not None, each.score)):
        levels |= each.heard
    heard_by = sorted(levels.keys() - {UNSEEN})
    listeners = transmission.listeners.union(*(each.listeners for each in findings))
    nodes = sorted(listeners.union(heard_by) - {UNSEEN})
    levels = levels if heard_by else findings[0].unheard
    flags = set().union(*(each.flags for each in findings)) - {health.FAINT, health.IMAGE}
    for flag, among in (health.FAINT, [f for f in findings if f.counts]), (health.IMAGE, leading):
        if all(flag in each.flags for each in among):
            flags.add(flag)
    if len(heard_by) == 1 < len(nodes) and not any(each.shared for each in findings):
        flags.add(health.LONE)
    center_hz, width_hz = transmission.place(ppm) or (None, None)
    occupied = [each.occupied_hz for each in leading if each.occupied_hz]
    edges = transmission.span()
    start, end = (_text(timeline.unix_time(edge)) for edge in edges)
    local_start, local_end = (_text(timeline.local_time(edge), "") for edge in edges)
    start_s, end_s = map(timeline.offset_s, edges)
    duration_s = timeline.plan.epoch_s and (edges[1] - edges[0]) * timeline.plan.epoch_s
    if start_s is not None and end_s is not None:
        duration_s = end_s - start_s
    first_epoch = math.floor(edges[0] + 1e-6)
    ended = max(leading, key=lambda each: each.end).silence_seen
    snr_db = max((each.snr_db for each in leading if each.snr_db is not None), default=None)
    return Event(
        channel=transmission.key.channel,
        first_epoch=first_epoch,
        last_epoch=max(math.ceil(edges[1] - 1e-6) - 1, first_epoch),
        start=start,
        end=end,
        start_s=start_s,
        end_s=end_s,
        duration_s=duration_s and round(duration_s, 6 if timeline.plan.live else 9),
        peak_snr_db={node: levels.get(node) for node in nodes},
        state="ongoing" if not over else "ended" if ended else "cut",
        flags=sorted(flags),
        center_hz=center_hz and round(center_hz, 1),
        bandwidth_hz=width_hz and round(width_hz, 1),
        occupied_bandwidth_hz=round(median(occupied), 1) if occupied else None,
        heard_by=heard_by,
        emission=transmission.emission,
        name=transmission.name,
        local_start=local_start,
        local_end=local_end,
        band=transmission.key.band,
        snr_db=snr_db if heard_by or UNSEEN not in listeners else None,
    )


def _text(unix_time: float | None, zone: str = "Z") -> str | None:
    return None if unix_time is None else iso_time(unix_time).removesuffix("Z") + zone
