"""One node's chain from a source's blocks to its local statistics."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from coopsense.common.arrays import Cells, Floats
from coopsense.common.errors import CoopsenseError
from coopsense.node.sensing.learner import Learner
from coopsense.node.sensing.measuring.band import Grid, choose_channels
from coopsense.node.sensing.measuring.measurements import Measurements, Shelf
from coopsense.node.sensing.measuring.meters import Meter
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.scoring.detector import Setup
from coopsense.node.sensing.scoring.statistics import Scorer
from coopsense.node.sensing.starting import LEAST_EPOCHS
from coopsense.node.sources.base import Block, IqEpochs, Layout, Outage, SourceInfo

_LEAST_BINS = 16  # fewer have no floor beside a signal
_LEAST_REFERENCE_SHARE = 0.05
_PROBES, _PROBE_LOOKS = 200, 100
_GAP_EPOCHS_AT_ONCE = 256
_SHOWN_SAMPLES = 8192


class Sensor:
    """Making one checks the options against the source, and has no other effect."""

    def __init__(
        self,
        info: SourceInfo,
        layout: Layout,
        options: SensingOptions,
        say: Callable[[str], None],
        first_epoch: int = 0,
    ) -> None:
        self.info, self.layout = info, layout
        self._noise_power = options.noise_power or (None if options.calibrate else info.noise_power)
        self.channels = choose_channels(info, options)  # none means the whole band
        self.statistic = options.statistic or ("lmp" if self._noise_power else "calibrated")
        self._meter = meter = Meter(info, layout, self.channels)
        if self._has_spectrogram(options):
            self._check_reference(meter.add_spectrogram(options))
            self.layout = replace(layout, tail=self.statistic != "lmp")
        elif self._noise_power and info.noise_power and layout.epoch_samples >= _SHOWN_SAMPLES:
            meter.add_spectrogram(SensingOptions())  # only for the waterfall of a simulation
        if meter.grid is None or self._noise_power or self.statistic == "lmp":
            meter.add_plain_power(by_window=self.statistic == "lmp")
        self.grid = meter.grid
        self._check(options)
        setup = Setup(meter, options, layout.epoch_s, info.live, first_epoch)
        self._stride = setup.stride
        self._scorer = Scorer(setup, self._lmp_windows(), bool(self._noise_power))
        self.learner = None if self._noise_power else Learner(info, setup, self._scorer, say)

    def _has_spectrogram(self, options: SensingOptions) -> bool:
        searches = not options.no_search and self.statistic != "lmp"
        if self._noise_power or not (self.channels or searches):
            return False
        if self.info.kind == "iq":
            return bool(self.channels) or self.layout.epoch_samples > 2 * _LEAST_BINS
        bins = 0 if self.info.bin_centers_hz is None else len(self.info.bin_centers_hz)
        return bins >= _LEAST_BINS

    def _check_reference(self, grid: Grid) -> None:
        widths = np.diff(grid.spans)[:, 0]
        if not grid.heeded.any():
            raise CoopsenseError(
                f"{'--passband' if grid.passband else '--ignore'} leaves nothing of "
                f"{self.info.name}; check its frequencies"
            )
        if not self.channels or grid.bins - widths.max() >= max(
            4, _LEAST_REFERENCE_SHARE * grid.bins
        ):
            return
        if self.info.kind == "iq":
            raise CoopsenseError(
                f"the channel {self.channels[widths.argmax()].label} leaves no reference bins to "
                "tell a change of gain by; narrow it, raise the sample rate, or give no channel "
                "to sense the whole band"
            )
        self._meter.grid = None  # each channel of this sweep is scored by its plain power

    def _check(self, options: SensingOptions) -> None:
        known, name, looks = self._noise_power, self.info.name, self._meter.looks
        flags = {
            "--ignore": options.ignore,
            "--passband": options.passband_channel,
            "--carriers": options.carriers,
            "--resolution": options.resolution_hz,
        }
        spectral = next((flag for flag, given in flags.items() if given), None)
        if options.noise_power and options.calibrate:
            problem = "--noise-power states the noise and --calibrate measures it; give one"
        elif options.freeze_noise and options.accept_after_s:
            problem = "--freeze-noise keeps the floor and --accept-after moves it; give one"
        elif known and (options.freeze_noise or options.accept_after_s):
            problem = (
                "--freeze-noise and --accept-after apply to measured noise, and this noise is "
                "known; leave them out, or give --calibrate"
            )
        elif options.no_search and self.channels:
            problem = (
                "--no-search senses the whole band, so it has no channels; give one or the other"
            )
        elif spectral and (known or not self.grid or self.statistic == "lmp"):
            problem = (
                f"{spectral} needs a spectrum and measured "
                "noise; it cannot go with a table, --no-search, --noise-power or --statistic lmp"
            )
        elif (options.ignore or options.passband_channel) and self.grid and not self.grid.in_hz:
            problem = f"{spectral} needs the sample rate of {name}; give --rate"
        elif options.resolution_hz and self.info.kind == "power":
            problem = f"the bins of {name} are already measured; leave out --resolution"
        elif looks is None and (known or self.statistic == "lmp"):
            flag = "--noise-power" if known else "--statistic lmp"
            problem = (
                f"{flag} needs the number of complex samples behind each value of {name}; "
                f"give --window, or leave out {flag}"
            )
        elif looks is None and not self.grid and 0 < (options.calibrate or 0) < LEAST_EPOCHS:
            problem = (
                f"--calibrate {options.calibrate} is too short to learn how {name} varies; "
                f"give at least {LEAST_EPOCHS}"
            )
        else:
            return
        raise CoopsenseError(problem)

    def accept_floor(self) -> None:
        """Take what is heard from now on for noise. Safe to call from a signal handler."""
        if self.learner:
            self.learner.accept_floor()

    def may_read_again(self, blocks: Callable[[], Generator[Block, None, None]]) -> None:
        """A line that outlasts the look-ahead can then be told from a spur, if it ends later."""

        def probe(after: int) -> Iterator[Cells]:
            assert self.grid and self.info.length
            epochs = self.info.length // (
                self.layout.epoch_samples if self.info.kind == "iq" else self.layout.windows
            )
            each = math.ceil(_PROBE_LOOKS / (self.grid.cell_looks * self.grid.rows))
            step = 2.0 * each
            with closing(blocks()) as again:
                for block in again:
                    if isinstance(block, Outage):
                        continue
                    field = "values" if isinstance(block, IqEpochs) else "power"
                    data = getattr(block, field)
                    while (first := max(after - block.first_epoch, 0)) < len(data):
                        part: Any = {field: data[first : first + each]}
                        yield self._meter.measure(replace(block, **part)).cells
                        # Ever more rarely, so that the probes cost a small part of the sensing.
                        step = min(
                            step * 1.2, max(epochs / _PROBES, min(20 * each, epochs / 16), each)
                        )
                        after = block.first_epoch + first + round(step)

        if self.learner:
            self.learner.probe = probe

    def run(self, blocks: Iterable[Block]) -> Generator[Scores | Outage, None, None]:
        """Score every epoch that the blocks hold, in order. Outages pass through."""
        results: Iterator[Measurements | Outage] = (
            block if isinstance(block, Outage) else self._meter.measure(block)
            for block in blocks
            if not self._too_short(block)
        )
        if not self.info.live:
            results = self._in_strides(self._from_first_data(results))
        for measured in results:
            if isinstance(measured, Outage):
                yield measured
            elif self.learner:
                yield from self.learner.take(measured)
            else:
                assert self._noise_power
                z_scores = self._scorer.against_known(measured, self._noise_power)
                yield self._scorer.scores(measured, z_scores)
        if self.learner:
            yield from self.learner.finish()

    def _too_short(self, block: Block) -> bool:
        """A recording's last samples, if they fill no row."""
        if not (isinstance(block, IqEpochs) and block.samples and self.grid):
            return False
        return block.samples < self.layout.epoch_samples // self.grid.rows

    def _in_strides(
        self, results: Iterator[Measurements | Outage]
    ) -> Generator[Measurements | Outage, None, None]:
        """A recording's epochs in whole strides, so that how it was read cannot show.

        A stride waits for the next epoch, so that the last one is known to be the last.
        """
        held, stride = Shelf(), self._stride
        ready: Measurements | None = None
        for measured in results:
            if isinstance(measured, Outage):
                yield measured
                continue
            while len(measured):
                if ready is not None:
                    yield ready
                count = stride - len(held)
                ready, measured = measured[:count], measured[count:]
                if len(ready) < stride:
                    held.add(ready, stride)
                    ready = held.take() if len(held) == stride else None
        if (last := held.take() if held else ready) is not None:
            last.final[-1] = True
            yield last

    def _from_first_data(
        self, results: Iterator[Measurements | Outage]
    ) -> Iterator[Measurements | Outage]:
        """Hold back a dead start, so that a recording that is all dead gives only an error."""
        dead: Measurements | None = None
        alive = False
        for measured in results:
            if alive or isinstance(measured, Outage):
                yield measured
            elif alive := bool((measured.power > 0).any()):
                if dead is not None:
                    yield from _repeated(dead, int(measured.epochs[0]))
                dead = None
                yield measured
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


def _repeated(dead: Measurements, end: int) -> Iterator[Measurements]:
    """One epoch without data, over and over until `end`."""
    step = max(min(_GAP_EPOCHS_AT_ONCE, (1 << 20) // max(dead.cells.size, 1)), 1)
    for first in range(int(dead.epochs[0]), end, step):
        epochs = np.arange(first, min(first + step, end))
        yield replace(dead[np.zeros(len(epochs), int)], epochs=epochs)
