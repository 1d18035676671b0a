"""Reading from an epoch's reports what each node saw."""

import math
from typing import NamedTuple

from coopsense.common.wire.evidence import Box
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.findings import Span, gap_between

SURE, STRONG = 5.0, 10.0  # scores at which one node's box is no chance, and its edges are exact
_LEAST_RISE_DB = 0.3  # a faint signal in part of the band may lift the gain by less


class Sighting(NamedTuple):
    """What one node says of one signal in one epoch."""

    node: str
    start: float
    end: float
    band: Span | None  # in hertz
    score: float
    snr_db: float | None  # within the box
    channel_snr_db: float | None
    exact: bool = False
    flat: bool = False
    standing: bool = False
    signal: int | None = None  # the node's number for it
    image: bool = False


def best_scores(sightings: list[Sighting]) -> dict[str, float]:
    """By node."""
    scores: dict[str, float] = {}
    for sighting in sightings:
        scores[sighting.node] = max(scores.get(sighting.node, 0), sighting.score)
    return scores


def is_sharp(sightings: list[Sighting]) -> bool:
    return any(sighting.exact and sighting.score > STRONG for sighting in sightings)


def rises_of(watching: list[tuple[Report, int]], epoch: int) -> list[Sighting]:
    """Where the whole band has risen, as under a weak signal that fills it."""
    seen = []
    for report, _ in watching:
        if (rise := report.rise) and rise.db >= _LEAST_RISE_DB:
            band = (own.low_hz, own.high_hz) if (own := report.plan.band) else None
            snr_db = round(10 * math.log10(10 ** (min(rise.db, 100) / 10) - 1), 2)
            seen.append(
                Sighting(report.id, epoch, epoch + 1, band, rise.score, snr_db, snr_db, flat=True)
            )
    return seen


def sightings_of(report: Report, own: int, epoch: int) -> list[Sighting]:
    """A node's boxes in one of its channels. Without any, its statistic stands for all of it."""
    score, snr_db = math.sqrt(report.statistic[own] or 0), report.snr_db[own]
    if not report.plan.channels:
        band_hz = report.plan.band.width_hz if report.plan.band else None
        seen = [
            _of_box(report, box, epoch, box.score, snr_db, band_hz)
            for box in report.boxes or ()
            if not box.image
        ]
        return seen or [Sighting(report.id, epoch, epoch + 1, None, score, snr_db, snr_db)]
    channel = report.plan.channels[own]
    whole = channel.low_hz, channel.high_hz
    boxes = [
        box
        for box in report.boxes or ()
        if not box.flat
        and box.low_hz is not None
        and box.high_hz is not None
        and gap_between(whole, (box.low_hz, box.high_hz)) < 0
    ]
    if seen := [
        _of_box(report, b, epoch, score, snr_db, None) for b in boxes if b.score > SURE - 1
    ]:
        return seen
    # What lies in the shadow of a strong signal is put down to that.
    signal = next((box.signal for box in boxes if box.image), None)
    plain = Sighting(report.id, epoch, epoch + 1, whole, score, snr_db, snr_db)
    return [plain._replace(signal=signal, image=signal is not None)]


def _of_box(
    report: Report, box: Box, epoch: int, score: float, snr_db: float | None, band_hz: float | None
) -> Sighting:
    band = None if box.low_hz is None or box.high_hz is None else (box.low_hz, box.high_hz)
    share = (box.end - box.start) * (band[1] - band[0]) / band_hz if band and band_hz else 0
    if share > 0 and (snr_db is None or len(report.boxes or ()) > 1):
        # The epoch's own SNR is that of all its signals together.
        snr_db = round(box.snr_db + 10 * math.log10(share), 2)
    start, end = epoch + box.start, epoch + max(box.start, box.end)
    kinds = box.exact, box.flat, box.standing, box.signal, box.image
    return Sighting(report.id, start, end, band, score, box.snr_db, snr_db, *kinds)


def by_frequency(seen: list[Sighting]) -> list[list[Sighting]]:
    """A group for each sure box that no surer one overlaps. The rest go with the one they touch."""
    groups: list[list[Sighting]] = []
    placed = sorted((each for each in seen if each.band), key=lambda each: -each.score)
    for each in placed:
        for group in groups:
            first = group[0]
            if (
                first.flat == each.flat
                and each.band
                and first.band
                and gap_between(first.band, each.band) < 0
            ):
                group.append(each)
                break
        else:
            if each.score >= SURE:
                groups.append([each])
    # What a node cannot place, as one that does not search, goes with the surest.
    anywhere = [each for each in seen if not each.band]
    if len(groups) > 1:
        anywhere = [each for each in anywhere if each.score > 2]
    return [(groups[0] if groups else []) + anywhere, *groups[1:]]
