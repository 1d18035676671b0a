"""One node's chain from a source's blocks to its local statistics."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.node.sensing.band import choose_channels
from coopsense.node.sensing.followers import STRIDE
from coopsense.node.sensing.learner import LEAST_EPOCHS, Learner
from coopsense.node.sensing.measurements import Measurements, join
from coopsense.node.sensing.meters import Meter
from coopsense.node.sensing.model import ModelSettings
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.scoring import Scorer
from coopsense.node.sources.base import Block, Layout, Outage, SourceInfo

_LEAST_REFERENCE_SHARE = 0.05
_LEAST_REFERENCE_BINS = 4
# Sweep programs round to a hundredth of a decibel.
_SWEEP_ROUNDING, _LEAST_SPREAD = 1e-3, 1e-7
_GAP_EPOCHS_AT_ONCE = 256


class Sensor:
    """Making one checks the options against the source, and has no other effect."""

    def __init__(
        self, info: SourceInfo, layout: Layout, options: SensingOptions, say: Callable[[str], None]
    ) -> None:
        if options.noise_power and options.calibrate:
            raise CoopsenseError(
                "--noise-power states the noise and --calibrate measures it; give one"
            )
        self.info = info
        self.layout = layout
        self._say = say
        self._noise_power = options.noise_power or (None if options.calibrate else info.noise_power)
        self.channels = choose_channels(info, options)  # none means the whole band
        self.statistic = options.statistic or ("lmp" if self._noise_power else "calibrated")
        self._meter = Meter(info, layout, self.channels, by_window=self.statistic == "lmp")
        if self._meter.looks is None and (self._noise_power or self.statistic == "lmp"):
            flag = "--noise-power" if self._noise_power else "--statistic lmp"
            raise CoopsenseError(
                f"{flag} needs the number of complex samples behind each value of {info.name}; "
                f"give --window, or leave out {flag}"
            )
        self._scorer = Scorer(self._meter, self._lmp_windows(), bool(self._noise_power))
        self.learner: Learner | None = None  # None where the noise is known
        if not self._noise_power:
            if self._meter.looks is None and 0 < (options.calibrate or 0) < LEAST_EPOCHS:
                raise CoopsenseError(
                    f"--calibrate {options.calibrate} is too short to learn how {info.name} "
                    f"varies; give at least {LEAST_EPOCHS}"
                )
            settings = self._model_settings(options)
            self.learner = Learner(info, settings, options.calibrate, self._scorer, say)
        elif options.freeze_noise or options.accept_after_s:
            raise CoopsenseError(
                "--freeze-noise and --accept-after apply to measured noise, and this noise is "
                "known; leave them out, or give --calibrate"
            )

    def accept_floor(self) -> None:
        """Take what is heard from now on for noise. Safe to call from a signal handler."""
        if self.learner:
            self.learner.accept_floor()

    def run(self, blocks: Iterable[Block]) -> Generator[Scores | Outage, None, None]:
        """Score every epoch that the blocks hold, in order. Outages pass through."""
        for measured in self._measure(blocks) if self.info.live else self._in_strides(blocks):
            if isinstance(measured, Outage):
                yield measured
            elif self.learner:
                yield from self.learner.take(measured)
            else:
                assert self._noise_power
                verdicts = self._scorer.against_known(measured, self._noise_power)
                yield from self._scorer.scores(measured, verdicts)
        if self.learner:
            yield from self.learner.finish()

    def _measure(self, blocks: Iterable[Block]) -> Iterator[Measurements | Outage]:
        for block in blocks:
            yield block if isinstance(block, Outage) else self._meter.measure(block)

    def _in_strides(self, blocks: Iterable[Block]) -> Iterator[Measurements | Outage]:
        """A recording's epochs in whole strides, so that how it was read cannot show."""
        held: list[Measurements] = []
        for measured in self._from_first_data(self._measure(blocks)):
            if isinstance(measured, Outage):
                yield measured
                continue
            held.append(measured)
            if whole := sum(map(len, held)) // STRIDE * STRIDE:
                joined = join(held)
                held = [joined[whole:]] if whole < len(joined) else []
                yield joined[:whole]
        if held:
            yield join(held)

    def _from_first_data(
        self, results: Iterator[Measurements | Outage]
    ) -> Iterator[Measurements | Outage]:
        """Hold back a dead start, so that a recording that is all dead gives only an error."""
        dead: Measurements | None = None
        for measured in results:
            if isinstance(measured, Outage):
                yield measured
            elif measured.has_data.any():
                if dead is not None:
                    yield from _repeated(dead, int(measured.epochs[0]))
                yield measured
                yield from results
                return
            elif dead is None and len(measured):
                dead = measured[:1]
        if dead is not None:
            raise CoopsenseError(
                f"{self.info.name} holds no noise: its values are all zero, constant or missing; "
                "check the receiver and --format"
            )

    def _lmp_windows(self) -> Floats | None:
        if self.statistic != "lmp" or self._meter.looks is None:
            return None
        if self.info.kind == "iq" and not self.channels:
            return np.array([self.layout.epoch_samples / self.layout.windows])
        return self._meter.looks / self.layout.windows

    def _model_settings(self, options: SensingOptions) -> ModelSettings:
        if options.freeze_noise and options.accept_after_s:
            raise CoopsenseError(
                "--freeze-noise keeps the floor and --accept-after moves it; give one"
            )
        band, epoch_s = self._meter.band, self.layout.epoch_s
        bins = int(band.edges[-1])
        least = max(_LEAST_REFERENCE_BINS, _LEAST_REFERENCE_SHARE * bins)
        referenced = bool(self.channels) and bins - band.channel_bins.max() >= least
        if self.channels and not referenced and self.info.kind == "iq":
            raise CoopsenseError(
                f"the channel {self.channels[band.channel_bins.argmax()].label} leaves no "
                "reference bins to tell a change of gain by; narrow it, raise the sample rate, "
                "or give no channel to sense the whole band"
            )
        rounding = _LEAST_SPREAD if self.info.bin_centers_hz is None else _SWEEP_ROUNDING
        return ModelSettings(
            band=band,
            looks=self._meter.looks,
            referenced=bool(referenced),
            least_spread=rounding / math.sqrt(self.layout.windows),
            epoch_s=epoch_s,
            frozen=options.freeze_noise,
            accept_after=(options.accept_after_s or math.inf) / (epoch_s or 1),
        )


def _repeated(dead: Measurements, end: int) -> Iterator[Measurements]:
    """One epoch without data, over and over until `end`."""
    for first in range(int(dead.epochs[0]), end, _GAP_EPOCHS_AT_ONCE):
        epochs = np.arange(first, min(first + _GAP_EPOCHS_AT_ONCE, end))
        yield replace(dead[np.zeros(len(epochs), int)], epochs=epochs)
