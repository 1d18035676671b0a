"""From the catalog to the emitters that users read, with merged ones as one."""

from collections import Counter
from collections.abc import Sequence

from coopsense.common.emitters import Emitter
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.record import Place, Record
from coopsense.fusion.emitters.rhythm import rhythm_of
from coopsense.fusion.emitters.traits import DEAF_DB

_SHARE_OF_S = 3600.0  # at least, or a burst that was just heard would have all of its time
_HEARS = 0.2  # of the transmissions that its best node hears


def list_emitters(catalog: Catalog, with_muted: bool = False) -> list[Emitter]:
    """By number."""
    heads = sorted({catalog.labels.head(number) for number in list(catalog.records)})
    found = (describe(catalog, number) for number in heads)
    return [each for each in found if each and (with_muted or not each.muted)]


def records_of(catalog: Catalog, number: int) -> list[Record]:
    return [r for member in catalog.labels.members(number) if (r := catalog.records.get(member))]


def describe(catalog: Catalog, number: int) -> Emitter | None:
    if not (records := records_of(catalog, number)):
        return None
    (head, *merged), label = catalog.labels.members(number), catalog.labels.of(number)
    main = max(records, key=lambda r: r.count)
    first, last = min(records, key=lambda r: r.found_at), max(records, key=lambda r: r.heard_at)
    profile, rhythm = main.profile, rhythm_of(starts_of(records))
    lows, highs = zip(*(r.profile.edges_hz() for r in records), strict=True)
    hertz = sum(profile.edges_hz()) / 2, profile.width_hz, min(lows), max(highs)
    center_hz, width_hz, low_hz, high_hz = (round(x, 1) if main.measured else None for x in hertz)
    watched_s = max(catalog.watched_s - first.found_at, min(catalog.watched_s, _SHARE_OF_S), 1e-9)
    snr_db = max((level.mean for level in list(profile.levels.values())), default=DEAF_DB)
    place = _place(records)
    return Emitter(
        emitter=head,
        name=label.name,
        muted=label.muted,
        center_hz=center_hz,
        bandwidth_hz=width_hz,
        low_hz=low_hz,
        high_hz=high_hz,
        tuned=main.tuned,
        hops=profile.hops,
        duration_s=_digits(profile.length_s) if main.timed else None,
        period_s=_digits(rhythm.period_s) if rhythm and main.timed else None,
        count=sum(r.count for r in records),
        share=_digits(min(sum(r.on_s for r in records) / watched_s, 1.0)),
        first_heard=first.first_heard,
        last_heard=last.last_heard,
        first_s=first.first_s,
        last_s=last.last_s,
        heard_by=hearers_of(records),
        snr_db=round(snr_db, 1) if snr_db > DEAF_DB else None,
        lat=round(place.lat, 6) if place.fixes else None,
        lon=round(place.lon, 6) if place.fixes else None,
        # The same shadows lie on every fix, so many of them are not surer than one.
        area_m2=_digits(place.fixes / place.weight) if place.fixes else None,
        merged=merged,
    )


def starts_of(records: Sequence[Record]) -> list[float]:
    return [start for record in records for start in record.starts]


def hearers_of(records: Sequence[Record]) -> list[str]:
    """The nodes that usually hear it, the strongest first."""
    counts: Counter[str] = Counter()
    levels: dict[str, float] = {}
    for record in sorted(records, key=lambda r: r.count):
        counts.update(record.hearers)
        levels |= {node: level.mean for node, level in list(record.profile.levels.items())}
    least = _HEARS * max(counts.values(), default=0)
    usual = (node for node, count in counts.items() if count >= least)
    return sorted(usual, key=lambda node: (-levels.get(node, DEAF_DB), node))


def activity(catalog: Catalog, number: int) -> dict[int, int]:
    """The count of its transmissions in each hour that had any, by the hour's start in seconds."""
    counts: Counter[int] = Counter()
    for record in records_of(catalog, number):
        hours = enumerate(record.hours, record.newest_hour + 1 - len(record.hours))
        counts.update({3600 * hour: count for hour, count in hours if count})
    return counts


def _place(records: Sequence[Record]) -> Place:
    whole = Place()
    for part in (record.place for record in records if record.place.fixes):
        whole.add(part.lat, part.lon, part.weight, part.fixes)
    return whole


def _digits(value: float) -> float:
    return float(f"{value:.4g}")
