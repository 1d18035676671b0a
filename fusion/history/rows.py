"""Turning outcomes and events into rows, and dividing them into runs."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from msgspec import msgpack

from coopsense.common.events import Event
from coopsense.common.results import ClosedEpoch, Key, Outcome
from coopsense.common.wire.evidence import Spectrum
from coopsense.common.wire.messages import Position
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.floors import FLOOR_EVERY_S, floors_of
from coopsense.fusion.history.packing import EpochPacker, PackedEpoch
from coopsense.fusion.history.run import Run
from coopsense.fusion.history.schema import to_json
from coopsense.fusion.history.spectra import HOLD_S, PeakHold
from coopsense.fusion.history.tally import MINUTE_S, Tally
from coopsense.fusion.history.thinning import Thinner
from coopsense.fusion.outputs.transmissions import number_of
from coopsense.fusion.rule import Rule

_ROW_BYTES = 200

Rows = list[tuple[Run, tuple[object, ...]]]


@dataclass
class Batch:
    """Each row lacks its run's number, which only the file can give."""

    epochs: list[PackedEpoch] = field(default_factory=list)
    spectra: Rows = field(default_factory=list)
    floors: Rows = field(default_factory=list)
    events: Rows = field(default_factory=list)
    tallies: Rows = field(default_factory=list)
    decisions: int = 0  # how many the epochs hold
    size: int = 0  # roughly, in bytes

    def add(self, rows: Rows, run: Run, *row: object) -> None:
        rows.append((run, row))
        self.size += _ROW_BYTES + sum(len(x) for x in row if isinstance(x, str | bytes))

    def lasting_rows(self) -> Iterator[tuple[Hashable, "Batch", bool]]:
        """Each row that is not detail: its key, a batch of it alone, and if it ends an event."""
        for run, row in self.events:
            alone = Batch()
            alone.add(alone.events, run, *row)
            _, channel, _, state, _, transmission, _ = row
            yield (run, transmission, channel), alone, state != "ongoing"
        for run, row in self.tallies:
            alone = Batch()
            alone.add(alone.tallies, run, *row)
            yield (run, row[0]), alone, False


class _Stream:
    """What is under way for one run."""

    def __init__(self, run: Run, first: ClosedEpoch) -> None:
        self.run, self.newest, self.first_epoch = run, first, first.epoch
        self.positions: dict[str, Position] = {}
        self.thinner = Thinner(run) if run.thinned else None
        self._packer = EpochPacker(run)
        self.waiting_since = 0.0
        self._tally = Tally()
        self._floor_step: int | None = None
        self._span: tuple[int, int, int] | None = None  # its first and last epoch, and how many
        self._holds: dict[str, PeakHold] = {}
        self._hold_epochs = max(1, int(round(HOLD_S / (first.timeline.plan.epoch_s or 1), 6)))
        self._admit(first)

    def _admit(self, closed: ClosedEpoch) -> None:
        self.run.admit(dict(zip(closed.timeline.keys, closed.timeline.names, strict=True)))

    def goes_on_with(self, closed: ClosedEpoch) -> bool:
        """Not after the clock was set back, or when all channels were changed at once."""
        old, new = self.newest.timeline, closed.timeline
        shared = new is old or not new.indexes.keys().isdisjoint(old.keys)
        return shared and closed.epoch > self.newest.epoch

    def add(self, outcome: Outcome, batch: Batch, now: float) -> None:
        closed, run = outcome.closed, self.run
        if closed.timeline != self.newest.timeline:
            self._admit(closed)
        self.newest = closed
        minute = run.step_of(closed.epoch, MINUTE_S)
        if self._span and minute != run.step_of(self._span[0], MINUTE_S):
            self._write_tally(batch)
        self._tally.add_decisions(outcome.decisions, run.numbers)
        self.waiting_since = self.waiting_since if self._span else now
        first, _, count = self._span or (closed.epoch, 0, 0)
        self._span = first, closed.epoch, count + 1
        for node, report in closed.reports.items():
            if report.position:
                self.positions[node] = report.position
            if report.spectrum and not run.thinned:
                self._hold(node, report.spectrum, batch)
        step = run.step_of(closed.epoch, FLOOR_EVERY_S)
        if step != self._floor_step and run.timed and (floors := floors_of(closed.reports)):
            self._floor_step = step
            batch.add(batch.floors, run, closed.epoch, to_json(floors))
        packed = self._packer.pack(outcome, now)
        if self.thinner:
            self.thinner.add(packed)
        else:
            batch.epochs.append(packed)

    def _hold(self, node: str, spectrum: Spectrum, batch: Batch) -> None:
        epoch, hold, count = self.newest.epoch, self._holds.get(node), self._hold_epochs
        if hold and epoch in hold.epochs and hold.fits(spectrum):
            hold.add(spectrum, epoch)
            return
        # Nodes start out of step, so that no one epoch has to write the holds of all.
        epochs = range(epoch, epoch + count - len(self._holds) % count)
        if hold:
            self._write_hold(node, batch)
            # A spectrum covers the epochs since the one before, unless its node was away.
            first = hold.last_epoch + 1 if epoch - hold.last_epoch <= count else epoch
            epochs = range(first, first + count)
        self._holds[node] = PeakHold(spectrum, epochs, epoch)

    def _write_hold(self, node: str, batch: Batch) -> None:
        hold = self._holds.pop(node)
        spectrum = msgpack.encode(hold.spectrum())
        batch.add(batch.spectra, self.run, hold.epochs.start, hold.last_epoch, node, spectrum)

    def _write_tally(self, batch: Batch) -> None:
        if self._span:
            batch.add(batch.tallies, self.run, *self._span, *self._tally.packed())
            self._tally, self._span = Tally(), None

    def flush(self, batch: Batch) -> None:
        self._write_tally(batch)
        for node in list(self._holds):
            self._write_hold(node, batch)


class Packer:
    def __init__(self, rule: Rule, event_options: EventOptions, thinned: bool = False) -> None:
        self._settings = rule, event_options, thinned
        self._streams: dict[object, _Stream] = {}  # the newest of each epoch length
        self._open: dict[tuple[int, Key], _Stream] = {}  # an event may end after its run has

    def pack(self, outcomes: Sequence[Outcome], events: Sequence[Event], now: float) -> Batch:
        batch, streams = Batch(), list(self._streams.values())
        for outcome in outcomes:
            closed, grid = outcome.closed, outcome.closed.timeline.grid
            stream = self._streams.get(grid)
            if not (stream and stream.goes_on_with(closed)):
                if stream:
                    stream.flush(batch)
                run = Run(now, closed.timeline, *self._settings)
                stream = self._streams[grid] = _Stream(run, closed)
                streams.append(stream)
            stream.add(outcome, batch, now)
        for event in events:
            self._add_event(event, streams, batch)
        for stream in streams:
            if stream.thinner:
                batch.epochs += stream.thinner.take(stream.newest.epoch)
        batch.size += sum(packed.size for packed in batch.epochs)
        batch.decisions = sum(packed.decided for packed in batch.epochs)
        return batch

    def _add_event(self, event: Event, streams: Sequence[_Stream], batch: Batch) -> None:
        identity = number_of(event), event.key
        stream = self._open.pop(identity, None) or max(
            (each for each in reversed(streams) if event.key in each.run.numbers),
            key=lambda each: each.first_epoch <= event.last_epoch <= each.newest.epoch,
        )
        if event.state == "ongoing":
            self._open[identity] = stream
        if stream.thinner:
            stream.thinner.note(identity, event)
        known = stream.positions
        positions = {node: known[node] for node in event.peak_snr_db if node in known}
        where = event.first_epoch, stream.run.numbers[event.key], event.last_epoch
        what = event.state, to_json(event), identity[0], to_json(positions) if positions else None
        batch.add(batch.events, stream.run, *where, *what)

    def flush(self, now: float, waited_s: float = 0) -> Batch:
        """What has waited that long for its minute to end. A step of the clock only hastens it."""
        batch = Batch()
        for stream in self._streams.values():
            if not 0 <= now - stream.waiting_since < waited_s:
                stream.flush(batch)
        return batch
