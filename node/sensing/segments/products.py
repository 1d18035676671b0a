"""By-products: what belongs to another signal, though it lies apart from it in the spectrogram.

A mirror, splatter, a harmonic or FSK's other tone starts and ends with its parent. A signal with a
start or an end of its own is its own, however weak.
"""

from dataclasses import dataclass
from typing import NamedTuple

from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.segments.cfar import STEP, STRONG, THRESHOLD
from coopsense.node.sensing.segments.cutting import BODY, LINE_BINS
from coopsense.node.sensing.segments.envelopes import LEAST_ROWS, NEAR_BINS
from coopsense.node.sensing.segments.tracks import Track

_SLACK_ROWS = 3
_SLACK_SHARE, _MOST_SLACK_S = 0.1, 0.025  # FSK may rest on one tone for its first symbols
_TONES_HZ = 200e3  # apart at most
CROWD = 5  # so many equal signals that start together are no one's tones, but set off by a clock
_ECHO = 0.35  # the correlation of envelopes, from which one follows the other
_CHANCE = 2.5  # standard deviations of such a correlation
_WATCHED_DWELLS, _PATIENCE_DWELLS = 3, 10
WEAKER = 10  # no tone of FSK has so much less power than another
IMAGE_REJECTION = 100  # the worst receivers' mirror is 20 dB down
_DYNAMIC_RANGE = 1000  # 30 dB under a signal, a cheap receiver shows products of its own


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
        if self.grid.sweeps:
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
        pair = _Pair.of(parent, track, now, self.hold, self.grid.rows_in(_MOST_SLACK_S))
        if track.start > parent.end + pair.slack or track.end < parent.start - pair.slack:
            return False
        if not self.timed:
            weak_echo = track.score < STRONG and self._is_echo(parent, track, pair)
            return pair.within and (weak_echo or pair.echo < -2 * _ECHO)  # or FSK's other tone
        if track.flat and not parent.flat:  # a strong signal also stirs the gain, and splatters
            shared = min(parent.end, track.end) - max(parent.start, track.start)
            return parent.power > track.power and WEAKER * shared > track.end - track.start
        return (
            self._is_tone(parent, track, pair)
            or self._is_echo(parent, track, pair)
            or (pair.within and self._is_product(parent, track, pair, now))
        )

    def _is_tone(self, parent: Track, track: Track, pair: "_Pair") -> bool:
        """Another part of its spectrum: a tone of FSK, a part of a chirp, or a sidelobe."""
        if parent.standing:  # that they began together is not known
            return False
        gap = max(parent.low, track.low) - min(parent.high, track.high)
        if (
            parent.clipping
            and track.clipping
            and _alike(parent, track)
            and (gap < _SLACK_ROWS or (pair.apart <= 0 and pair.nearer <= pair.loose_slack))
        ):
            return True  # an overdriven receiver cannot tell close neighbours apart
        lines = max(each.high - each.low for each in (parent, track)) <= LINE_BINS
        in_reach, touch = gap * self.grid.bin_hz < _TONES_HZ, pair.apart <= 0
        # Each may have to wait for its first turn.
        if pair.echo < -_ECHO and (touch or (lines and in_reach)):
            return pair.farther < max(self.grid.rows_in(_MOST_SLACK_S), pair.slack)
        if pair.nearer > pair.slack or pair.farther > pair.loose_slack:
            return False
        if touch or (pair.echo < -_ECHO and in_reach):
            return True
        # Radios that keep time slots also start and end together, but they are none of these.
        close = STEP * pair.apart < parent.reach[1] - parent.reach[0]
        sidelobe = close or (pair.in_skirts and parent.snr > WEAKER * track.snr)
        return pair.farther <= pair.slack and (sidelobe or (lines and in_reach))

    def _is_echo(self, parent: Track, track: Track, pair: "_Pair") -> bool:
        """What follows a stronger signal's keying is made of it, even where its edges blur."""
        if pair.beyond >= self.grid.dwell:
            return False
        if _alike(parent, track):  # as the parts of a comb are
            return pair.echo > 2 * _ECHO and pair.nearer <= pair.loose_slack
        return pair.echo > _ECHO and parent.power > track.power

    def _is_product(self, parent: Track, track: Track, pair: "_Pair", now: float) -> bool:
        """Of a signal within whose time it lies."""
        marginal = track.score < STRONG or (parent.clipping and track.snr < 1 / BODY)
        over = now - track.end > self.hold
        together = pair.farther <= pair.loose_slack
        if self._mirrors(parent, track) and (marginal or together):
            return True
        # A few rows at its edge have another spectrum than the whole.
        brief = over and track.end - track.start < self.grid.dwell / 3
        near = pair.apart <= 0 or (pair.in_skirts and parent.power > WEAKER * track.power)
        if brief and near and pair.nearer <= pair.slack and parent.power > track.power:
            return True
        # A burst that outweighs all the noise splatters, which raises the receiver's threshold.
        burst = parent.end - parent.start < self.grid.dwell and parent.power > self.grid.bins
        if marginal and burst and parent.power > WEAKER * track.power:
            return True
        if parent.power < track.power * (1 / BODY if parent.clipping else _DYNAMIC_RANGE):
            return False
        # Its envelope is watched for a while. One that is too brief for that is a transient.
        if (
            marginal
            or (together and not parent.standing)
            or not (over or track.dwells >= _WATCHED_DWELLS)
        ):
            return True
        # An end in common is not waited for without limit.
        edge = abs(pair.early) if track.dwells > _PATIENCE_DWELLS else pair.nearer
        one_edge = edge <= pair.loose_slack and not parent.standing
        dwarfed = parent.power > IMAGE_REJECTION * _DYNAMIC_RANGE * track.power
        exposed = parent.clipping or pair.in_skirts or dwarfed
        return (one_edge or track.rows < LEAST_ROWS) and exposed

    def is_part(self, parent: Track, track: Track, now: float) -> bool:
        """Whether the transmitter itself sends it, so that it counts for its parent's width."""
        pair = _Pair.of(parent, track, now, self.hold, self.grid.rows_in(_MOST_SLACK_S))
        near = pair.apart <= NEAR_BINS if _alike(parent, track) else pair.in_skirts
        return not (track.flat or parent.flat) and (near or self._is_tone(parent, track, pair))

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
        shared = min(high + 1, track.high) - max(low - 1, track.low)
        return 2 * shared >= track.high - track.low and not parent.flat


def mirrored(grid: Grid, low: int, high: int) -> tuple[int, int]:
    """Where unequal gains of I and Q put the image of these bins."""
    twice = 2 * (grid.dc or 0) + 1
    return twice - high, twice - low


class _Pair(NamedTuple):
    """How a track lies against its would-be parent, in rows and bins."""

    early: float  # by how much it starts before the parent
    nearer: float  # the lesser of the differences between their starts, and between their ends
    farther: float
    beyond: float  # by how much it reaches out of the parent's time
    slack: float  # within which two edges are the same
    loose_slack: float  # within which they may be, as a transmitter takes time to come up
    apart: int  # between their skirts
    in_skirts: bool
    echo: float  # the correlation of their envelopes, or 0 if that may be chance

    @property
    def within(self) -> bool:
        return self.beyond <= self.loose_slack

    @classmethod
    def of(cls, parent: Track, track: Track, now: float, hold: float, most_slack: float) -> "_Pair":
        early, late = parent.start - track.start, track.end - parent.end
        early = max(early, 0) if track.older else early
        if now - min(parent.end, track.end) <= hold:
            late = 0  # both may yet go on
        length = track.end - track.start
        # The edges of a weak signal are known less well.
        slack = _SLACK_ROWS + THRESHOLD**2 * length / max(track.evidence, 1)
        total, rows = track.echoes.get(parent, (0, 0))
        (low, high), own = parent.reach, track.reach
        apart = max(low, own[0]) - min(high, own[1])
        return cls(
            early,
            min(abs(early), abs(late)),
            max(abs(early), abs(late)),
            max(early, late),
            slack,
            slack + min(_SLACK_SHARE * length, most_slack),
            apart,
            apart < high - low,
            total / rows if abs(total) > _CHANCE * rows**0.5 else 0,
        )


def _alike(one: Track, other: Track) -> bool:
    return max(one.power, other.power) < WEAKER * min(one.power, other.power)


def _senior(one: Track, other: Track) -> bool:
    """A track that has been told of keeps its number."""
    if one.told != other.told:
        return one.told
    return (
        one.number < other.number
        if _alike(one, other) and one.flat == other.flat
        else one.power > other.power
    )
