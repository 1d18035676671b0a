"""A run: a stretch of rising epochs of one length, under one rule."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec.json import decode

from coopsense.common.results import Key, Timeline
from coopsense.common.wire.messages import Plan
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.schema import to_json
from coopsense.fusion.rule import Rule


@dataclass(eq=False)
class Run:
    """Channels come and go within a run. Each keeps the number that it got when it first came."""

    started: float
    timeline: Timeline  # the first; later ones give the same times
    rule: Rule
    event_options: EventOptions
    thinned: bool = False  # it has detail only around transmissions
    version: int = 2  # of its detail
    names: dict[Key, str | None] = field(default_factory=dict, init=False)
    numbers: dict[Key, int] = field(init=False)
    row: tuple[object, ...] = field(init=False)

    def admit(self, names: Mapping[Key, str | None]) -> None:
        """Take in channels. Attributes are replaced whole, as another thread writes `row`."""
        self.names = self.names | dict(names)
        self.numbers = {key: number for number, key in enumerate(self.names)}
        timeline, (labels, bands) = self.timeline, zip(*self.names, strict=True)
        self.row = (
            self.started,
            timeline.origin,
            *map(to_json, (timeline.plan, labels, self.rule, self.event_options)),
            self.version,
            *map(to_json, (bands, list(self.names.values()))),
            timeline.local_origin,
            int(self.thinned),
        )

    @classmethod
    def from_row(
        cls,
        started: float,
        origin: float | None,
        plan: str,
        labels: str,
        rule: str,
        event_options: str,
        version: int = 1,
        bands: str | None = None,
        names: str | None = None,
        local_origin: float | None = None,
        thinned: int = 0,
    ) -> "Run":
        run = cls(
            started,
            Timeline(decode(plan, type=Plan), origin, local_origin),
            decode(rule, type=Rule),
            decode(event_options, type=EventOptions),
            bool(thinned),
            version,
        )
        channels = decode(labels)
        blank = [None] * len(channels)
        keys = map(Key, channels, decode(bands) if bands else blank)
        run.admit(dict(zip(keys, decode(names) if names else blank, strict=True)))
        return run

    @property
    def timed(self) -> bool:
        return self.timeline.unix_time(0) is not None

    def printed_ms(self, epoch: int) -> int:
        """Since 1970, or since the start of a recording that has no time."""
        seconds = self.timeline.unix_time(epoch)
        return round(1000 * ((self.timeline.offset_s(epoch) or 0) if seconds is None else seconds))

    def first_epoch_from(self, moment: float, epochs: range) -> int:
        """The first of `epochs` whose printed time is `moment` or later, else their end."""
        return epochs.start + bisect_left(epochs, round(moment * 1000), key=self.printed_ms)

    def step_of(self, epoch: int, step_s: int) -> int:
        """The start in seconds of the minute, the hour or the like that an epoch counts in."""
        return self.printed_ms(epoch) // (step_s * 1000) * step_s

    def rest_of_step(self, epochs: range, step_s: int) -> range:
        """Those of `epochs` that count in the same step as the first."""
        end = self.step_of(epochs.start, step_s) + step_s
        return range(epochs.start, self.first_epoch_from(end, epochs))
