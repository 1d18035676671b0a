"""By-products: what belongs to another signal, though it lies apart from it in the spectrogram.

A mirror, splatter, a harmonic or FSK's other tone starts and ends with its parent. A signal with a
start or an end of its own is its own, however weak.
"""

from dataclasses import dataclass

from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.segments.cfar import THRESHOLD
from coopsense.node.sensing.segments.cutting import BODY
from coopsense.node.sensing.segments.envelopes import LEAST_ROWS, LINE_BINS
from coopsense.node.sensing.segments.tracks import Track

_SLACK_ROWS = 3
_SLACK_SHARE, _MOST_SLACK_S = 0.1, 0.025  # FSK may rest on one tone for its first symbols
_TONES_HZ = 200e3  # apart at most
CROWD = 8  # so many equal signals that start together are no one's tones, but set off by a clock
_ECHO = 0.35  # the correlation of envelopes, from which one follows the other
_WATCHED_DWELLS = 3
WEAKER = 10  # no tone of FSK has so much less power than another
IMAGE_REJECTION = 100  # the worst receivers' mirror is 20 dB down
_DYNAMIC_RANGE = 1000  # 30 dB under a signal, a cheap receiver shows products of its own
_OVERLOAD_THRESHOLD = 2 * THRESHOLD


@dataclass(frozen=True)
class Products:
    grid: Grid
    hold: float

    @property
    def timed(self) -> bool:
        """Longer rows time nothing finely enough, and a sweep's hops are heard one by one."""
        return not self.grid.sweeps and self.grid.rows_in(_MOST_SLACK_S) >= _SLACK_ROWS

    def parent(self, track: Track, others: list[Track], now: float) -> Track | None:
        """The first of `others` that may account for it, as far as can be told by row `now`."""
        if not self.timed:
            return None
        family = [
            other
            for other in others
            if other is not track and self._accounts_for(other, track, now)
        ]
        peers = [other for other in others if abs(other.start - track.start) <= _SLACK_ROWS]
        if peers and sum(other.power > BODY * peers[0].power for other in peers) >= CROWD:
            family = [other for other in family if self._mirrors(other, track)]
        return next((other for other in family if _senior(other, track)), None)

    def _accounts_for(self, parent: Track, track: Track, now: float) -> bool:
        slack = _SLACK_ROWS + _blur(track)
        rest = min(_SLACK_SHARE * (track.end - track.start), self.grid.rows_in(_MOST_SLACK_S))
        early, late = parent.start - track.start, track.end - parent.end
        if track.flat and not parent.flat:  # a strong signal also stirs the gain, and raises the floor
            shared = min(parent.end, track.end) - max(parent.start, track.start)
            return parent.power > track.power and WEAKER * shared > track.end - track.start
        # One that has paused for less than the hold time may yet go on.
        late *= now - (parent.end if late > 0 else track.end) > self.hold
        early = max(early, 0) if track.older else early
        correlation, rows = track.echoes.get(parent, (0, 0))
        least = max(_ECHO * rows, _SLACK_ROWS * rows**0.5)
        gap = max(parent.low, track.low) - min(parent.high, track.high)
        apart = max(parent.reach[0], track.reach[0]) - min(parent.reach[1], track.reach[1])
        touch = apart <= 0
        nearer, farther = sorted((abs(early), abs(late)))
        if track.start > parent.end + slack or track.end < parent.start - slack:
            return False
        if correlation > least and parent.power > track.power and max(early, late) < self.grid.dwell:
            return True
        if touch and correlation < -least and farther < self.grid.rows_in(_MOST_SLACK_S):
            return True  # they take turns, as the parts of a chirp do
        if parent.clipping and _alike(parent, track) and gap < _SLACK_ROWS:
            return True  # an overdriven receiver cannot tell close neighbours apart
        if max(early, late) > slack + rest:
            return False
        if self._mirrors(parent, track) and track.score < _OVERLOAD_THRESHOLD:
            return True
        brief = track.end - track.start < self.grid.dwell / 3
        if touch and brief and nearer <= slack and parent.power > track.power and now - track.end > self.hold:
            return True  # a few rows at its edge have another spectrum than the whole
        if self._overloads(parent, track):
            watched = track.dwells < _WATCHED_DWELLS and now - track.end <= self.hold
            clipped = parent.clipping and (nearer <= slack + rest or track.rows < LEAST_ROWS)
            if watched or clipped or track.score < _OVERLOAD_THRESHOLD:
                return True
        # Two that neither touch nor take turns must agree in both edges.
        if nearer > slack or farther > slack + rest * (touch or correlation < -least):
            return False
        if self._mirrors(parent, track):
            return True
        if parent.standing:  # that they began together is not known
            return False
        sidelobe = apart < parent.reach[1] - parent.reach[0] and (
            WEAKER * track.level_at(track.low, track.high) < parent.level_at(parent.low, parent.high)
        )
        if touch or sidelobe or self._overloads(parent, track):
            return True
        # Radios that keep time slots also start and end together, but they do not take turns.
        lines = max(each.high - each.low for each in (parent, track)) <= LINE_BINS
        return (lines or correlation < -_ECHO * rows) and gap * self.grid.bin_hz < _TONES_HZ

    def suspect(self, track: Track, others: list[Track]) -> bool:
        """Whether it has its own times, but lies where a receiver would put a by-product."""
        return not self.grid.sweeps and any(
            other.start - _SLACK_ROWS <= track.start
            and track.end <= other.end + _SLACK_ROWS
            and self._mirrors(other, track)
            for other in others
        )

    def _mirrors(self, parent: Track, track: Track) -> bool:
        if parent.power < IMAGE_REJECTION * track.power or self.grid.audio:
            return False
        low, high = mirrored(self.grid, parent.low, parent.high)
        return track.low < high + 1 and low - 1 < track.high and not parent.flat

    def _overloads(self, parent: Track, track: Track) -> bool:
        least = 1 / BODY if parent.clipping else _DYNAMIC_RANGE
        return parent.power > least * track.power


def mirrored(grid: Grid, low: int, high: int) -> tuple[int, int]:
    """Where unequal gains of I and Q put the image of these bins."""
    twice = 2 * (grid.dc or 0) + 1
    return twice - high, twice - low


def _blur(track: Track) -> float:
    """In rows. The edges of a weak signal are known less well."""
    return THRESHOLD**2 * (track.end - track.start) / max(track.evidence, 1)


def _alike(one: Track, other: Track) -> bool:
    return max(one.power, other.power) < WEAKER * min(one.power, other.power)


def _senior(one: Track, other: Track) -> bool:
    """A track that has been told of keeps its number."""
    if one.told != other.told:
        return one.told
    return one.number < other.number if _alike(one, other) else one.power > other.power
