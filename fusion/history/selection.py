"""Which part of a history is wanted."""

from dataclasses import dataclass
from datetime import UTC, datetime

from coopsense.common.channels import Channel, parse_channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.results import Key
from coopsense.common.units import parse_hz, parse_seconds
from coopsense.fusion.history.run import Run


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


def _matches(key: Key, wanted: Channel | float) -> bool:
    label = key.channel or key.band
    if isinstance(wanted, Channel):
        return wanted.label == label
    return label is not None and (held := parse_channel(label)).low_hz <= wanted < held.high_hz


@dataclass(frozen=True)
class Selection:
    since: float | None = None
    until: float | None = None
    from_epoch: int | None = None
    to_epoch: int | None = None
    channels: tuple[Channel | float, ...] = ()
    runs: tuple[int, ...] = ()
    frequencies: tuple[Channel, ...] = ()  # these two choose among the events
    emitters: tuple[int, ...] = ()

    @property
    def by_time(self) -> bool:
        return self.since is not None or self.until is not None

    def epochs(self, run: Run, stored: range) -> range:
        start, stop = max(stored.start, self.from_epoch or 0), stored.stop
        if self.to_epoch is not None:
            stop = min(stop, self.to_epoch + 1)
        if self.by_time and not run.timed:
            return range(0)
        if self.since is not None:
            start = max(start, run.first_epoch_from(self.since, stored))
        if self.until is not None:
            stop = min(stop, run.first_epoch_from(self.until, stored))
        return range(start, stop)

    def channels_of(self, run: Run) -> dict[Key, int]:
        """The wanted channels, with the run's number for each."""
        return {
            key: number
            for key, number in run.numbers.items()
            if not self.channels or any(_matches(key, wanted) for wanted in self.channels)
        }
