"""Joining alarms into runs: for channels, tables, and all nodes that send no detections.

Alarms that follow each other closely, at one frequency, form a run. A run counts once it is beyond
doubt or has the minimum duration, and runs that count are one if the hold time bridges them. So a
lone false alarm makes no event.
"""

from coopsense.common import health
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import Decision
from coopsense.common.wire.messages import Report
from coopsense.fusion.events.findings import UNSEEN, Finding, gap_between
from coopsense.fusion.events.options import Timing
from coopsense.fusion.events.runs import Run
from coopsense.fusion.events.sightings import (
    SURE,
    Sighting,
    best_scores,
    by_frequency,
    is_sharp,
    rises_of,
    sightings_of,
)

# So many epochs in a row make an event, if each has a p-value under this.
_RUNS = ((1, 1e-9), (2, 1e-6), (3, 1.0))
_RISE_RATE = 1e-3  # three such epochs in a row are as rare as one beyond doubt
_GAP_EPOCHS = 2
_MOST_RUNS = 4096  # of one channel at once
_OF_THE_NODE = {health.STEADY_LINE, health.LEARNING, health.DIP, health.BROADBAND, health.GAIN_STEP}

Watching = list[tuple[Report, int]]


class Alarms:
    """Of one channel, or of one band that is searched."""

    def __init__(self, timing: Timing, corroborate: int) -> None:
        self.runs: list[Run] = []
        self._timing, self._left_out = timing, corroborate - 1

    def add(self, decision: Decision, watching: Watching, by_boxes: bool) -> list[Finding]:
        """The runs that count from now on. `by_boxes` also uses nodes that send detections."""
        for run in self.runs if decision.decision != "unknown" else ():
            run.silence_seen = True
        new: list[Finding] = []
        if decision.decision == "present":
            for group, total in self._groups(decision, watching, by_boxes):
                if counting := self._alarm(decision, group, total, watching):
                    new.append(counting)
        for run in self.runs if by_boxes else ():
            _note_detections(run, watching)
        return new

    def _groups(
        self, decision: Decision, watching: Watching, by_boxes: bool
    ) -> list[tuple[list[Sighting], float]]:
        """The sightings of each signal that raises the alarm by itself, and their sum."""
        epoch, level = decision.epoch, decision.threshold or 0
        plain = [(r, own) for r, own in watching if by_boxes or r.detections is None]
        seen = [each for report, own in plain for each in sightings_of(report, own, epoch)]
        if by_boxes and not seen:
            seen = [Sighting(UNSEEN, epoch, epoch + 1, None, 0, None, None)]
        placed = not decision.channel and max((each.score for each in seen), default=0) >= SURE
        groups = by_frequency(seen) if placed else [seen] * bool(seen)
        whole = len(groups) == 1 and len(plain) == len(watching)
        totals = [
            (decision.statistic or 0) if whole else _evidence(g, self._left_out) for g in groups
        ]
        passed = [pair for pair in zip(groups, totals, strict=True) if pair[1] > level]
        # One node's rise may be its gain, so the largest never counts.
        rises, left_out = [] if by_boxes else rises_of(watching, epoch), max(self._left_out, 1)
        if len(rises) > left_out:
            total = _evidence(rises, left_out)
            if total > threshold(len(watching) - left_out, _RISE_RATE):
                passed.append((rises, total))
        return passed

    def _alarm(
        self, decision: Decision, group: list[Sighting], total: float, watching: Watching
    ) -> Run | None:
        if not (run := self._run_for(decision, group)):
            return None
        run.add(decision.epoch, group)
        _note_nodes(run, decision, group, watching)
        if run.counts or not self._counts(run, total, decision.nodes - self._left_out):
            return None
        earlier = [
            r for r in self.runs if r.counts and self._bridges(r, run.start, run.sharp_start)
        ]
        run.counts = True
        if main := _closest(earlier, group, bool(decision.channel)):
            main.absorb(run)
            self.runs.remove(run)
            return None
        run.sum_up()
        return run

    def expire(self, epoch: int) -> None:
        """Forget the runs that did not count, and close those that are over."""
        if not self.runs:
            return
        patience = min(_GAP_EPOCHS, self._timing.hold)
        runs = [run for run in self.runs if run.counts or epoch - run.last <= patience]
        # A run that began within the hold time may yet count, and prolong an earlier one.
        now = min([epoch + 1, *(run.start for run in runs if not run.counts)])
        for run in runs:
            run.open = not run.counts or self._bridges(run, now, sharp=False)
        self.runs = [run for run in runs if run.open]

    def _run_for(self, decision: Decision, group: list[Sighting]) -> Run | None:
        """The run that these sightings go on, or a new one."""
        epoch, sharp, start = decision.epoch, is_sharp(group), min(each.start for each in group)
        weak = max(each.score for each in group) < SURE

        def goes_on(run: Run) -> bool:
            # A false alarm beside a strong signal is not to blur its edge.
            blurs = (weak and run.sharp_end) or (sharp and not run.counts and run.score < SURE)
            recent = 0 < epoch - run.last <= _GAP_EPOCHS + 1
            return recent and not blurs and self._bridges(run, start, sharp)

        run = _closest(list(filter(goes_on, self.runs)), group, bool(decision.channel))
        if run is None and len(self.runs) < _MOST_RUNS:
            self.runs.append(run := Run(epoch, epoch))
        return run

    def _bridges(self, run: Run, start: float, sharp: bool) -> bool:
        timing = self._timing
        hold = min(timing.hold, timing.sharp_hold) if sharp and run.sharp_end else timing.hold
        return start - run.end <= hold + 1e-6

    def _counts(self, run: Run, total: float, terms: int) -> bool:
        if self._timing.least is not None:
            return run.end - run.unbroken_since >= self._timing.least - 1e-6
        run.totals = [*run.totals[-2:], total] if run.unbroken > 1 else [total]
        return any(
            run.unbroken >= count and (p == 1 or min(run.totals[-count:]) > threshold(terms, p))
            for count, p in _RUNS
        )


def _evidence(group: list[Sighting], left_out: int) -> float:
    scores = sorted(best_scores(group).values(), reverse=True)
    return sum(score**2 for score in scores[left_out:])


def _closest(runs: list[Run], group: list[Sighting], in_channel: bool) -> Run | None:
    best = max(group, key=lambda each: (each.score, each.snr_db or 0))

    def fit(run: Run) -> float:
        band = run.recent
        if in_channel or not (band and best.band):
            return 1e-9
        # A signal that drifts goes on beside where it was.
        beside_hz = (best.band[1] - best.band[0]) / 2 * (best.start >= run.end)
        if best.flat != run.flat or (gap_hz := gap_between(band, best.band) - beside_hz) >= 0:
            # Where a signal is too weak for any node to place it, its boxes lie anywhere.
            return 1e-12 * (max(run.score, best.score) < SURE)
        return -gap_hz / max(max(band[1], best.band[1]) - min(band[0], best.band[0]), 1e-9)

    fits = [(fit(run), run.last, index) for index, run in enumerate(runs)]
    return runs[top[2]] if fits and (top := max(fits))[0] > 0 else None


def _note_nodes(run: Run, decision: Decision, group: list[Sighting], watching: Watching) -> None:
    """Who listens at its frequency, and the health of those who hear it."""
    sure = {each.node for each in group if each.score >= SURE}
    # In a searched band, a node's `standing` may be that of another signal.
    not_its = _OF_THE_NODE if decision.channel else {*_OF_THE_NODE, health.STANDING}
    for report, own in watching:
        band = report.plan.band
        if not (run.recent and band) or gap_between(run.recent, (band.low_hz, band.high_hz)) < 0:
            run.listeners.add(report.id)
        if report.flags and (report.id in sure or not sure):
            run.flags.update(set(report.flags_at(own)) - not_its)
    if any(each.standing for each in group):
        run.flags.add(health.STANDING)
    if len(watching) < decision.nodes:
        run.listeners.add(UNSEEN)
        run.flags.update(set(decision.flags) - _OF_THE_NODE)


def _note_detections(run: Run, watching: Watching) -> None:
    for report, _ in watching:
        for detection in report.detections or ():
            if (report.id, detection.number) in run.signals and not detection.flat:
                run.detections[report.id, detection.number] = detection
