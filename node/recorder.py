"""Any source as pieces of unbroken samples, and a recording of them."""

from collections.abc import Callable, Generator
from contextlib import closing, suppress
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.node.layout import LIVE_EPOCH_S
from coopsense.node.sigmf_writer import Piece, SigmfWriter, Summary
from coopsense.node.sources.base import IqEpochs, Layout, Outage, Source, SourceInfo
from coopsense.node.sources.iq.stream import IqFileInfo
from coopsense.node.sources.radios.driver import FeedEnded
from coopsense.node.sources.radios.source import RadioSource
from coopsense.node.sources.radios.stamping import Run

_REAL_EPOCH_SAMPLES = 4096  # real samples become complex ones a block at a time


def record(
    source: Source, path: Path, duration_s: float | None, say: Callable[[str], None]
) -> Summary:
    """Record `duration_s` of samples, gaps not counted, or until the source ends or Ctrl-C."""
    info = source.info
    if info.kind != "iq":
        raise CoopsenseError(
            f"{info.name} holds powers, and SigMF holds samples; give an IQ source"
        )
    if duration_s and not info.rate_hz:
        raise CoopsenseError(f"--duration needs the rate of {info.name}; give --rate")
    left = max(1, round(duration_s * info.rate_hz)) if duration_s and info.rate_hz else 1 << 62
    told = None
    with (
        closing(SigmfWriter(path, info)) as writer,
        suppress(KeyboardInterrupt, FeedEnded),
        closing(
            _radio_pieces(source) if isinstance(source, RadioSource) else _pieces(source)
        ) as pieces,
    ):
        for piece in pieces:
            if isinstance(piece, Outage):
                if piece != told:
                    say(f"no data: {piece.reason}")
                told = piece
                continue
            if isinstance(source, RadioSource):
                writer.hardware = source.driver.hardware
            writer.write(Piece(piece.values[: 2 * left], piece.time, piece.lost))
            told = None
            if (left := left - len(piece.values) // 2) <= 0:
                break
    if writer.is_empty:
        raise CoopsenseError(f"no sample came from {info.name}, so nothing was saved")
    return writer.summary


class RunSplicer:
    """A radio's runs as pieces. A gap's length is known only from the clock."""

    def __init__(self, info: SourceInfo) -> None:
        assert info.rate_hz
        self._rate_hz = info.rate_hz
        self._end_time: float | None = None

    def piece(self, run: Run) -> Piece:
        lost = 0
        if self._end_time is not None and not run.joined:
            lost = max(1, round((run.start_time - self._end_time) * self._rate_hz))
        self._end_time = run.start_time + run.count / self._rate_hz
        return Piece(run.values, run.start_time, lost)


class EpochSplicer:
    """Any source's epochs as pieces. `origin` is the time of epoch 0."""

    def __init__(self, layout: Layout, origin: float | None) -> None:
        self._layout, self._origin = layout, origin
        self._expected: int | None = None

    def piece(self, block: IqEpochs) -> Piece:
        first, epoch_s, expected = block.first_epoch, self._layout.epoch_s, self._expected
        time = self._origin + first * epoch_s if self._origin is not None and epoch_s else None
        lost = 0
        if expected is not None and expected != first:
            lost = max(1, (first - expected) * self._layout.epoch_samples)
        self._expected = first + len(block.values)
        return Piece(block.values.ravel(), time, lost)


def _radio_pieces(source: RadioSource) -> Generator[Piece | Outage, None, None]:
    """Every sample, also those between epochs."""
    splicer = RunSplicer(source.info)
    with closing(source.runs(patient=False)) as runs:
        for run in runs:
            yield run if isinstance(run, Outage) else splicer.piece(run)


def _pieces(source: Source) -> Generator[Piece | Outage, None, None]:
    info = source.info
    if info.live:
        size = max(1, round(LIVE_EPOCH_S * (info.rate_hz or 0)))
    else:
        is_real = isinstance(info, IqFileInfo) and info.storage.sample_type.real
        size = _REAL_EPOCH_SAMPLES if is_real else 1
    layout = Layout(size, 1, size / info.rate_hz if info.rate_hz else None)
    splicer = EpochSplicer(layout, 0.0 if info.live else info.start_time)
    with closing(source.blocks(layout)) as blocks:
        for block in blocks:
            if isinstance(block, IqEpochs):
                yield splicer.piece(block)
            elif isinstance(block, Outage):
                yield block
