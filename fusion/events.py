"""Joining `present` epochs into transmissions.

Alarms that follow each other closely form a burst. A burst counts once it holds a run of alarms of
the minimum duration, and bursts that count are one event if the hold time bridges them. So a lone
false alarm makes no event, and does not stretch one unless it comes right beside it.
"""

import math
from dataclasses import dataclass, field

from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, State
from coopsense.common.results import Decision, Outcome, Timeline

DEFAULT_MIN_EPOCHS = 3
# By default two epochs are enough if each is far beyond what noise does.
CERTAIN_EPOCHS, CERTAIN_P_VALUE = 2, 1e-6
DEFAULT_HOLD_EPOCHS, DEFAULT_HOLD_S = 3, 0.05
BURST_GAP_EPOCHS = 2


@dataclass(frozen=True)
class EventOptions:
    """Where a recording's rate is not known, both count epochs."""

    min_duration_s: float | None = None
    hold_s: float | None = None


@dataclass
class _Span:
    first: int
    last: int
    peak_snr_db: dict[str, float | None] = field(default_factory=dict)
    flags: set[str] = field(default_factory=set)

    def raise_peak(self, node: str, snr_db: float | None) -> None:
        peak = self.peak_snr_db.get(node)
        if peak is None or (snr_db is not None and snr_db > peak):
            self.peak_snr_db[node] = snr_db

    def absorb(self, later: "_Span") -> None:
        self.last = later.last
        self.flags |= later.flags
        for node, snr_db in later.peak_snr_db.items():
            self.raise_peak(node, snr_db)


@dataclass
class _Channel:
    burst: _Span | None = None  # the newest one; it is `event` itself once it counts
    event: _Span | None = None
    run: int = 0
    certain_run: int = 0
    silence_seen: bool = False


class EventTracker:
    """Give it outcomes in order. Each event comes twice: as `ongoing`, and when it is over."""

    def __init__(self, options: EventOptions) -> None:
        self._options = options
        self._timeline: Timeline | None = None
        self._channels: dict[int, _Channel] = {}
        self._epoch = -1

    def add(self, outcome: Outcome) -> list[Event]:
        timeline, self._epoch, before = outcome.closed.timeline, outcome.closed.epoch, self._epoch
        events = []
        if timeline != self._timeline or self._epoch <= before:
            events = self.finish()
            self._adopt(timeline)
        elif self._epoch > before + 1:
            events = self._expire(self._epoch - 1)
        for index, decision in enumerate(outcome.decisions):
            if decision.decision == "present":
                events += self._alarm(index, decision, outcome)
            elif decision.decision == "absent" and index in self._channels:
                self._channels[index].silence_seen = True
        return events + self._expire(self._epoch)

    def finish(self) -> list[Event]:
        """End the events that are still open."""
        channels, self._channels = self._channels, {}
        return [self._over(index, channel) for index, channel in channels.items() if channel.event]

    def _adopt(self, timeline: Timeline) -> None:
        self._timeline = timeline
        epoch_s, options = timeline.plan.epoch_s, self._options

        def epochs(span_s: float) -> float:
            return round(span_s / (epoch_s or 1), 6)

        self._min_epochs = DEFAULT_MIN_EPOCHS
        if options.min_duration_s is not None:
            self._min_epochs = math.ceil(epochs(options.min_duration_s))
        self._hold = max(DEFAULT_HOLD_EPOCHS, int(epochs(DEFAULT_HOLD_S)))
        if options.hold_s is not None:
            self._hold = int(epochs(options.hold_s))
        self._burst_gap = min(BURST_GAP_EPOCHS, self._hold)

    def _alarm(self, index: int, decision: Decision, outcome: Outcome) -> list[Event]:
        channel, epoch = self._channels.setdefault(index, _Channel()), self._epoch
        if channel.burst is None or channel.burst.last < epoch - 1:
            channel.run = channel.certain_run = 0
        burst = channel.burst = channel.burst or _Span(epoch, epoch)
        burst.last = epoch
        burst.flags.update(decision.flags)
        for report, own in outcome.closed.watching(index):
            burst.raise_peak(report.id, report.snr_db[own])
        certain = (decision.p_value or 0) < CERTAIN_P_VALUE and self._options.min_duration_s is None
        channel.run += 1
        channel.certain_run = channel.certain_run + 1 if certain else 0
        events = []
        if channel.run >= self._min_epochs or channel.certain_run >= CERTAIN_EPOCHS:
            if channel.event is None:
                channel.event = burst
                events.append(self._describe(index, burst, "ongoing"))
            elif channel.event is not burst:
                channel.event.absorb(burst)
                channel.burst = channel.event
        if channel.burst is channel.event:
            channel.silence_seen = False
        return events

    def _expire(self, epoch: int) -> list[Event]:
        events = []
        for index, channel in list(self._channels.items()):
            if channel.burst and epoch - channel.burst.last > self._burst_gap:
                channel.burst = None
            # A burst that began within the hold time may yet count, and prolong the event.
            if channel.burst is None and channel.event and epoch - channel.event.last > self._hold:
                events.append(self._over(index, channel))
                channel.event = None
            if channel.burst is None and channel.event is None:
                del self._channels[index]
        return events

    def _over(self, index: int, channel: _Channel) -> Event:
        assert channel.event
        return self._describe(index, channel.event, "ended" if channel.silence_seen else "cut")

    def _describe(self, index: int, span: _Span, state: State) -> Event:
        timeline = self._timeline
        assert timeline
        start, end = timeline.unix_time(span.first), timeline.unix_time(span.last + 1)
        epoch_s = timeline.plan.epoch_s
        return Event(
            channel=timeline.labels[index],
            first_epoch=span.first,
            last_epoch=span.last,
            start=None if start is None else iso_time(start),
            end=None if end is None else iso_time(end),
            start_s=timeline.offset_s(span.first),
            end_s=timeline.offset_s(span.last + 1),
            duration_s=epoch_s and round((span.last + 1 - span.first) * epoch_s, 9),
            peak_snr_db=dict(sorted(span.peak_snr_db.items())),
            state=state,
            flags=sorted(span.flags),
        )
