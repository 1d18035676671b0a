"""Which spans of time to save, from the fusion center's notices. This knows no clock or file."""

from collections import OrderedDict
from dataclasses import dataclass, field

from coopsense.common import values
from coopsense.common.options import SAVING, option
from coopsense.common.wire.messages import Notice

_REMEMBERED = 4096

Key = tuple[int, str | None]


@dataclass(frozen=True)
class ClipOptions:
    size_bytes: int = option(
        "--clips-size",
        values.SIZE,
        SAVING,
        "Over this, delete this node's oldest clips.",
        default=1_000_000_000,
    )
    # `detect` needs this noise to learn the floor.
    margin_s: float = option(
        "--clips-margin",
        values.DURATION,
        SAVING,
        "How much to save before and after a transmission.",
        default=2.0,
    )
    longest_s: float = option(
        "--clips-longest",
        values.DURATION,
        SAVING,
        "Of a longer transmission, save only this much.",
        default=10.0,
    )


def emission_of(notice: Notice) -> int:
    return round(1000 * notice.start) if notice.emission is None else notice.emission


@dataclass
class Mark:
    """One event in a clip. Of a long one only the start is saved, up to `limit`."""

    notice: Notice
    limit: float

    @property
    def end(self) -> float:
        """The limit also ends an event whose last notice was lost."""
        return self.limit if self.notice.state == "ongoing" else min(self.notice.end, self.limit)


@dataclass(eq=False)
class Clip:
    """Transmissions that follow closely share one, so that few samples are saved twice."""

    named_for: Notice  # of its first transmission
    start: float
    full_at: float  # no transmission joins it that starts later
    margin_s: float
    marks: dict[Key, Mark] = field(default_factory=dict)

    @property
    def end(self) -> float:
        return max(mark.end for mark in self.marks.values()) + self.margin_s


class ClipPlan:
    def __init__(self, options: ClipOptions) -> None:
        self.clips: list[Clip] = []  # those not yet finished
        self._options = options
        self._marks: OrderedDict[Key, Mark] = OrderedDict()

    def note(self, notice: Notice, oldest: float) -> bool:
        """`oldest` is the time of the first sample still kept. False if the notice is too late."""
        key = (emission_of(notice), notice.channel)
        if mark := self._marks.get(key):
            mark.notice = notice
            return True
        if notice.state != "ongoing" and notice.end <= oldest:
            return False
        margin_s, longest_s = self._options.margin_s, self._options.longest_s
        since = max(notice.start, oldest)
        fitting = (c for c in self.clips if c.named_for.start - margin_s / 2 <= notice.start)
        clip = next((c for c in fitting if since < min(c.end, c.full_at)), None)
        if clip is None:
            clip = Clip(notice, since - margin_s, since + longest_s, margin_s)
            self.clips.append(clip)
        clip.marks[key] = self._marks[key] = Mark(notice, since + longest_s)
        if len(self._marks) > _REMEMBERED:
            self._marks.popitem(last=False)
        return True
