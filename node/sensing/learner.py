"""When a noise model is learnt: in a silent start, from the first live epochs, or looking ahead."""

from collections.abc import Callable, Iterator

import numpy as np

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sensing.followers import STRIDE
from coopsense.node.sensing.measurements import Measurements, join
from coopsense.node.sensing.model import ModelSettings, NoiseModel, Verdicts
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.scoring import Scorer
from coopsense.node.sources.base import SourceInfo

LEAST_EPOCHS = 5
LEARNING_EPOCHS = 20
# A recording is read this far ahead, unless that takes too long on a pipe or too much memory.
_AHEAD_EPOCHS, _AHEAD_S, _LEAST_AHEAD_EPOCHS = 2048, 200.0, 256
_MOST_HELD_VALUES = 1 << 18
_ROUGH_EPOCHS = 30


class Learner:
    """Turns measurements into scores, learning a model first unless it is given one."""

    def __init__(
        self,
        info: SourceInfo,
        settings: ModelSettings,
        calibrate: int | None,
        scorer: Scorer,
        say: Callable[[str], None],
    ) -> None:
        self.settings = settings
        self.model: NoiseModel | None = None
        self.calibrate = calibrate
        self._info = info
        self._scorer = scorer
        self._say = say
        self._silent_left = calibrate or 0  # epochs yet to come that are known to be silent
        self._silent = bool(calibrate)  # whether what is held is
        self._looking_ahead = not (info.live or calibrate)
        self._held: list[Measurements] = []
        self._held_epochs = 0
        self._next_epoch: int | None = None
        self._accepting = False

    def adopt(self, model: NoiseModel) -> None:
        """Start from a model that was learnt earlier."""
        self.model, self._silent_left, self._looking_ahead = model, 0, False

    def accept_floor(self) -> None:
        self._accepting = True

    def take(self, measured: Measurements) -> Iterator[Scores]:
        if self._accepting and not self._looking_ahead:
            self._accepting, self.model, self._held, self._held_epochs = False, None, [], 0
            self._silent, self._silent_left = True, max(LEARNING_EPOCHS, self.calibrate or 0)
            self._say(f"taking the next {self._silent_left} epochs as the new noise floor")
        while len(measured):
            if self.model is None:
                count = min(len(measured), self._wanted(measured))
                yield from self._gather(measured[:count])
            else:
                count = min(len(measured), self._silent_left or len(measured))
                yield from self._judge(measured[:count])
            measured = measured[count:]

    def finish(self) -> Iterator[Scores]:
        """The source has ended."""
        name = self._info.name
        if self._looking_ahead and self._held:
            yield from self._start_looking_back()
        elif self._silent_left and self.calibrate and not self._info.live:
            raise CoopsenseError(
                f"{name} ends after {plural(self.calibrate - self._silent_left, 'epoch')}, within "
                f"--calibrate {self.calibrate}; lower that, or shorten the epoch"
            )

    def _capacity(self, measured: Measurements) -> int:
        values = measured.cells[0].size + measured.windows[0].size
        epochs = max(_AHEAD_S / (self.settings.epoch_s or 1e-9), _LEAST_AHEAD_EPOCHS)
        return int(
            max(min(epochs, _AHEAD_EPOCHS, _MOST_HELD_VALUES / values) // STRIDE, 3) * STRIDE
        )

    def _wanted(self, measured: Measurements) -> int:
        """How many more epochs to gather before the model starts."""
        room = self._capacity(measured) - self._held_epochs
        if self._looking_ahead:
            return room
        return min(self._silent_left or LEARNING_EPOCHS - self._held_epochs, room)

    def _gather(self, measured: Measurements) -> Iterator[Scores]:
        if self._looking_ahead:
            self._held.append(measured[np.ones(len(measured), bool)])
            self._held_epochs += len(measured)
            if not self._wanted(measured):
                yield from self._start_looking_back()
            return
        if self._info.live and not (self._silent or self._held) and measured.has_data.any():
            self._say(
                f"learning the noise from the quiet part of the next {LEARNING_EPOCHS} epochs; "
                "--calibrate or --noise-model is safer if a transmitter may be on"
            )
        if len(usable := measured[measured.has_data]):
            self._held.append(usable)
            self._held_epochs += len(usable)
        was_silent = self._silent_left > 0
        self._silent_left -= len(measured) * was_silent
        full = self._held_epochs >= self._capacity(measured)
        if was_silent and not self._silent_left:
            full = self._held_epochs >= min(LEAST_EPOCHS, self.calibrate or LEAST_EPOCHS)
            if not (full or self._info.live):
                raise CoopsenseError(
                    f"the first {self.calibrate} epochs of {self._info.name} hold too little "
                    "data to learn the noise from; raise --calibrate, or leave it out"
                )
            self._silent = full
        elif not was_silent:
            full = self._held_epochs >= LEARNING_EPOCHS
        if full:
            model = NoiseModel(self.settings)
            model.start_after(join(self._held).cells, self._silent)
            self.model, self._held, self._held_epochs = model, [], 0
        yield from self._scorer.scores(measured, self._scorer.unjudged(measured))

    def _start_looking_back(self) -> Iterator[Scores]:
        measured, self._held, self._held_epochs = join(self._held), [], 0
        name, count = self._info.name, int(measured.has_data.sum())
        if count < LEAST_EPOCHS and len(measured) >= self._capacity(measured):
            yield from self._scorer.scores(measured, self._scorer.unjudged(measured))
            return
        if count < LEAST_EPOCHS:
            shorter = "shorten the epoch" if self._info.kind == "iq" else "lower --windows"
            raise CoopsenseError(
                f"{name} has {plural(count, 'epoch')} with data, and telling noise from signal "
                f"takes at least {LEAST_EPOCHS}; record for longer, {shorter}, "
                "or give --noise-power"
            )
        rough = "; so few make the false-alarm rate rough" if count < _ROUGH_EPOCHS else ""
        self._say(f"{name}: noise estimated from the quiet part of {plural(count, 'epoch')}{rough}")
        model = NoiseModel(self.settings)
        model.start_before(measured.cells)
        self.adopt(model)
        for first in range(0, len(measured), _LEAST_AHEAD_EPOCHS):
            yield from self._judge(measured[first : first + _LEAST_AHEAD_EPOCHS])

    def _judge(self, measured: Measurements) -> Iterator[Scores]:
        model, silent = self.model, self._silent_left > 0
        assert model
        parts, first = [], 0
        while first < len(measured):
            end = min(first + model.room, len(measured))
            last = int(measured.epochs[end - 1])
            if self._next_epoch is not None and last + 1 - self._next_epoch > end - first:
                model.skip(last + 1 - self._next_epoch - (end - first))
            self._next_epoch = last + 1
            parts.append(model.judge(measured.cells[first:end], silent))
            first = end
        if silent:
            self._silent_left -= len(measured)
            verdicts = self._scorer.unjudged(measured)
        else:
            fields = zip(*(vars(part).values() for part in parts), strict=True)
            verdicts = Verdicts(*map(np.concatenate, fields))
        yield from self._scorer.scores(measured, verdicts)
