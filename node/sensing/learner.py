"""When noise is first learnt: in a silent start, in the first live epochs, or looking ahead."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Cells
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sensing.measuring.measurements import Measurements, Shelf
from coopsense.node.sensing.scores import Scores, ZScores
from coopsense.node.sensing.scoring.detector import Detector, Setup
from coopsense.node.sensing.scoring.statistics import Scorer
from coopsense.node.sensing.starting import AHEAD_CELLS, LEAST_EPOCHS, start_detector
from coopsense.node.sources.base import SourceInfo

LEARNING_EPOCHS = 20
# A recording is read this far ahead, unless that takes too long on a pipe or too much memory.
_AHEAD_EPOCHS, _AHEAD_S, _LEAST_AHEAD_EPOCHS = 8192, 200.0, 256
_ROUGH_EPOCHS = 30


class Learner:
    """Turns measurements into scores, once it has a detector."""

    def __init__(
        self, info: SourceInfo, setup: Setup, scorer: Scorer, say: Callable[[str], None]
    ) -> None:
        self.setup, self._info, self._scorer, self._say = setup, info, scorer, say
        self.detector: Detector | None = None
        # Gives samples of a recording's spectrogram after an epoch, if it can be read twice.
        self.probe: Callable[[int], Iterable[Cells]] | None = None
        self._stand_in: Detector | None = None
        self._calibrate = calibrate = setup.options.calibrate or 0
        self._silent_left = calibrate  # epochs yet to come that are known to be silent
        self._silent = bool(calibrate)  # whether what is held is
        self._looking_ahead = not (info.live or calibrate)
        self._held = Shelf()
        self._accepting = 0  # so many epochs are to be taken as the new floor
        # With a spectrum, even one epoch shows what noise does.
        self._least = 1 if setup.meter.grid else LEAST_EPOCHS

    def adopt(self, detector: Detector, stand_in: bool = False) -> None:
        """Start from what was learnt earlier. A stand-in serves until it has heard some silence."""
        self._stand_in, self.detector = (detector, None) if stand_in else (None, detector)
        self._silent_left, self._silent, self._looking_ahead = 0, stand_in, False

    def accept_floor(self) -> None:
        self._accepting = max(LEARNING_EPOCHS, self._calibrate)

    def take(self, measured: Measurements) -> Iterator[Scores]:
        while len(measured):
            if self._accepting and not self._looking_ahead:
                self._silent, self._silent_left, self._accepting = True, self._accepting, 0
                self.detector, self._stand_in, self._held = None, None, Shelf()
                self._say(f"taking the next {self._silent_left} epochs as the new noise floor")
            count = min(len(measured), self._silent_left or len(measured), self._wanted(measured))
            if self.detector:
                yield self._scored(self.detector, measured[:count])
            elif self._looking_ahead:
                self._held.add(measured[:count], self._capacity(measured))
                if len(self._held) >= self._capacity(measured):
                    yield from self._start_looking_back(final=False)
            else:
                yield self._gather(measured[:count])
            measured = measured[count:]

    def finish(self) -> Iterator[Scores]:
        """The source has ended."""
        if self._looking_ahead and self._held:
            yield from self._start_looking_back(final=True)
        elif self._silent_left and self._calibrate and not self._info.live:
            raise CoopsenseError(
                f"{self._info.name} ends after "
                f"{plural(max(self._calibrate - self._silent_left, 0), 'epoch')}, within "
                f"--calibrate {self._calibrate}; lower that, or shorten the epoch"
            )

    def _capacity(self, measured: Measurements) -> int:
        values = measured.cells[0].size + 2 * measured.windows[0].size
        wait_s = np.inf if self._info.length else _AHEAD_S
        epochs = max(self.setup.epochs_in(wait_s), _LEAST_AHEAD_EPOCHS)
        epochs = min(
            epochs, np.inf if self._info.kind == "iq" and measured.cells.size else _AHEAD_EPOCHS
        )
        stride = self.setup.stride
        return int(max(min(epochs, AHEAD_CELLS / values) / stride + 1, 2)) * stride

    def _wanted(self, measured: Measurements) -> int:
        """How many epochs can be taken before something must be done."""
        if self.detector:
            return int(np.clip(self._until_accepted(self.detector), 1, self.setup.stride))
        room = self._capacity(measured)
        enough = room if self._looking_ahead or self._silent_left else min(room, LEARNING_EPOCHS)
        return max(enough - len(self._held), 1)

    def _gather(self, measured: Measurements) -> Scores:
        z_scores, usable = self._scorer.unscored(measured), measured.power > 0
        if self._stand_in:
            z_scores = self._stand_in.score(measured)
            if (z_scores.score > 3.5).any():
                self._held, usable = Shelf(), usable & False
        elif self._info.live and not (self._silent or self._held) and usable.any():
            self._say(
                f"learning the noise from the next {LEARNING_EPOCHS} epochs; "
                "--calibrate or --noise-model is safer if a transmitter may be on"
            )
        if usable.any():
            self._held.add(measured[usable], self._capacity(measured))
        full = len(self._held) >= self._capacity(measured)
        if not self._silent_left:
            full |= len(self._held) >= LEARNING_EPOCHS
        elif not (left := self._silent_left - len(measured)):
            full = self._silent = len(self._held) >= min(
                LEAST_EPOCHS, self._calibrate or LEAST_EPOCHS
            )
            if not (full or self._info.live):
                raise CoopsenseError(
                    f"the first {self._calibrate} epochs of {self._info.name} hold too little "
                    "data to learn the noise from; raise --calibrate, or leave it out"
                )
        self._silent_left = self._silent_left and left
        if full:
            self._start(self._held.take(), ahead=False)
        return self._scorer.scores(measured, z_scores)

    def _start(self, measured: Measurements, ahead: bool, final: bool = True) -> None:
        def later() -> Iterable[Cells]:
            return () if final or not self.probe else self.probe(int(measured.epochs[-1]))

        def say(remark: str) -> None:
            self._say(remark if self._info.live else f"{self._info.name}: {remark}")

        self.detector = start_detector(self.setup, measured, self._silent, ahead, later, say)
        self._stand_in, self._looking_ahead = None, False

    def _start_looking_back(self, final: bool) -> Iterator[Scores]:
        measured = self._held.take()
        name, count = self._info.name, int(np.count_nonzero(measured.power > 0))
        if count < self._least and not final:
            yield self._scorer.scores(
                measured, self._quiet(measured, self._scorer.unscored(measured))
            )
            return
        if count < self._least:
            shorter = "shorten the epoch" if self._info.kind == "iq" else "lower --windows"
            raise CoopsenseError(
                f"{name} has {plural(count, 'epoch')} with data, and telling noise from signal "
                f"takes at least {self._least}; record for longer, {shorter}, "
                "or give --noise-power"
            )
        rough = "; so few make the false-alarm rate rough" if count < _ROUGH_EPOCHS else ""
        self._say(f"{name}: noise estimated from {plural(count, 'epoch')}{rough}")
        self._start(measured, ahead=True, final=final)
        yield from self.take(measured)

    def _scored(self, detector: Detector, measured: Measurements) -> Scores:
        silent = self._silent_left > 0
        z_scores = self._quiet(measured, detector.score(measured, silent))
        if silent:
            self._silent_left -= len(measured)
            z_scores = self._scorer.unscored(measured)
        if detector.outdated:
            self.detector, self._silent = None, False
            self._say(
                "the noise was learnt while a strong signal held the gain down; learning anew"
            )
        if self._until_accepted(detector) <= 0:
            self._accepting = LEARNING_EPOCHS
        return self._scorer.scores(measured, z_scores)

    def _until_accepted(self, detector: Detector) -> float:
        accept_after_s = self.setup.options.accept_after_s or np.inf
        return float(
            round(accept_after_s / (self.setup.epoch_s or 1), 6) - detector.rises.ages.max()
        )

    def _quiet(self, measured: Measurements, z_scores: ZScores) -> ZScores:
        """In a recording, exact zeros are silence. From a radio, they are a fault."""
        silence = np.nan if self._info.live else -np.inf
        score = np.where(measured.power[:, None] == 0, silence, z_scores.score)
        return replace(z_scores, score=np.where(np.isnan(measured.power[:, None]), np.nan, score))
