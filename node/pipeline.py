"""A source, its sensor and its reporter, joined. `detect` and `node` both run this."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from coopsense.common import values
from coopsense.common.options import NOISE, SENDING, option
from coopsense.common.places.position import POSITION
from coopsense.common.wire.messages import Plan, Recording, Report
from coopsense.node.layout import EpochOptions, choose_layout, describe_recording
from coopsense.node.noise_store import NoiseStore, saved_count
from coopsense.node.reporter import Reporter, new_boot_id
from coopsense.node.sensing.measuring.band import known_band
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sensing.sensor import Sensor
from coopsense.node.sources.base import Outage, Source
from coopsense.node.spectra import DEFAULT_BYTES_PER_S, Spectra


@dataclass(frozen=True)
class PipelineOptions:
    epochs: EpochOptions
    sensing: SensingOptions
    noise_model: Path | None = option(
        "--noise-model",
        values.FILE,
        NOISE,
        "Load the learnt noise from this file if it exists, and keep it saved there.",
        site_wide=False,
    )
    position: tuple[float, float] | None = option(
        "--position",
        POSITION,
        SENDING,
        "Where this node's antenna is, such as 40.7641,-111.8476 or \"40°45.85'N 111°50.86'W\".",
    )
    spectrum_bytes_per_s: int = option(
        "--spectrum",
        values.count("BYTES", 1_000_000, least=0),
        SENDING,
        "Send at most so many bytes a second for the page's waterfall; 0 sends none.",
        default=DEFAULT_BYTES_PER_S,
    )

    def for_rows(self) -> "PipelineOptions":
        """Unless the user says otherwise, a saved model keeps its number of rows to an epoch."""
        if not self.noise_model or self.epochs.windows or self.epochs.epoch_s:
            return self
        windows = saved_count(self.noise_model, "windows")
        return replace(self, epochs=replace(self.epochs, windows=windows))

    def for_recorded_samples(self) -> "PipelineOptions":
        """The default epoch follows a recording's length, but a saved model keeps its own."""
        if not self.noise_model or self.epochs.window or self.epochs.epoch_s:
            return self
        window = saved_count(self.noise_model, "window")
        return replace(self, epochs=replace(self.epochs, window=window))


class Pipeline:
    """Making one checks the options against the source, and reads no data."""

    def __init__(
        self, node_id: str, source: Source, options: PipelineOptions, say: Callable[[str], None]
    ) -> None:
        self.node_id = node_id
        self.boot = new_boot_id()
        self.source, self._read_again = source, source.blocks
        self.recording = describe_recording(source.info, options.epochs)
        if source.info.kind == "power":
            options = options.for_rows()
        elif not source.info.live:
            options = options.for_recorded_samples()
        self._options = options
        # A recording is cut again once the others are known, and only then do remarks apply.
        self._say = say if source.info.live else lambda _: None
        self._cut([] if source.info.live else [self.recording], final=source.info.live)
        self._say = say

    def check_data(self) -> None:
        """Read the start of a file, so that a bad one is refused before anyone is waited for."""
        if self.source.info.length is not None:  # a pipe can be read only once
            with closing(self.source.blocks(self.layout)) as blocks:
                next(blocks, None)

    def align_with(self, recordings: Sequence[Recording]) -> None:
        """Cut the source so that its epochs match those of all the recordings that are fused."""
        self._cut(recordings, final=True)

    def _cut(self, recordings: Sequence[Recording], final: bool) -> None:
        info, options = self.source.info, self._options
        if options.noise_model:  # even a simulation then measures its noise, as a radio would
            info = replace(info, noise_power=None)
        self.recordings = recordings
        layout, first_epoch = choose_layout(info, options.epochs, options.sensing, recordings)
        self.first_epoch = first_epoch
        self.sensor = Sensor(info, layout, options.sensing, self._say, first_epoch)
        self.layout = self.sensor.layout
        if info.length:
            self.sensor.may_read_again(partial(self._read_again, layout))
        # A recording's layout is not final until the other recordings are known.
        path = options.noise_model if final else None
        self._store = NoiseStore(path, self.sensor, self._say) if path else None
        names = tuple(options.sensing.plain_channels.values())
        epoch_s, grid, budget = self.layout.epoch_s, self.sensor.grid, options.spectrum_bytes_per_s
        self.plan = Plan(
            info.live, epoch_s, self.sensor.channels, names * any(names), known_band(info)
        )
        self.reporter = Reporter(
            self.node_id,
            self.boot,
            self.plan,
            first_epoch,
            clock=time.time if info.live else lambda: None,
            position=options.position or info.position,
            spectra=Spectra(grid, epoch_s, budget)
            if info.live and grid and epoch_s and budget
            else None,
            ppm=info.ppm,
        )

    def run(self) -> Generator[list[Report] | Outage, None, None]:
        """Yield reports as they are made. Closing the generator stops the source."""
        sense = self._store.run if self._store else self.sensor.run
        with (
            closing(self.source.blocks(self.layout)) as blocks,
            closing(sense(blocks)) as results,
        ):
            for result in results:
                yield result if isinstance(result, Outage) else self.reporter.reports(result)
