"""Joining alarms into tracks.

Alarms that follow each other closely, at one frequency, form a burst. A burst counts once it is
beyond doubt or holds a run of the minimum duration, and bursts that count are one track if the
hold time bridges them. So a lone false alarm makes no event.
"""

from coopsense.common import health
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import Decision
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.options import Timing
from coopsense.fusion.events.sightings import by_frequency, sightings_of
from coopsense.fusion.events.tracks import (
    SURE,
    UNSEEN,
    Sighting,
    Track,
    best_scores,
    gap_between,
    is_sharp,
)

# So many epochs in a row make an event, if each has a p-value under this.
_RUNS = ((1, 1e-9), (2, 1e-6), (3, 1.0))
_GAP_EPOCHS = 2
_MOST_TRACKS = 4096  # of one channel at once
_OF_THE_NODE = {health.STEADY_LINE, health.LEARNING, health.DIP, health.BROADBAND}


class Bursts:
    """The tracks of one channel, or of one band that is searched."""

    def __init__(self, timing: Timing, corroborate: int) -> None:
        self.tracks: list[Track] = []
        self._timing, self._left_out = timing, corroborate - 1

    def alarm(self, decision: Decision, watching: list[tuple[Report, int]]) -> None:
        epoch = decision.epoch
        reports = [(report, own) for report, own in watching if report.statistic[own] is not None]
        seen = [each for report, own in reports for each in sightings_of(report, own, epoch)]
        # Peers decide on sums, and may have no report at hand that shows it.
        seen = seen or [Sighting(UNSEEN, epoch, epoch + 1, None, 0, None, None)]
        placed = not decision.channel and max(each.score for each in seen) >= SURE
        groups = by_frequency(seen) if placed else [seen]
        for group in groups:
            total = (decision.statistic or 0) if len(groups) == 1 else self._evidence(group)
            if total <= (decision.threshold or 0) or not (burst := self._burst(decision, group)):
                continue
            burst.add(epoch, group)
            _note_nodes(burst, group, reports)
            if len(reports) < decision.nodes:
                burst.listeners.add(UNSEEN)
                burst.flags.update(set(decision.flags) - _OF_THE_NODE)
            if not burst.counts and self._counts(burst, total, decision.nodes - self._left_out):
                earlier = (track for track in self.tracks if track.counts)
                bridged = [t for t in earlier if self._bridges(t, burst.start, burst.sharp_start)]
                burst.counts = True
                if track := _closest(bridged, group):
                    track.absorb(burst, same_signal=True)
                    self.tracks.remove(burst)

    def expire(self, epoch: int) -> list[Track]:
        """Forget the bursts that did not count, and give the tracks that are over."""
        patience = min(_GAP_EPOCHS, self._timing.hold)
        self.tracks = [t for t in self.tracks if t.counts or epoch - t.last <= patience]
        # A burst that began within the hold time may yet count, and prolong the track.
        now = min([epoch + 1, *(track.start for track in self.tracks if not track.counts)])
        return [t for t in self.tracks if t.counts and not self._bridges(t, now, sharp=False)]

    def _evidence(self, group: list[Sighting]) -> float:
        scores = sorted(best_scores(group).values(), reverse=True)
        return sum(score**2 for score in scores[self._left_out :])

    def _burst(self, decision: Decision, group: list[Sighting]) -> Track | None:
        """The track that these sightings go on, or a new one."""
        epoch, sharp, start = decision.epoch, is_sharp(group), min(each.start for each in group)
        weak = max(each.score for each in group) < SURE

        def goes_on(track: Track) -> bool:
            # A false alarm beside a strong signal is not to blur its edge.
            blurs = (weak and track.sharp_end) or (
                sharp and not track.counts and track.score < SURE
            )
            recent = 0 < epoch - track.last <= _GAP_EPOCHS + 1
            return recent and not blurs and self._bridges(track, start, sharp)

        track = _closest(list(filter(goes_on, self.tracks)), group)
        if track is None and len(self.tracks) < _MOST_TRACKS:
            self.tracks.append(track := Track(decision.key, decision.name, epoch, epoch))
        return track

    def _bridges(self, track: Track, start: float, sharp: bool) -> bool:
        timing = self._timing
        hold = min(timing.hold, timing.sharp_hold) if sharp and track.sharp_end else timing.hold
        return start - track.end <= hold + 1e-6

    def _counts(self, burst: Track, total: float, terms: int) -> bool:
        if self._timing.least is not None:
            return burst.end - burst.run_start >= self._timing.least - 1e-6
        burst.totals = [*burst.totals[-2:], total] if burst.run > 1 else [total]
        return any(
            burst.run >= run and (p == 1 or min(burst.totals[-run:]) > threshold(terms, p))
            for run, p in _RUNS
        )


def _closest(tracks: list[Track], group: list[Sighting]) -> Track | None:
    best = max(group, key=lambda each: (each.score, each.snr_db or 0))

    def fit(track: Track) -> float:
        band = track.band
        if track.key.channel or not (band and best.band):
            return 1e-9
        # A signal that drifts goes on beside where it was.
        beside_hz = (best.band[1] - best.band[0]) / 2 * (best.start >= track.end)
        if best.flat != track.flat or (gap_hz := gap_between(band, best.band) - beside_hz) >= 0:
            # Where a signal is too weak for any node to place it, its boxes lie anywhere.
            return 1e-12 * (max(track.score, best.score) < SURE)
        return -gap_hz / (max(band[1], best.band[1]) - min(band[0], best.band[0]))

    fits = [(fit(track), track.last, index) for index, track in enumerate(tracks)]
    return tracks[top[2]] if fits and (top := max(fits))[0] > 0 else None


def _note_nodes(track: Track, group: list[Sighting], reports: list[tuple[Report, int]]) -> None:
    """Who listens at its frequency, and the health of those who hear it."""
    sure = {each.node for each in group if each.score >= SURE}
    # In a searched band, a node's `standing` may be that of another signal.
    not_its = _OF_THE_NODE if track.key.channel else {*_OF_THE_NODE, health.STANDING}
    for report, own in reports:
        heard = report.plan.band
        if not (track.band and heard) or gap_between(track.band, (heard.low_hz, heard.high_hz)) < 0:
            track.listeners.add(report.id)
        if heard and track.strongest and report.id == track.strongest.node:
            track.mirror_hz = heard.center_hz
        if report.id in sure:
            track.clipping = max(track.clipping, report.clipping or 0)
        if report.flags and (report.id in sure or not sure):
            track.flags.update(set(report.flags_at(own)) - not_its)
    if any(each.standing for each in group):
        track.flags.add(health.STANDING)
