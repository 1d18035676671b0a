"""Each node's level of a transmission, from the reports of its last few seconds."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from coopsense.common.epochs import iso_time
from coopsense.common.events import Event
from coopsense.common.places.position import Position
from coopsense.common.places.sites import Sites
from coopsense.common.results import Outcome
from coopsense.common.wire.messages import Report
from coopsense.fusion.location.propagation import Levels

WINDOW_S = 3.0  # long enough to even out fading, short enough to follow a car
_EPOCHS_READ, _MOST_READS = 15, 2000
_MOST_EPOCHS_KEPT, _MOST_ITEMS_KEPT = 1000, 50_000
_PAUSE_DB = 15.0  # an epoch this far under the loudest holds only an edge, or another signal
# A silent node would have heard this much, unless another heard still less.
_SURELY_HEARD_DB, _SURELY_FOUND_DB = 0.0, 10.0
_CLIPPED_SHARE, _CLIPPED_DB = 0.05, 10.0  # less clipping hardly lowers a level
_WILDEST_DB = 150.0


@dataclass(frozen=True)
class Heard:
    """What the nodes that listened say of one transmission."""

    snr_db: Mapping[str, float | None]  # None at one that does not hear it
    positions: Sites  # of those that tell theirs
    time: str | None
    clock_s: float | None = None  # the same by the data's own clock, whichever that is
    limit_db: float = _SURELY_HEARD_DB
    clipped: frozenset[str] = frozenset()

    def levels(self, placed: Mapping[str, tuple[str, Position]]) -> Levels:
        """Of the nodes that are placed, under the names of their sites."""
        names = sorted(placed)
        snr_db = np.array([self.snr_db[name] for name in names], float)
        limit_db = min([self.limit_db, *(db for db in self.snr_db.values() if db is not None)])
        return Levels(
            [placed[name][0] for name in names],
            np.array([placed[name][1] for name in names]),
            np.nan_to_num(snr_db, nan=limit_db).clip(-_WILDEST_DB, _WILDEST_DB),
            np.isfinite(snr_db),
            np.array([_CLIPPED_DB * (name in self.clipped) for name in names]),
        )

    @classmethod
    def from_peaks(cls, event: Event, positions: Sites) -> "Heard":
        """For want of its reports. Events of the first release do not say who heard them."""
        hearers = set(event.heard_by or event.peak_snr_db)
        snr_db = {node: db if node in hearers else None for node, db in event.peak_snr_db.items()}
        return cls(snr_db, positions, event.end or event.local_end)


class Hearing:
    """Keeps the latest epochs that had an alarm."""

    def __init__(self) -> None:
        self._kept: deque[Outcome] = deque()
        self._items = 0

    def add(self, outcomes: Iterable[Outcome]) -> None:
        """Room is made first, so that all of these are there for the events that they end."""
        kept = self._kept
        while len(kept) > _MOST_EPOCHS_KEPT or (self._items > _MOST_ITEMS_KEPT and len(kept) > 1):
            self._items -= _size(kept.popleft())
        for outcome in outcomes:
            if any(decision.decision == "present" for decision in outcome.decisions):
                kept.append(outcome)
                self._items += _size(outcome)

    def of(self, event: Event, until: int) -> Heard | None:
        """Up to an epoch. None if its reports are no longer kept."""
        if not (alarms := self._alarms(event, until)):
            return None
        timeline, last = alarms[0][0].closed.timeline, alarms[0][0].closed.epoch
        middle = (alarms[-1][0].closed.epoch + last + 1) / 2
        count = min(_EPOCHS_READ, _MOST_READS // (len(alarms[0][0].closed.reports) + 1) + 2)
        band, hearers = _band(event), set(event.heard_by or event.peak_snr_db)
        epochs: list[dict[str, float]] = []
        reports: dict[str, Report] = {}
        clipped = set()
        for outcome, index in alarms[:: math.ceil(len(alarms) / count)]:
            epochs.append({})
            for report, own in outcome.closed.watching(index):
                if report.statistic[own] is None or not _covers(report, event.center_hz):
                    continue
                level = report.snr_within(own, *band) if report.id in hearers else None
                epochs[-1][report.id] = -math.inf if level is None else level
                reports.setdefault(report.id, report)
                if (report.clipping or 0) > _CLIPPED_SHARE:
                    clipped.add(report.id)
        tops = [max(levels.values(), default=-math.inf) for levels in epochs]
        full = [
            each for each, top in zip(epochs, tops, strict=True) if top >= max(tops) - _PAUSE_DB
        ]
        medians = {
            node: median_high(values)
            for node in reports
            if (values := [levels[node] for levels in full if node in levels])
        }
        return Heard(
            {node: level if level > -math.inf else None for node, level in medians.items()},
            {node: report.position for node, report in reports.items() if report.position},
            time_text(timeline.unix_time(middle), timeline.local_time(middle)),
            timeline.unix_time(middle) or timeline.local_time(middle) or timeline.offset_s(middle),
            _SURELY_HEARD_DB if event.channel else _SURELY_FOUND_DB,
            frozenset(clipped),
        )

    def _alarms(self, event: Event, until: int) -> list[tuple[Outcome, int]]:
        """Its epochs within the window, the newest first, each with the index of its decision."""
        found: list[tuple[Outcome, int]] = []
        key = event.key
        for outcome in reversed(self._kept):
            closed = outcome.closed
            index = closed.timeline.indexes.get(key)
            if index is None or closed.epoch > until:
                continue
            newest = found[0][0].closed.epoch if found else closed.epoch
            window = WINDOW_S / (closed.timeline.plan.epoch_s or WINDOW_S / _EPOCHS_READ)
            if closed.epoch < event.first_epoch or not 0 <= newest - closed.epoch < window:
                break
            if outcome.decisions[index].decision == "present":
                found.append((outcome, index))
        return found


def _size(outcome: Outcome) -> int:
    return len(outcome.decisions) + len(outcome.closed.reports)


def _band(event: Event) -> tuple[float | None, float | None]:
    if event.center_hz is None or event.bandwidth_hz is None:
        return None, None
    return event.center_hz - event.bandwidth_hz / 2, event.center_hz + event.bandwidth_hz / 2


def _covers(report: Report, center_hz: float | None) -> bool:
    """The bands of searching nodes may only overlap, and silence elsewhere means nothing."""
    band = None if report.plan.channels else report.plan.band
    return band is None or center_hz is None or band.low_hz <= center_hz <= band.high_hz


def time_text(unix_s: float | None, local_s: float | None) -> str | None:
    """In UTC with a Z, or else by a clock whose time zone is not known, without."""
    if unix_s is not None:
        return iso_time(unix_s)
    return None if local_s is None else iso_time(local_s).removesuffix("Z")
