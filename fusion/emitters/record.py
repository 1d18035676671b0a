"""All that is known of one emitter. A history stores it as JSON, so fields may only be added."""

import math

from msgspec import Struct, field

from coopsense.common.events import Event, Location
from coopsense.fusion.emitters.profile import Profile
from coopsense.fusion.emitters.rhythm import MOST_STARTS
from coopsense.fusion.emitters.traits import MOST_NODES, Traits

HOURS_KEPT = 14 * 24
_SILENCE_MEMORY_S = 7 * 86_400


class Place(Struct, array_like=True, gc=False):
    """The mean of the fixes, each weighted by the inverse of its region's area."""

    lat: float = 0.0
    lon: float = 0.0
    weight: float = 0.0
    fixes: int = 0

    def add(self, lat: float, lon: float, weight: float, fixes: int = 1) -> None:
        self.weight, self.fixes = self.weight + weight, self.fixes + fixes
        share = weight / self.weight
        self.lat += share * (lat - self.lat)
        self.lon = math.remainder(self.lon + share * math.remainder(lon - self.lon, 360), 360)


class Record(Struct, gc=False):
    """Times named `_at` count the seconds for which the band was watched, over all restarts."""

    number: int
    profile: Profile
    found_at: float
    heard_at: float
    first_heard: str | None
    first_s: float | None
    measured: bool  # it has a frequency
    tuned: bool  # and that is no mere offset
    timed: bool  # the length of an epoch is known
    confirmed: bool = False  # it is surely a device of its own, and no mishap of another's
    last_heard: str | None = None
    last_s: float | None = None
    count: int = 0
    on_s: float = 0.0
    longest_silence_s: float = 0.0  # of late
    starts: list[float] = field(default_factory=list)
    hearers: dict[str, int] = field(default_factory=dict)  # how often each node heard it
    place: Place = field(default_factory=Place)
    newest_hour: int = 0
    hours: list[int] = field(default_factory=list)  # transmissions in each, up to the newest

    @classmethod
    def of(cls, number: int, event: Event, traits: Traits, now_at: float) -> "Record":
        tuned = bool(event.channel or event.band)
        return cls(
            *(number, Profile.of(traits), now_at - traits.length_s, now_at),
            *(event.start, event.start_s),
            measured=tuned or event.center_hz is not None,
            tuned=tuned,
            timed=event.duration_s is not None,
        )

    def begin(self, event: Event, traits: Traits, now_at: float) -> None:
        """Count a transmission. Another thread may be reading, so nothing is ever half changed."""
        self.count += 1
        self.starts = [*self.starts[1 - MOST_STARTS :], round(traits.start_s, 4)]
        silence_s = max(now_at - self.heard_at, 0)
        fading = math.exp(-silence_s / _SILENCE_MEMORY_S)
        self.longest_silence_s = max(self.longest_silence_s * fading, silence_s)
        known = self.profile.levels
        heard = event.heard_by or [n for n, db in event.peak_snr_db.items() if db is not None]
        hearers = self.hearers | {n: self.hearers.get(n, 0) + 1 for n in heard if n in known}
        if len(hearers) > MOST_NODES:
            hearers = {node: count for node, count in hearers.items() if node in known}
        self.hearers = hearers
        self._count_hour(int(traits.start_s // 3600))

    def _count_hour(self, hour: int) -> None:
        if not 0 <= self.newest_hour - hour < len(self.hours):
            ahead = hour - self.newest_hour
            kept = self.hours + [0] * ahead if 0 < ahead < HOURS_KEPT else [0]
            self.hours, self.newest_hour = kept[-HOURS_KEPT:] or [0], hour
        self.hours[hour - self.newest_hour - 1] += 1

    def go_on(self, event: Event, more_s: float, now_at: float) -> None:
        self.on_s += more_s
        self.heard_at, self.last_heard, self.last_s = now_at, event.end, event.end_s

    def locate(self, location: Location) -> None:
        if location.lat is not None and location.lon is not None and location.area_m2:
            self.place.add(location.lat, location.lon, 1 / location.area_m2)
