"""The page's list of transmissions, in which a hopper's run of hops is one line."""

from collections.abc import Iterable
from typing import Any

from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.web.transmissions import Shown

_RUN_GAP_S = 1.0

Line = dict[str, Any]


def with_emitter(line: Line, catalog: Catalog) -> Line:
    """By the labels as they are now."""
    number, labels = line["emitter"], catalog.labels
    return line | {"emitter": number and labels.head(number), "name": labels.of(number or 0).name}


def lines_of(transmissions: Iterable[Shown], catalog: Catalog, most: int) -> list[Line]:
    """They come newest first."""
    lines: list[Line] = []
    runs: dict[int, Line] = {}
    for each in transmissions:
        own, record = each.line, catalog.records.get(each.whole.emitter or 0)
        hops = record and record.profile.hops and own["low_hz"] is not None
        run = runs.get(own["emitter"]) if hops else None
        if run and run["start"] - own["end"] < _RUN_GAP_S:
            run["hops"] += 1
            run["start"], run["end"] = min(run["start"], own["start"]), max(run["end"], own["end"])
            run["low_hz"] = min(run["low_hz"], own["low_hz"])
            run["high_hz"] = max(run["high_hz"], own["high_hz"])
            continue
        if len(lines) == most:
            break
        lines.append(with_emitter(own, catalog) | {"hops": 1})
        if hops:
            runs[own["emitter"]] = lines[-1]
    return lines
