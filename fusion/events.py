"""Joining `present` epochs into transmissions.

Alarms that follow each other closely, at one frequency, form a burst. A burst counts once it is
beyond doubt or holds a run of the minimum duration, and bursts that count are one event if the
hold time bridges them. So a lone false alarm makes no event.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from coopsense.common import health
from coopsense.common.epochs import iso_time
from coopsense.common.events import Event, State
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import ClosedEpoch, Decision, Key, Outcome, Timeline
from coopsense.common.wire.messages import Report
from coopsense.fusion.kinship import Kinship, is_image, same_place
from coopsense.fusion.sightings import by_frequency, sightings_of
from coopsense.fusion.tracks import SURE, Sighting, Track, gap_between, is_sharp, noise_bound

# So many epochs in a row make an event, if each has a p-value under this.
_RUNS = ((1, 1e-9), (2, 1e-6), (3, 1.0))
DEFAULT_HOLD_EPOCHS, DEFAULT_HOLD_S = 3, 0.05
_BURST_GAP_EPOCHS = 2
_SAME_EDGE_S, _SAME_EDGE_EPOCHS = 0.025, 2
_SETTLING_S = 0.15
_MOST_TRACKS = 4096  # of one channel at once


@dataclass(frozen=True)
class EventOptions:
    """Where a recording's rate is not known, the two times count epochs."""

    min_duration_s: float | None = None
    hold_s: float | None = None
    corroborate: int = 1


class EventTracker:
    """Give it outcomes in order. Each event comes twice: as `ongoing`, and when it is over."""

    def __init__(self, options: EventOptions) -> None:
        self._options = options
        self._streams: dict[object, _Stream] = {}
        self._emission = 0

    def add(self, outcome: Outcome) -> list[Event]:
        closed, events = outcome.closed, []
        for grid, stream in list(self._streams.items()):
            if grid == closed.timeline.grid and closed.epoch <= stream.epoch:
                events += self._streams.pop(grid).cut(list(stream.tracks))
            elif stream.tracks:
                moved = () if grid == closed.timeline.grid else closed.timeline.indexes
                gone = [
                    key for key in stream.tracks if key in moved or not closed.still_decided(key)
                ]
                events += stream.cut(gone)
            elif grid != closed.timeline.grid:
                del self._streams[grid]
        if closed.timeline.grid not in self._streams:
            self._streams[closed.timeline.grid] = _Stream(self, self._options, closed.timeline)
        return events + self._streams[closed.timeline.grid].add(outcome)

    def ongoing(self) -> list[Event]:
        """The events that are announced and not yet over, as they stand now."""
        return [event for stream in self._streams.values() for event in stream.ongoing()]

    def finish(self) -> list[Event]:
        """End the events that are still open."""
        streams, self._streams = self._streams.values(), {}
        return [event for stream in streams for event in stream.cut(list(stream.tracks))]

    def next_emission(self, timeline: Timeline, epoch: int) -> int:
        """Live, about its start in milliseconds, so that a restart cannot use it again."""
        now_ms = round(1000 * (timeline.unix_time(epoch) or 0)) if timeline.plan.live else 0
        self._emission = max(self._emission + 1, now_ms)
        return self._emission


class _Stream:
    """The tracks of all channels whose epochs have one length."""

    def __init__(self, tracker: EventTracker, options: EventOptions, timeline: Timeline) -> None:
        self._tracker, self._options, self._timeline = tracker, options, timeline
        self.tracks: dict[Key, list[Track]] = {}
        self.epoch = -1
        self._names: dict[Key, str | None] = {}
        epoch_s = timeline.plan.epoch_s
        self._per_s = 1 / (epoch_s or 1)
        slack = _SAME_EDGE_S / epoch_s if epoch_s else _SAME_EDGE_EPOCHS
        self._kinship = Kinship(slack, max(slack, DEFAULT_HOLD_EPOCHS))
        self._settling = _SETTLING_S / epoch_s if epoch_s else 0
        # Between edges that are known exactly, the default hold need not allow for whole epochs.
        self._sharp_hold = DEFAULT_HOLD_S / epoch_s if epoch_s else math.inf
        self._hold = max(DEFAULT_HOLD_EPOCHS, DEFAULT_HOLD_S * self._per_s)
        if options.hold_s is not None:
            self._hold = self._sharp_hold = options.hold_s * self._per_s

    def add(self, outcome: Outcome) -> list[Event]:
        closed = outcome.closed
        events = self._settle(closed.epoch - 1) if closed.epoch > self.epoch + 1 else []
        self._timeline, self.epoch = closed.timeline, closed.epoch
        for index, (key, decision) in enumerate(
            zip(closed.timeline.keys, outcome.decisions, strict=True)
        ):
            if key in self.tracks and decision.decision != "unknown":
                for track in self.tracks[key]:
                    track.silence_seen = True
            if decision.decision == "present":
                self._names[key] = decision.name
                self._alarm(key, closed, index, decision)
        return events + self._settle(closed.epoch)

    def ongoing(self) -> list[Event]:
        return [self._describe(t, "ongoing") for t in self._open() if t.emission is not None]

    def cut(self, keys: list[Key]) -> list[Event]:
        events = self._announce(at_once=True) if keys else []
        return events + self._end([track for key in keys for track in self.tracks[key]])

    def _alarm(self, key: Key, closed: ClosedEpoch, index: int, decision: Decision) -> None:
        epoch, tracks = closed.epoch, self.tracks.setdefault(key, [])
        reports = [(r, own) for r, own in closed.watching(index) if r.statistic[own] is not None]
        seen = [each for report, own in reports for each in sightings_of(report, own, epoch)]
        # Peers decide on sums, and may have no report at hand that shows it.
        seen = seen or [Sighting("", epoch, epoch + 1, None, 0, None, None)]
        groups = (
            [seen] if key.channel or max(each.score for each in seen) < SURE else by_frequency(seen)
        )
        terms = decision.nodes - self._options.corroborate + 1
        for group in groups:
            total = (decision.statistic or 0) if len(groups) == 1 else self._evidence(group)
            if total <= (decision.threshold or 0) and len(groups) > 1:
                continue
            burst = self._burst(key, tracks, group)
            if burst is None:
                continue
            burst.add(epoch, group)
            self._note_nodes(burst, group, reports)
            if len(reports) < decision.nodes:
                burst.listeners.add("")
                burst.flags.update(decision.flags)
            if not burst.counts and self._counts(burst, total, terms):
                burst.counts = True
                earlier = [t for t in tracks if t.counts and t is not burst]
                bridged = [t for t in earlier if self._bridges(t, burst.start, burst.sharp_start)]
                if event := self._closest(bridged, group):
                    event.absorb(burst, same_signal=True)
                    tracks.remove(burst)

    def _note_nodes(
        self, track: Track, group: list[Sighting], reports: list[tuple[Report, int]]
    ) -> None:
        sure = {each.node for each in group if each.score >= SURE}
        band, best = track.band, track.strongest and track.strongest.node
        for report, own in reports:
            heard = report.plan.band
            if not (band and heard) or gap_between(band, (heard.low_hz, heard.high_hz)) < 0:
                track.listeners.add(report.id)
            if report.id == best and heard:
                track.mirror_hz = heard.center_hz
            if report.id in sure:
                track.clipping = max(track.clipping, report.clipping or 0)
            if report.flags and (report.id in sure or not sure):
                track.flags.update(
                    set(report.flags_at(own))
                    - _NOT_OF_EVENTS
                    - ({health.STANDING} if not track.key.channel else set())
                )
        if any(each.standing for each in group):
            track.flags.add(health.STANDING)

    def _evidence(self, group: list[Sighting]) -> float:
        scores: dict[str, float] = defaultdict(float)
        for each in group:
            scores[each.node] = max(scores[each.node], each.score)
        return sum(
            score * score
            for score in sorted(scores.values(), reverse=True)[self._options.corroborate - 1 :]
        )

    def _burst(self, key: Key, tracks: list[Track], group: list[Sighting]) -> Track | None:
        """The track that these sightings go on, or a new one."""
        sharp, start = is_sharp(group), min(each.start for each in group)

        def goes_on(track: Track) -> bool:
            if track.last == self.epoch:
                return False
            # A false alarm beside a strong signal is not to blur its edge.
            if (track.sharp_end and not sharp and max(e.score for e in group) < SURE) or (
                sharp and not track.counts and track.score < SURE
            ):
                return False
            return self.epoch - track.last <= _BURST_GAP_EPOCHS + 1 and self._bridges(
                track, start, sharp
            )

        track = self._closest(list(filter(goes_on, tracks)), group)
        if track is None and len(tracks) < _MOST_TRACKS:
            tracks.append(track := Track(key, self.epoch, self.epoch))
        return track

    def _bridges(self, track: Track, start: float, sharp: bool) -> bool:
        hold = min(self._hold, self._sharp_hold) if sharp and track.sharp_end else self._hold
        return start - track.end <= hold + 1e-6

    @staticmethod
    def _closest(tracks: list[Track], group: list[Sighting]) -> Track | None:
        best = max(group, key=lambda each: (each.score, each.snr_db or 0))

        def fit(track: Track) -> float:
            band = track.band
            if track.key.channel or not (band and best.band):
                return 1e-9
            if best.flat != track.flat or (gap_hz := gap_between(band, best.band)) >= 0:
                # Where a signal is too weak for any node to place it, its boxes lie anywhere.
                return 1e-12 * (max(track.score, best.score) < SURE)
            return -gap_hz / (max(band[1], best.band[1]) - min(band[0], best.band[0]))

        fits = [(fit(track), track.last, index) for index, track in enumerate(tracks)]
        return tracks[top[2]] if fits and (top := max(fits))[0] > 0 else None

    def _counts(self, burst: Track, total: float, terms: int) -> bool:
        if (least_s := self._options.min_duration_s) is not None:
            return burst.end - burst.run_start >= least_s * self._per_s - 1e-6
        burst.totals = [*burst.totals[-2:], total] if burst.run > 1 else [total]
        return any(
            burst.run >= run and (p == 1 or min(burst.totals[-run:]) > threshold(terms, p))
            for run, p in _RUNS
        )

    def _settle(self, epoch: int) -> list[Event]:
        """Announce what has begun, and end what the hold time no longer bridges."""
        if not self.tracks:
            return []
        events, over = self._announce(), []
        for key, tracks in list(self.tracks.items()):
            tracks[:] = [
                t
                for t in tracks
                if t.counts or epoch - t.last <= min(_BURST_GAP_EPOCHS, self._hold)
            ]
            # A burst that began within the hold time may yet count, and prolong the event.
            waited = min([epoch + 1, *(track.start for track in tracks if not track.counts)])
            over += [
                track for track in tracks if track.counts and waited - track.end > self._hold + 1e-6
            ]
            if not tracks:
                del self.tracks[key]
        return events + self._end(over) if over else events

    def _open(self) -> list[Track]:
        return [track for tracks in self.tracks.values() for track in tracks if track.counts]

    def _main(self, track: Track, among: list[Track], final: bool) -> Track | None:
        """The track that this one is part of: one that is announced, or else a stronger one."""
        mains = [
            main
            for main in among
            if main is not track
            and (main.key == track.key) == (track.key.channel is None)
            and (main.key.channel is None) == (track.key.channel is None)
            and (main.emission or (not main.key.channel and main.snr_db > track.snr_db))
            and self._kinship.explains(main, track, final)
        ]
        return max(mains, key=lambda main: main.snr_db, default=None)

    def _announce(self, at_once: bool = False) -> list[Event]:
        """What may be part of another transmission waits; a channel's event cannot."""
        tracks, events = self._open(), []
        waiting = sorted((t for t in tracks if not t.emission), key=lambda t: -t.snr_db)
        while waiting:
            kin = ((track, self._main(track, tracks, final=False)) for track in waiting)
            track, main = next((pair for pair in kin if pair[1]), (waiting[0], None))
            waiting.remove(track)
            if main and track.key.channel:
                track.flags.update([health.IMAGE] * is_image(main, track))
                main.spectra.absorb(track.spectra)
                track.emission, track.spectra = main.emission, main.spectra
            elif main and same_place(main, track):
                main.absorb(track, same_signal=True)
                self._drop(track, tracks)
            # A signal's first moments are often its least typical.
            elif not main and (
                at_once
                or track.key.channel
                or not track.exact
                or self.epoch + 1 - track.start >= self._settling
            ):
                track.emission = self._tracker.next_emission(self._timeline, track.first)
            if track.emission:
                events.append(self._describe(track, "ongoing"))
        return events

    def _end(self, over: list[Track]) -> list[Event]:
        """Parts go into their transmission first, and one that has a part still going waits."""
        tracks, events = self._open(), []
        for track in sorted(over, key=lambda track: -track.snr_db):
            if not track.counts:
                self._drop(track, tracks)
            elif not track.emission and (main := self._main(track, tracks, final=True)):
                main.absorb(track, same_signal=False)
                self._drop(track, tracks)
        going = [track for track in tracks if not (track.emission or track in over)]
        for track in sorted(
            set(over) & set(tracks), key=lambda t: (t.start, t.band or (), t.key.channel or "")
        ):
            if any(self._main(part, [track], final=False) for part in going):
                continue
            if not track.emission:
                track.emission = self._tracker.next_emission(self._timeline, track.first)
                events.append(self._describe(track, "ongoing"))
            events.append(self._describe(track, "ended" if track.silence_seen else "cut"))
            self._drop(track, tracks)
        return events

    def _drop(self, track: Track, among: list[Track]) -> None:
        among[:] = [other for other in among if other is not track]
        self.tracks[track.key].remove(track)
        if not self.tracks[track.key]:
            del self.tracks[track.key]

    def _describe(self, track: Track, state: State) -> Event:
        timeline, heard_by = self._timeline, [node for node in track.heard_by() if node]
        nodes = sorted((track.listeners | track.evidence.keys()) - {""})
        others = sum(track.evidence.values()) - sum(track.evidence[node] for node in heard_by)
        silent_others = len(nodes) > 1 and others < noise_bound(track.alarms * (len(nodes) - 1))
        lone = {health.LONE} if len(heard_by) == 1 and silent_others else set()
        center_hz, width_hz = track.spectra.measure(heard_by) or (None, None)
        edges = track.start, track.end
        start, end = (_text(timeline.unix_time(edge)) for edge in edges)
        local_start, local_end = (_text(timeline.local_time(edge), "") for edge in edges)
        start_s, end_s = map(timeline.offset_s, edges)
        duration_s = timeline.plan.epoch_s and (track.end - track.start) * timeline.plan.epoch_s
        if start_s is not None and end_s is not None:
            duration_s = end_s - start_s
        return Event(
            channel=track.key.channel,
            first_epoch=track.first,
            last_epoch=track.last,
            start=start,
            end=end,
            start_s=start_s,
            end_s=end_s,
            duration_s=duration_s and round(duration_s, 6 if timeline.plan.live else 9),
            peak_snr_db={
                node: track.peak_snr_db.get(node) if node in (heard_by or nodes) else None
                for node in nodes
            },
            state=state,
            flags=sorted(track.flags | lone),
            center_hz=center_hz and round(center_hz, 1),
            bandwidth_hz=width_hz and round(width_hz, 1),
            heard_by=heard_by,
            emission=track.emission,
            name=self._names.get(track.key),
            local_start=local_start,
            local_end=local_end,
            band=track.key.band,
            snr_db=track.strongest.snr_db
            if track.strongest and (heard_by or "" not in track.listeners)
            else None,
        )


_NOT_OF_EVENTS = {health.STEADY_LINE, health.LEARNING, health.DIP, health.BROADBAND}


def _text(unix_time: float | None, zone: str = "Z") -> str | None:
    return None if unix_time is None else iso_time(unix_time).removesuffix("Z") + zone
