"""Following the schedule: switch, wait, and store what was done and what was heard."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from coopsense.common.epochs import same_epoch_length
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.text import plural
from coopsense.common.units import format_seconds
from coopsense.lab.trials.feed import Published
from coopsense.lab.trials.journal import (
    VERSION,
    Announced,
    End,
    Ending,
    Header,
    Journal,
    Scene,
    Start,
    Switch,
)
from coopsense.lab.trials.plan import TrialPlan
from coopsense.lab.trials.rates import silent_epochs_needed
from coopsense.lab.trials.readiness import Readiness
from coopsense.lab.trials.rig import Rig
from coopsense.lab.trials.schedule import Step
from coopsense.lab.trials.stopping import Stopped, Stopper
from coopsense.lab.trials.wording import duration, percent

_POLL_S = 0.02
_LAST_DECISION_S = 5.0
_CLOCK_STEP_S = 0.5


class Progress(Struct, tag="burst"):
    burst: int
    bursts: int
    level: float
    epochs: int  # scored, of those that have arrived
    present: int


@dataclass(frozen=True)
class Voice:
    """Called only while the transmitter is off, since a full pipe would block the caller."""

    say: Callable[[str], None]
    progress: Callable[[Progress], None]


class Runner:
    def __init__(
        self, plan: TrialPlan, rig: Rig, folder: Path, voice: Voice, stopper: Stopper
    ) -> None:
        self.off_problem: str | None = None
        self._plan, self._rig, self._folder = plan, rig, folder
        self._voice, self._stopper = voice, stopper
        self._journal: Journal | None = None
        self._start: Start | None = None
        self._readiness: Readiness | None = None
        self._to_unix = time.time() - time.monotonic()
        self._heard_at = time.monotonic()
        self._last_epoch = -1
        self._recent: deque[tuple[int, str]] = deque()

    @property
    def started(self) -> bool:
        """Whether there are data to report on."""
        return self._journal is not None

    def run(self) -> End:
        """Run to the end, or to the first error or signal. Either way it switches off."""
        state: Ending = "failed"
        reason: str | None = "of an error in coopsense"
        finished_at = None
        try:
            finished_at = self._follow(*self._begin())
            state, reason = "complete", None
        except Stopped as stop:
            state, reason = "interrupted", str(stop)
        except BrokenPipeError:
            state, reason = "interrupted", "its output was closed"
        except (CoopsenseError, OSError) as error:
            reason = str(error)
        finally:
            stopped_at = self._now()
            try:
                self._rig.transmitter.close()
            except (CoopsenseError, OSError) as error:
                self.off_problem = str(error)
            end = End(finished_at or stopped_at, state, reason, self.off_problem is None)
            self._store_end(stopped_at, end)
        return end

    def _now(self) -> float:
        return time.monotonic() + self._to_unix

    def _begin(self) -> tuple[Journal, Start]:
        """Prove that switching off works before anything is sent, and wait for the network."""
        plan, schedule, feed = self._plan, self._plan.schedule, self._rig.feed
        scene = Scene(self._rig.transmitter.signals(plan.signal), dict(self._rig.sites))
        self._rig.transmitter.switch(Step(None, 0), self._idle)
        self._say(f"the transmitter is off; waiting for decisions from {feed.settings.address}")
        self._readiness = Readiness(plan.network, schedule)
        give_up_at = time.monotonic() + plan.network.patience_s
        while not (start := self._start):
            self._listen(_POLL_S)
            if time.monotonic() > give_up_at:
                why = feed.problem or self._readiness.waiting_for or "it has no nodes; start them"
                raise CoopsenseError(
                    f"the network was not ready in {format_seconds(plan.network.patience_s)}: {why}"
                )
        self._say(
            f"sending {plural(schedule.bursts, 'burst')} in {duration(schedule.duration_s)}; "
            f"the network promises {percent(start.pfa)} false alarms"
        )
        silent = round(schedule.scored_silence_s / start.epoch_s)
        if silent < (needed := silent_epochs_needed(start.pfa, plan.claim.pfa_factor)):
            self._say(f"expect a trial too short to tell: {silent:,} silent epochs, not {needed:,}")
        journal = Journal(self._folder)
        journal.add(self._header(start))
        journal.add(start)
        journal.add(scene)
        self._journal, self._heard_at = journal, time.monotonic()
        return journal, start

    def _header(self, start: Start) -> Header:
        plan, schedule = self._plan, self._plan.schedule
        return Header(
            version=VERSION,
            title=plan.title,
            time=start.time,
            switched_by=self._rig.transmitter.kind,
            levels=sorted(set(schedule.levels)),
            unit=schedule.unit,
            bursts=schedule.bursts,
            seed=schedule.seed,
            guard_s=schedule.guard_s,
            claim=plan.claim,
            plan=plan.document,
        )

    def _follow(self, journal: Journal, start: Start) -> float:
        """Returns the time at which the last silence ended."""
        first, *steps = self._plan.schedule.steps()
        journal.add(Switch(None, start.time, start.time, first.hold_s))
        self._wait_until(end := start.time + first.hold_s)
        for number, (burst, silence) in enumerate(zip(steps[::2], steps[1::2], strict=True), 1):
            self._recent.clear()
            on_at = self._switch(journal, burst)
            self._wait_until(on_at + burst.hold_s)
            end = self._switch(journal, silence) + silence.hold_s
            journal.sync()
            self._wait_until(end)
            self._report_burst(number, burst, on_at, start.epoch_s)
        last_epoch = math.floor(end / start.epoch_s) - 1
        while self._last_epoch < last_epoch and self._now() < end + _LAST_DECISION_S:
            self._listen(_POLL_S)
        return end

    def _switch(self, journal: Journal, step: Step) -> float:
        self._stopper.check()
        began, done = self._now(), None
        try:
            done = self._rig.transmitter.switch(step, self._idle) + self._to_unix
        finally:
            journal.add(Switch(step.level, began, done, step.hold_s))
        return done

    def _report_burst(self, number: int, burst: Step, on_at: float, epoch_s: float) -> None:
        schedule = self._plan.schedule
        low = math.ceil((on_at + schedule.guard_s) / epoch_s)
        high = math.floor((on_at + burst.hold_s - schedule.guard_s) / epoch_s)
        verdicts = [verdict for epoch, verdict in self._recent if low <= epoch < high]
        scored, present = len(verdicts) - verdicts.count("unknown"), verdicts.count("present")
        assert burst.level is not None
        with self._stopper.at_once():
            self._voice.progress(Progress(number, schedule.bursts, burst.level, scored, present))

    def _say(self, message: str) -> None:
        with self._stopper.at_once():
            self._voice.say(message)

    def _idle(self) -> None:
        self._listen(0.005)

    def _wait_until(self, time_s: float) -> None:
        while (left_s := time_s - self._now()) > 0:
            self._listen(min(left_s, _POLL_S))
            self._rig.transmitter.check()

    def _listen(self, timeout_s: float) -> None:
        self._stopper.check()
        self._rig.check()
        news = self._rig.feed.news(timeout_s)
        self._check_clock()
        for item in news:
            if self._journal and self._start:
                self._store(item, self._journal, self._start)
            elif self._readiness and not self._start and isinstance(item, Published):
                self._start = self._readiness.take(item, self._now())
        patience_s = self._plan.network.patience_s
        if self._journal and time.monotonic() - self._heard_at > patience_s:
            said = f" ({self._rig.remarks[-1]})" if self._rig.remarks else ""
            raise CoopsenseError(
                f"the network decided nothing for {format_seconds(patience_s)}{said}; "
                "check the fusion center and its nodes, or raise [network] patience"
            )

    def _check_clock(self) -> None:
        before, unix_time, after = time.monotonic(), time.time(), time.monotonic()
        if not self._start:
            if after - before < 1e-4:
                self._to_unix = unix_time - after
        elif not before - _CLOCK_STEP_S < unix_time - self._to_unix < after + _CLOCK_STEP_S:
            raise CoopsenseError(
                f"this machine's clock jumped by {format_seconds(unix_time - self._now())}; "
                "let it synchronise, keep the machine awake, and run the trial again"
            )

    def _store(self, item: Published | Event, journal: Journal, start: Start) -> None:
        if item.key != (start.channel, start.band):
            return
        if isinstance(item, Event):
            journal.add(Announced(round(self._now(), 4), item))
            return
        if item.pfa != start.pfa or not same_epoch_length(item.epoch_s, start.epoch_s):
            raise CoopsenseError(
                "the network changed its false-alarm rate or its epoch; run the trial again"
            )
        journal.add(item.heard_at(self._now()))
        self._recent.append((item.epoch, item.decision))
        self._last_epoch = item.epoch
        if item.decision != "unknown":
            self._heard_at = time.monotonic()

    def _store_end(self, stopped_at: float, end: End) -> None:
        if not self._journal:
            return
        # If the disk is what failed, the data simply stop, as after a kill.
        with suppress(CoopsenseError, OSError):
            if end.state != "complete":
                done = self._now() if end.transmitter_off else None
                self._journal.add(Switch(None, stopped_at, done, 0))
            self._journal.add(end)
            self._journal.sync()
        self._journal.close()
