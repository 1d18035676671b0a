"""SigMF recordings: from captures to runs of samples on one timeline."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.common.units import format_hz, format_seconds
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.options import FileOptions, Say, pick_columns
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import parse_sample_type
from coopsense.node.sources.iq.sigmf_files import Pair
from coopsense.node.sources.iq.sigmf_meta import Capture
from coopsense.node.sources.iq.stream import IqFile, Segment, Storage, check_rate

# A later capture's time may differ this much from the count of samples without meaning a gap.
_STAMP_JITTER_S = 0.001
_CLOCK_ERROR = 2e-4
# Tunings closer than this share of the rate, as in Doppler tracking, are one band.
_SAME_TUNING = 0.01


def open_sigmf(
    name: str, pairs: Sequence[Pair], facts: NameFacts, options: FileOptions, say: Say
) -> list[Source]:
    """One source for each channel of each recording."""
    streams = [(pair, channel) for pair in pairs for channel in range(pair.meta.channels)]
    names = [
        f"{pair.name}:{channel + 1}" if pair.meta.channels > 1 else pair.name
        for pair, channel in streams
    ]
    described: dict[Pair, tuple[Storage, NameFacts]] = {}
    sources: list[Source] = []
    for index in pick_columns(name, names, options):
        pair, channel = streams[index]
        if pair not in described:
            described[pair] = _describe(pair, facts, options, say)
        storage, found = described[pair]
        sources.append(IqFile(names[index], replace(storage, channel=channel), found, options, say))
    return sources


def _describe(
    pair: Pair, facts: NameFacts, options: FileOptions, say: Say
) -> tuple[Storage, NameFacts]:
    meta = pair.meta
    sample_type = parse_sample_type(options.format or "") or parse_sample_type(meta.datatype)
    if not sample_type:
        raise CoopsenseError(
            f"core:datatype in {meta.data.name} is {meta.datatype!r:.40}, which is no sample type; "
            "mend it, or give --format like cu8, ci16_le or cf32_le"
        )
    rate_hz = options.rate_hz or (facts.rate_hz if meta.rate_hz is None else meta.rate_hz)
    check_rate(pair.name, rate_hz)
    if meta.position_unread:
        say(f"{pair.name}: its core:geolocation is no [longitude, latitude] point, and is not used")
    storage = Storage(pair.data, sample_type, (), meta.channels, meta=meta.data)
    captures = meta.captures or [Capture(meta.offset)]
    if captures[0].sample_start > meta.offset:
        captures = [Capture(meta.offset, center_hz=captures[0].center_hz), *captures]
    runs = list(_place_in_file(pair, captures, storage.frame_bytes))
    if not runs:
        raise CoopsenseError(f"{pair.name} holds no samples; check the program that wrote it")
    if runs[-1][0].sample_start < captures[-1].sample_start:
        say(f"{pair.name} ends before its last capture; reading what is there")
    runs, start = _place_in_time(pair.name, runs, rate_hz, say)
    segments, center_hz = _one_tuning(pair.name, runs, rate_hz, options.center_hz, say)
    return replace(storage, segments=segments), NameFacts(
        rate_hz=rate_hz,
        center_hz=facts.center_hz if center_hz is None else center_hz,
        start=start or facts.start,
        position=meta.position,
    )


Run = tuple[Capture, Segment]


def _place_in_file(pair: Pair, captures: Sequence[Capture], frame_bytes: int) -> Iterator[Run]:
    """Each capture's header bytes come before its samples, and push all later ones back."""
    end = (pair.data.size or 0) - pair.meta.trailing_bytes
    headers = 0
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        headers += capture.header_bytes
        byte = headers + (capture.sample_start - pair.meta.offset) * frame_bytes
        count = (end - byte) // frame_bytes
        if following:
            count = min(count, following.sample_start - capture.sample_start)
        if count > 0:
            yield capture, Segment(byte, count, number=capture.sample_start)


def _place_in_time(
    name: str, runs: Sequence[Run], rate_hz: float | None, say: Say
) -> tuple[list[Run], datetime | None]:
    """Gaps come from core:global_index, which is exact, or else from core:datetime."""
    placed: list[Run] = []
    start = None
    tick = lost = gaps = 0
    lead: int | None = None  # of the global index over the file's own
    anchor: tuple[datetime, int] | None = None  # a stated time, and its tick
    for capture, segment in runs:
        gap = 0
        if capture.global_index is not None:
            before, lead = lead, capture.global_index - capture.sample_start
            gap = 0 if before is None else max(0, lead - before)
        lead = lead or 0
        if capture.time and rate_hz and anchor and not gap:
            elapsed_s = (tick - anchor[1]) / rate_hz
            late_s = (capture.time - anchor[0]).total_seconds() - elapsed_s
            if late_s > _STAMP_JITTER_S + _CLOCK_ERROR * elapsed_s:
                gap = round(late_s * rate_hz)
            elif late_s < -1 - _CLOCK_ERROR * elapsed_s:
                say(
                    f"{name}: its time goes back {format_seconds(-late_s)} at sample "
                    f"{capture.sample_start:,}; the samples are taken to follow on"
                )
                anchor = capture.time, tick
        tick, lost, gaps = tick + gap, lost + gap, gaps + (gap > 0)
        if capture.time and rate_hz and (gap or not anchor):
            anchor = capture.time, tick
            start = start or _earlier(name, capture.time, tick / rate_hz)
        placed.append((capture, segment._replace(tick=tick)))
        tick += segment.length or 0
    if gaps:
        say(f"{name} lacks {plural(lost, 'sample')} in {plural(gaps, 'gap')}")
    return placed, start


def _earlier(name: str, moment: datetime, span_s: float) -> datetime:
    try:
        return moment - timedelta(seconds=span_s)
    except OverflowError as error:
        raise CoopsenseError(f"the captures of {name} span millennia; mend them") from error


def _one_tuning(
    name: str, runs: Sequence[Run], rate_hz: float | None, wanted_hz: float | None, say: Say
) -> tuple[tuple[Segment, ...], float | None]:
    """Another band has other noise and other signals, so the time spent there is a gap."""
    stated = [capture.center_hz for capture, _ in runs if capture.center_hz is not None]
    near_hz = _SAME_TUNING * (rate_hz or 0)
    if all(abs(center_hz - stated[0]) <= near_hz for center_hz in stated):
        return tuple(segment for _, segment in runs), stated[0] if stated else None
    tunings = list(dict.fromkeys(stated))
    listed = ", ".join(map(format_hz, tunings[:8])) + ", ..." * (len(tunings) > 8)
    center_hz = tunings[0] if wanted_hz is None else wanted_hz
    segments = tuple(
        segment
        for capture, segment in runs
        if capture.center_hz is not None and abs(capture.center_hz - center_hz) <= near_hz
    )
    if not segments:
        raise CoopsenseError(f"{name} is tuned to {listed} in turn; give one of them as --center")
    say(
        f"{name} is tuned to {listed} in turn; only {format_hz(center_hz)} is judged, "
        "and --center picks another"
    )
    return segments, center_hz
