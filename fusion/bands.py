"""Which searching nodes are summed together: those whose bands have a frequency in common.

A group is known by one band, its label. None stands for a band that is not known.
"""

from collections.abc import Collection, Mapping

from coopsense.common.channels import Channel

Band = Channel | None


def choose_group(band: Band, groups: Mapping[Band, Collection[Band]]) -> Band:
    """The label of the group that a newcomer joins, or founds. `groups` lists their members."""
    if band in groups:
        return band
    if band is None:  # with several groups, nothing tells where it listens
        return next(iter(groups)) if len(groups) == 1 else None
    if list(groups) == [None] and not any(groups[None]):
        return None
    shared_hz = {label: _shared_hz(band, members) for label, members in groups.items()}
    return max(
        (label for label in groups if shared_hz[label] > 0), key=shared_hz.__getitem__, default=band
    )


def group_afresh(bands: Collection[Band]) -> dict[Band, Band]:
    """Each band's label, whatever the order in which they came. A label spans its group."""
    groups: dict[Band, list[Band]] = {}
    # Taken by their upper edges, intervals fall into the fewest groups.
    known = sorted(filter(None, set(bands)), key=lambda band: (band.high_hz, band.low_hz))
    for band in [*known, *{None} & set(bands)]:
        groups.setdefault(choose_group(band, groups), []).append(band)
    return {band: _span(members) for members in groups.values() for band in members}


def _shared_hz(band: Channel, members: Collection[Band]) -> float:
    """How much of the spectrum all of them receive."""
    known = [band, *filter(None, members)]
    if len(known) == 1:
        return 0.0
    return min(each.high_hz for each in known) - max(each.low_hz for each in known)


def _span(members: Collection[Band]) -> Band:
    known = list(filter(None, members))
    if len(known) < 2:
        return known[0] if known else None
    low_hz, high_hz = min(each.low_hz for each in known), max(each.high_hz for each in known)
    return Channel((low_hz + high_hz) / 2, high_hz - low_hz)
