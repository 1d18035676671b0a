"""Linking each dwell's segments to the signals that are going on, and telling of those."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from coopsense.common.arrays import Bools, Cells, Floats
from coopsense.common.wire.evidence import MAX_DETECTIONS
from coopsense.node.sensing.laws import NoiseLaw
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.segments.cfar import STEP, STRONG, THRESHOLD
from coopsense.node.sensing.segments.cutting import ON, Dwell, Segment
from coopsense.node.sensing.segments.envelopes import LEAST_ROWS, joined, likeness
from coopsense.node.sensing.segments.products import CROWD, WEAKER, Products
from coopsense.node.sensing.segments.riders import (
    LASTING_DWELLS,
    hold_peaks,
    lift_riders,
    peaks_of,
)
from coopsense.node.sensing.segments.tracks import Track

_LOUD = 1e4  # times a bin's noise. Over it, an AGC makes powers incomparable

Linked = list[tuple[Segment, Track]]


class Linker:
    """Pauses of up to `hold` rows do not end a track."""

    def __init__(self, grid: Grid, hold: float, least_snr: float = 0) -> None:
        self.tracks: list[Track] = []
        self._grid, self._hold, self._least_snr = grid, hold, least_snr
        # Between samples, the rows on either side of a pause are partly in it.
        self.cut_hold = hold if grid.sweeps else max(hold - 1, 0)
        self._before: tuple[int, Cells] = -1, np.empty((0, 0), np.float32)  # a dwell, and its end
        self._products, self._made = Products(grid, hold), 0

    def add(self, dwell: Dwell, origin: int, flats: list[Segment], clipped: Bools) -> Linked:
        """Cut the dwell that starts at row `origin`, and give each segment its track.

        `clipped` marks the rows whose samples clip.
        """
        before, self._before = self._before, (origin + len(dwell.excess), dwell.excess)
        if not (self.tracks or flats or dwell.mask is None or dwell.mask.any()):
            return []
        peaks = peaks_of(dwell.excess)
        hosts = [t for t in self.tracks if t.dwells >= LASTING_DWELLS and not (t.flat or t.host)]
        riders = {
            rider: host
            for host in hosts
            # The skirts of one that overdrives the receiver are its products, which come and go.
            if host.end > origin - 1 and not (clipped.any() and host.power > self._grid.bins)
            for rider in lift_riders(dwell, host, peaks, self.cut_hold, self._products.timed)
        }
        peaks = peaks_of(dwell.excess) if riders else peaks
        parts: dict[Track, list[Segment]] = defaultdict(list)
        index = _Index(self.tracks)
        segments = [
            *joined(dwell, dwell.segments(self.cut_hold), self._products.timed),
            *riders,
            *flats,
        ]
        # The strongest first, so that each signal's own segment has the first claim on it.
        for segment in sorted(segments, key=lambda each: (int(each.start), -each.power)):
            if segment.snr < self._least_snr:
                continue
            host, flat = riders.get(segment), segment in flats
            near = [
                track
                for track in index.touching(segment)
                if track is not host
                and track.flat == flat
                and self._pause(track, parts.get(track), segment, origin) <= self._hold
            ]
            overloaded = bool((clipped & segment.on).any())
            fitting = [track for track in near if _fits(track, segment, origin, overloaded)]
            if not self._products.timed:
                fitting = [track for track in fitting if not _is_news(track, segment)]
            if overloaded and not (host or fitting):
                fitting = [t for t in near if _takes_turns(t, parts.get(t), segment)][:1]
            if not host and (shared := _shared_out(dwell, segment, fitting)):
                for track, part in shared:
                    parts[track].append(part)
            elif fitting:
                track = max(fitting, key=lambda track: (track.told, _likeness(track, segment)))
                parts[track].append(segment)
                # A signal's first few rows may have come apart.
                for other in fitting:
                    if (
                        other is not track
                        and not (other.told or other in parts)
                        and other.rows < len(dwell.excess) / 3
                    ):
                        track.absorb(other)
                        self._drop(other)
                        index.remove(other)
            # An overdriven receiver is full of slight products, so the threshold is higher.
            elif len(self.tracks) < MAX_DETECTIONS and (segment.score > STRONG or not overloaded):
                track = self._begin(segment, origin, host, flat)
                if before[0] == origin and not (host or flat):
                    self._look_back(track, segment, before[1], origin, dwell.law)
                    # A sidelobe shows only once there are rows enough to part it from its signal.
                    track.older |= segment.start < STEP and any(
                        other.snr > WEAKER * segment.snr for other in near
                    )
                parts[track].append(segment)
                index.add(track)
        for track in self.tracks:
            if track not in parts and (faded := self._faded(dwell, track, origin)):
                parts[track].append(faded)
        for track, segments in parts.items():
            track.add(segments, origin)
            track.clipping |= any((clipped & segment.on).any() for segment in segments)
            for segment in segments:
                hold_peaks(track, segment, peaks)
        _note_echoes(dwell, list(parts))
        return [(segment, track) for track, segments in parts.items() for segment in segments]

    @property
    def flat_is_on(self) -> bool:
        return any(track.flat for track in self.tracks)

    def guess(self, segment: Segment) -> Track | None:
        """The track that a segment of an unfinished dwell most likely goes on."""
        near = _Index(self.tracks).touching(segment)
        return max(near, key=lambda track: _likeness(track, segment), default=None)

    def _begin(self, segment: Segment, origin: int, host: Track | None, flat: bool) -> Track:
        self._made += 1
        times, energy = (origin + segment.start, origin + segment.end), np.zeros(self._grid.bins)
        track = Track(self._made, *times, segment.low, segment.high, energy, flat, host=host)
        track.spectrum = segment.bins.start, np.zeros(len(segment.energy), np.float32)
        self.tracks.append(track)
        return track

    def _look_back(
        self, track: Track, segment: Segment, before: Cells, origin: int, law: NoiseLaw
    ) -> None:
        """It may have begun in the last dwell: too briefly to show, or in a neighbour's skirts."""
        if self._grid.sweeps or segment.start > min(self._hold, segment.rows) / 2:
            return
        level = segment.snr * segment.rows / math.ceil(segment.end)
        profile = before[::-1, segment.low : segment.high].mean(axis=1)
        # What is far stronger was another signal.
        sums = np.cumsum(
            np.where(profile < level / ON, np.minimum(profile, STEP * level), -level) - level / 2
        )
        if sums.max() > max(level, STEP / (level * law.looks(segment.high - segment.low, 1))):
            track.start = origin - 1 - int(sums.argmax())
            track.older = int(sums.argmax()) > len(sums) - 2 * STEP

    def _drop(self, track: Track) -> None:
        self.tracks.remove(track)
        for other in self.tracks:
            other.parent = track.parent if other.parent is track else other.parent

    def _pause(
        self, track: Track, parts: list[Segment] | None, segment: Segment, origin: int
    ) -> float:
        end = max(track.end, *(origin + part.end for part in parts)) if parts else track.end
        start = origin + segment.start
        return start - end if math.floor(start) > math.ceil(end) else 0

    def _faded(self, dwell: Dwell, track: Track, origin: int) -> Segment | None:
        """Hysteresis: where a signal is known to be, half the threshold is enough."""
        rows, bins = len(dwell.excess), slice(track.low, track.high)
        if track.flat or not track.latest or origin - track.end > self._hold:
            return None
        if track.host and track.host.end > origin - 1:
            return None
        if dwell.law.score(float(dwell.excess[:, bins].mean()), track.high - track.low, rows) < 2:
            return None
        segment = dwell.measure(slice(0, rows), bins)
        if not segment or segment.score < THRESHOLD / 2 or segment.snr < self._least_snr:
            return None
        usual = float(track.energy[bins].sum()) / track.rows
        if not (usual / STEP < segment.power < usual * STEP):
            return None
        segment.low, segment.high = track.low, track.high
        return segment if origin + segment.start - track.end <= self._hold + 1 else None

    def settle(self, now: float) -> list[tuple[Track, bool]]:
        """The tracks to tell of at row `now`, each with whether it is over."""
        tracks = sorted(self.tracks, key=lambda track: -track.power)
        waiting = [track for track in tracks if not track.told]
        if waiting:
            times: Floats = np.array([(track.start, track.end, track.power) for track in tracks]).T
        for track in waiting:
            track.parent = None
        for track in waiting:
            near: Bools = (times[2] > track.power / WEAKER) & (
                times[0] < track.start + self._grid.dwell / 2
            )
            # The strongest few and the nearest in time are enough, and keep the work linear.
            (chosen,) = np.nonzero(near)
            if len(chosen) > 3 * CROWD:
                nearest = np.argsort(np.abs(times[0, chosen] - track.start), kind="stable")
                chosen = np.union1d(chosen[:CROWD], chosen[nearest[: 3 * CROWD]])
            others = [tracks[k] for k in chosen.tolist()]
            others = [other for other in others if head_of(other) is not track]
            track.parent = self._products.parent(track, others, now)
            track.is_part = bool(track.parent and self._products.is_part(track.parent, track, now))
            track.image = not track.parent and self._products.suspect(track, others)
        for track in waiting:  # a part of a by-product is a by-product
            track.is_part &= bool(
                track.parent and (not track.parent.parent or track.parent.is_part)
            )
        over = {track for track in tracks if now - track.end > self._hold}
        # A family is settled once all of it is over, so until then its members wait.
        over -= {head_of(track) for track in tracks if track.parent and track not in over}
        for track in reversed(waiting):
            head = head_of(track)
            if head is not track and head in over:
                _merge(head, track)
                self.tracks.remove(track)
            elif head is not track and now - track.end > self._hold + 2 * self._grid.dwell:
                self.tracks.remove(track)  # a flicker of a by-product
        # A signal's first rows are often its least typical, so it is not told of in them.
        told = [
            (track, track in over)
            for track in self.tracks
            if not track.parent
            and (track.told or track in over or track.end - track.start >= self._grid.dwell / 3)
        ]
        for track, _ in told:
            track.told, track.parts = True, []
        for track in self.tracks:
            if track.is_part and WEAKER * track.power > (head := head_of(track)).power:
                head.parts.append(track)
        self.tracks = [track for track in self.tracks if track.parent or track not in over]
        return told


def head_of(track: Track) -> Track:
    while track.parent:
        track = track.parent
    return track


def _merge(head: Track, part: Track) -> None:
    if part.is_part and WEAKER * part.power > head.power:
        head.absorb(part)
    elif part.is_part:
        head.widen(part)  # a sidelobe


def _fits(track: Track, segment: Segment, origin: int, overloaded: bool) -> bool:
    """Whether the segment is where the track was of late."""
    narrow, wide = track.high - track.low, segment.high - segment.low
    if track.latest:
        if (
            wide > STEP * narrow
            and segment.power > WEAKER * track.power
            and track.dwells > 1
            and not overloaded
        ):
            return False  # modulation widens a signal, but adds no such power
        # What is slight and far weaker, before or after, is not to change its times.
        if (
            segment.rows < STEP or segment.score < STRONG
        ) and WEAKER * segment.snr < track.latest.snr:
            return False
        if track.score < STRONG and WEAKER * track.snr < segment.snr:
            return False
    shared = min(track.high, segment.high) - max(track.low, segment.low)
    # A signal that drifts goes on right beside where it was.
    drifts = shared >= 0 and abs(origin + segment.start - track.end) <= 1
    return 2 * shared >= min(narrow, wide) or drifts


def _is_news(track: Track, segment: Segment) -> bool:
    """Whether it is a narrow signal where a wide one had no peak."""
    narrow = 2 * (segment.high - segment.low) <= track.high - track.low
    levels = track.level_at(segment.low, segment.high), track.level_at(track.low, track.high)
    return narrow and levels[0] < 1.5 * levels[1]


def _takes_turns(track: Track, parts: list[Segment] | None, segment: Segment) -> bool:
    """Whether it stands in for the track within its skirts, as an unsteady oscillator does."""
    power = max([track.power, *(part.power for part in parts or ())])
    comparable = WEAKER * segment.power > min(power, _LOUD)
    return comparable and not any((part.on & segment.on).sum() > 1 for part in parts or ())


def _note_echoes(dwell: Dwell, tracks: list[Track]) -> None:
    """How each signal that is not yet told of follows the loudest, and those that began with it."""
    narrow = [track for track in tracks if not track.flat]
    if len(narrow) < 2 or all(track.told for track in narrow):
        return
    narrow.sort(key=lambda track: -track.power)
    starts = np.array([track.start for track in narrow])
    for track in narrow:
        if track.told or not (own := track.latest):
            continue
        rows = slice(max(int(own.start) - STEP, 0), math.ceil(own.end) + STEP)
        inner = slice(math.ceil(own.start), int(own.end))
        peers = np.flatnonzero(np.abs(starts - track.start) < len(dwell.excess) / STEP)[
            :STEP
        ].tolist()
        for model in (narrow[k] for k in dict.fromkeys([0, *peers])):
            if model.latest and (model.latest.high <= own.low or own.high <= model.latest.low):
                # A single pulse has only its edges to go by. Others may share one by chance.
                by_inner = (
                    abs(model.start - track.start) < STEP or own.end - own.start > 2 * LEAST_ROWS
                )
                correlation, count = likeness(dwell, model.latest, own, inner if by_inner else rows)
                total, counted = track.echoes.get(model, (0, 0))
                track.echoes[model] = total + correlation * count, counted + count


def _likeness(track: Track, segment: Segment) -> float:
    shared = min(track.high, segment.high) - max(track.low, segment.low)
    return shared / (max(track.high, segment.high) - min(track.low, segment.low))


def _shared_out(dwell: Dwell, segment: Segment, tracks: list[Track]) -> list[tuple[Track, Segment]]:
    """Neighbours that have been told apart stay apart, where one dwell shows no valley."""
    tracks = sorted(
        (t for t in tracks if t.told and _likeness(t, segment) > 0), key=lambda t: t.low
    )
    if len(tracks) < 2 or any(one.high > other.low for one, other in pairwise(tracks)):
        return []
    middles = [(one.high + other.low) // 2 for one, other in pairwise(tracks)]
    rows = slice(math.floor(segment.start), math.ceil(segment.end))
    edges = pairwise([segment.bins.start, *middles, segment.bins.stop])
    parts = [dwell.measure(rows, slice(*pair)) if pair[0] < pair[1] else None for pair in edges]
    return [
        (track, part)
        for track, part in zip(tracks, parts, strict=True)
        if part and part.score > THRESHOLD / 2
    ]


class _Index:
    """Finds the tracks near a segment without going through them all."""

    def __init__(self, tracks: list[Track]) -> None:
        self._near: dict[int, list[Track]] = defaultdict(list)
        for track in tracks:
            self.add(track)

    def add(self, track: Track) -> None:
        for block in range(track.reach[0] >> 5, (track.reach[1] >> 5) + 1):
            self._near[block].append(track)

    def remove(self, track: Track) -> None:
        for block in range(track.reach[0] >> 5, (track.reach[1] >> 5) + 1):
            self._near[block].remove(track)

    def touching(self, segment: Segment) -> list[Track]:
        blocks = range(segment.low >> 5, (segment.high >> 5) + 1)
        near = dict.fromkeys(track for block in blocks for track in self._near.get(block, ()))
        return [t for t in near if t.reach[0] <= segment.high and segment.low <= t.reach[1]]
