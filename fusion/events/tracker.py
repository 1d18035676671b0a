"""Announcing and ending transmissions, each of which may be several tracks."""

from collections.abc import Callable

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Key, Outcome, Timeline
from coopsense.fusion.events.bursts import Bursts
from coopsense.fusion.events.describing import describe
from coopsense.fusion.events.kinship import explains, is_image, same_place
from coopsense.fusion.events.options import EventOptions, Timing
from coopsense.fusion.events.tracks import Track


class EventTracker:
    """Give it outcomes in order. Each event comes twice: as `ongoing`, and when it is over."""

    def __init__(self, options: EventOptions) -> None:
        self._options = options
        self._streams: dict[object, _Stream] = {}
        self._emission = 0

    def add(self, outcome: Outcome) -> list[Event]:
        closed, timeline, events = outcome.closed, outcome.closed.timeline, []
        own = timeline.grid
        for grid, stream in list(self._streams.items()):
            if grid == own and closed.epoch <= stream.epoch:  # the clock was set back
                events += self._streams.pop(grid).cut(list(stream.bursts))
            elif stream.bursts:
                moved = () if grid == own else timeline.indexes
                gone = [k for k in stream.bursts if k in moved or not closed.still_decided(k)]
                events += stream.cut(gone) if gone else []
            elif grid != own:
                del self._streams[grid]
        if own not in self._streams:
            self._streams[own] = _Stream(self._options, timeline, self._next_emission)
        return events + self._streams[own].add(outcome)

    def ongoing(self) -> list[Event]:
        """The events that are announced and not yet over, as they stand now."""
        return [event for stream in self._streams.values() for event in stream.ongoing()]

    def finish(self) -> list[Event]:
        """End the events that are still open."""
        streams, self._streams = self._streams.values(), {}
        return [event for stream in streams for event in stream.cut(list(stream.bursts))]

    def _next_emission(self, least: int) -> int:
        self._emission = max(self._emission + 1, least)
        return self._emission


class _Stream:
    """All channels and bands whose epochs have one length."""

    def __init__(
        self, options: EventOptions, timeline: Timeline, number: Callable[[int], int]
    ) -> None:
        self._options, self._timeline, self._next_emission = options, timeline, number
        self._timing = Timing(options, timeline.plan.epoch_s)
        self.bursts: dict[Key, Bursts] = {}
        self.epoch = -1

    def add(self, outcome: Outcome) -> list[Event]:
        closed = outcome.closed
        events = self._settle(closed.epoch - 1) if closed.epoch > self.epoch + 1 else []
        self._timeline, self.epoch = closed.timeline, closed.epoch
        for index, decision in enumerate(outcome.decisions):
            if decision.decision != "present" and not self.bursts:
                continue
            key = closed.timeline.keys[index]
            if key in self.bursts and decision.decision != "unknown":
                for track in self.bursts[key].tracks:
                    track.silence_seen = True
            if decision.decision == "present":
                if key not in self.bursts:
                    self.bursts[key] = Bursts(self._timing, self._options.corroborate)
                self.bursts[key].alarm(decision, closed.watching(index))
        return events + self._settle(closed.epoch)

    def ongoing(self) -> list[Event]:
        return [describe(t, self._timeline, "ongoing") for t in self._open() if t.emission]

    def cut(self, keys: list[Key]) -> list[Event]:
        events = self._announce(at_once=True)
        events += self._end([track for track in self._open() if track.key in keys])
        self.bursts = {key: bursts for key, bursts in self.bursts.items() if key not in keys}
        return events

    def _settle(self, epoch: int) -> list[Event]:
        """Announce what has begun, and end what the hold time no longer bridges."""
        if not self.bursts:
            return []
        events = self._announce()
        if over := [track for bursts in self.bursts.values() for track in bursts.expire(epoch)]:
            events += self._end(over)
        self.bursts = {key: bursts for key, bursts in self.bursts.items() if bursts.tracks}
        return events

    def _open(self) -> list[Track]:
        return [track for bursts in self.bursts.values() for track in bursts.tracks if track.counts]

    def _main(self, track: Track, among: list[Track], final: bool) -> Track | None:
        """The track that this one is part of: one that is announced, or else a stronger one."""
        if track.key.channel:
            rivals = (t for t in among if t.emission and t.key.channel and t.key != track.key)
        else:
            rivals = (
                t
                for t in among
                if t.key == track.key and t is not track and (t.emission or t.snr_db > track.snr_db)
            )
        mains = [main for main in rivals if explains(main, track, self._timing, final)]
        return max(mains, key=lambda main: main.snr_db, default=None)

    def _announce(self, at_once: bool = False) -> list[Event]:
        """What may be part of another transmission waits; a channel's event cannot."""
        tracks, told = self._open(), []
        waiting = sorted((t for t in tracks if not t.emission), key=lambda t: -t.snr_db)
        for track in waiting:
            if track.emission:
                continue
            main = self._main(track, tracks, final=False)
            settled = not track.exact or self.epoch + 1 - track.start >= self._timing.settling
            if track.key.channel:
                told += self._spread(track, main, waiting)
            elif main and same_place(main, track):
                main.absorb(track, same_signal=True)
                self._drop(track, tracks)
            elif not main and (settled or at_once):
                told.append(self._numbered(track))
        return [describe(track, self._timeline, "ongoing") for track in told]

    def _spread(self, track: Track, main: Track | None, waiting: list[Track]) -> list[Track]:
        """Give a channel's track its emission, and pass that on to those that it explains."""
        family = [_join(main, track) if main else self._numbered(track)]
        for member in family:
            free = (t for t in waiting if t.key.channel and not t.emission)
            family += [_join(member, t) for t in free if self._main(t, [member], final=False)]
        return family

    def _numbered(self, track: Track) -> Track:
        """Live, the number is about its start in milliseconds, so a restart cannot repeat it."""
        start_s = self._timeline.unix_time(track.first) if self._timeline.plan.live else 0
        track.emission = self._next_emission(round(1000 * (start_s or 0)))
        return track

    def _end(self, over: list[Track]) -> list[Event]:
        """Parts go into their transmission first, and one that has a part still going waits."""
        tracks, events = self._open(), []
        for track in sorted(over, key=lambda track: -track.snr_db):
            if not track.emission and (main := self._main(track, tracks, final=True)):
                main.absorb(track, same_signal=False)
                self._drop(track, tracks)
        going = [track for track in tracks if not (track.emission or track in over)]
        for track in sorted(
            (t for t in over if t in tracks), key=lambda t: (t.start, t.band or ())
        ):
            if any(self._main(part, [track], final=False) for part in going):
                continue
            if not track.emission:
                events.append(describe(self._numbered(track), self._timeline, "ongoing"))
            events.append(describe(track, self._timeline, "ended" if track.silence_seen else "cut"))
            self._drop(track, tracks)
        return events

    def _drop(self, track: Track, among: list[Track]) -> None:
        among.remove(track)
        self.bursts[track.key].tracks.remove(track)


def _join(main: Track, part: Track) -> Track:
    """A channel keeps its own event, with the number and the frequency of the whole."""
    if is_image(main, part):
        part.flags.add(health.IMAGE)
    main.spectra.absorb(part.spectra)
    part.emission, part.spectra = main.emission, main.spectra
    return part
