"""Which part of a history is wanted."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime

from msgspec.structs import replace

from coopsense.common.channels import Channel, parse_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.results import Timeline
from coopsense.common.units import parse_hz, parse_seconds


def parse_moment(text: str, now: float) -> float:
    """A Unix time from ISO 8601, which is UTC unless it says otherwise, or from `2h` (ago)."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text.upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except ValueError:
        pass
    try:
        if text[-1:].isalpha():  # a bare number could as well be a year or a Unix time
            return now - min(abs(parse_seconds(text)), 1e12)
    except CoopsenseError:
        pass
    raise CoopsenseError(
        f"{text!r} is not a time; write it like 2026-01-05T10:00Z, 2026-01-05, or 2h for 2 h ago"
    )


def parse_wanted_channel(text: str) -> Channel | float:
    """A channel, or a frequency that stands for the channels that hold it."""
    return parse_channel(text) if ":" in text else parse_hz(text)


def first_epoch_from(timeline: Timeline, moment: float, epochs: range) -> int:
    """The first of `epochs` whose printed time is `moment` or later, else their end."""

    def printed_ms(epoch: int) -> int:
        seconds = timeline.unix_time(epoch)
        return round(1000 * ((timeline.offset_s(epoch) or 0) if seconds is None else seconds))

    return epochs.start + bisect_left(epochs, round(moment * 1000), key=printed_ms)


def _matches(channel: Channel, wanted: Channel | float) -> bool:
    if isinstance(wanted, Channel):
        return wanted.label == channel.label
    return channel.low_hz <= wanted < channel.high_hz


@dataclass(frozen=True)
class Selection:
    since: float | None = None
    until: float | None = None
    from_epoch: int | None = None
    to_epoch: int | None = None
    channels: tuple[Channel | float, ...] = ()
    runs: tuple[int, ...] = ()

    @property
    def by_time(self) -> bool:
        return self.since is not None or self.until is not None

    def epochs(self, timeline: Timeline, stored: range) -> range:
        start, stop = max(stored.start, self.from_epoch or 0), stored.stop
        if self.to_epoch is not None:
            stop = min(stop, self.to_epoch + 1)
        if self.by_time and timeline.unix_time(0) is None:
            return range(0)
        if self.since is not None:
            start = max(start, first_epoch_from(timeline, self.since, stored))
        if self.until is not None:
            stop = min(stop, first_epoch_from(timeline, self.until, stored))
        return range(start, stop)

    def narrow(self, timeline: Timeline) -> tuple[list[int], Timeline]:
        """The numbers of the wanted channels, and a timeline that has only those."""
        if not self.channels:
            return list(range(len(timeline.labels))), timeline
        kept = {
            number: channel
            for number, channel in enumerate(timeline.plan.channels)
            if any(_matches(channel, wanted) for wanted in self.channels)
        }
        plan = replace(timeline.plan, channels=tuple(kept.values()))
        return list(kept), Timeline(plan, timeline.origin)
