"""The network's events and locations, held against what was sent."""

import bisect
import math
import statistics
from collections import Counter
from collections.abc import Iterable
from datetime import datetime

from coopsense.common.events import Event
from coopsense.common.places.local_map import distance_m
from coopsense.lab.regions import holds
from coopsense.lab.trials.journal import Signal
from coopsense.lab.trials.results import EventResult, SignalResult
from coopsense.lab.trials.truth import Epochs

_CRYSTAL_ERROR = 30e-6


def score_events(epochs: Epochs) -> list[EventResult]:
    """An event belongs to the nearest signal whose band holds its centre, if that was on."""
    bursts = [stretch for stretch in epochs.stretches if stretch.level is not None]
    begins = [burst.began - epochs.guard_s for burst in bursts]
    signals = epochs.scene.signals if epochs.scene else []
    results = []
    for event in epochs.events:
        start, end = (
            epoch * epochs.start.epoch_s for epoch in (event.first_epoch, event.last_epoch + 1)
        )
        # The last burst that began before the event ended. Clocks may differ by the guard.
        burst: int | None = bisect.bisect_left(begins, end)
        if not burst or start > bursts[burst - 1].end + epochs.guard_s:
            burst = None
        offsets = {
            index: _offset_hz(event, signal)
            for index, signal in enumerate(signals)
            if (burst or not signal.switched) and _matches(event, signal)
        }
        index = min(offsets, key=offsets.__getitem__, default=None)
        result = EventResult(
            signal=index,
            burst=burst if index is not None and signals[index].switched else None,
            start_s=round(start - epochs.time_of(0), 4),
            duration_s=event.duration_s,
            center_hz=event.center_hz,
            bandwidth_hz=event.bandwidth_hz,
            heard_by=event.heard_by,
            location=event.location,
        )
        if index is not None:
            _add_truth(result, signals[index], (start + end) / 2)
        results.append(result)
    return results


def _offset_hz(event: Event, signal: Signal) -> float:
    if event.center_hz is None or signal.frequency_hz is None:
        return math.inf
    return abs(event.center_hz - signal.frequency_hz)


def _matches(event: Event, signal: Signal) -> bool:
    """What is not known is no reason to keep them apart."""
    if event.center_hz is None or signal.frequency_hz is None or signal.width_hz is None:
        return True
    return _offset_hz(event, signal) <= signal.width_hz / 2 + _CRYSTAL_ERROR * signal.frequency_hz


def _add_truth(result: EventResult, signal: Signal, middle: float) -> None:
    found = result.location
    if not (signal.route and found and found.lat is not None and found.lon is not None):
        return
    truth = signal.route.at(
        datetime.fromisoformat(found.time).timestamp() if found.time else middle
    )
    result.true_position = truth
    result.error_m = round(float(distance_m(truth, (found.lat, found.lon))), 1)
    result.in_region = holds(found.region, truth)


def sum_up(epochs: Epochs, events: list[EventResult]) -> list[SignalResult]:
    sent = sum(stretch.level is not None for stretch in epochs.stretches)
    results = []
    for index, signal in enumerate(epochs.scene.signals if epochs.scene else []):
        own = [event for event in events if event.signal == index]
        counts = Counter(event.burst for event in own if event.burst)
        located = [event for event in own if event.error_m is not None]
        results.append(
            SignalResult(
                frequency_hz=signal.frequency_hz,
                width_hz=signal.width_hz,
                bursts=sent if signal.switched else None,
                bursts_with_event=len(counts),
                bursts_with_one_event=list(counts.values()).count(1),
                events=len(own),
                center_hz=_median(event.center_hz for event in own),
                bandwidth_hz=_median(event.bandwidth_hz for event in own),
                located=len(located),
                error_m=_median(event.error_m for event in located),
                in_region=sum(bool(event.in_region) for event in located),
                area_m2=_median(event.location.area_m2 for event in own if event.location),
            )
        )
    return results


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(statistics.median(known), 1) if known else None
