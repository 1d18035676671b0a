"""Streaming whole epochs of IQ samples out of any container."""

from bisect import bisect
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural
from coopsense.node.sources.base import Block, IqEpochs, Layout, SourceInfo
from coopsense.node.sources.files.inputs import Input, Stream, fill, skip
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.files.zones import known_time, local_time
from coopsense.node.sources.iq.names import NameFacts
from coopsense.node.sources.iq.samples import SampleType, real_to_iq

BLOCK_BYTES = 1 << 21
BLOCK_EPOCHS = 4000
_MOST_UNMENTIONED = 0.01  # nearly every recording ends within an epoch
_ENDLESS = 1 << 62
# Beyond this, sums of squares overflow float32. No recorder writes such values.
_LARGEST_VALUE = 1e15


class Segment(NamedTuple):
    """A run of samples that lie together both in the file and in time."""

    byte: int  # where it starts in the input
    length: int | None  # None runs to the end of a pipe
    tick: int = 0  # its first sample's place in time, in samples, lost ones included
    number: int = 0  # that sample's number in the file, lost ones left out


@dataclass(frozen=True)
class Storage:
    """Where a recording's samples are, and in which form."""

    data: Input
    sample_type: SampleType
    segments: tuple[Segment, ...]
    channels: int = 1  # interleaved sample by sample
    channel: int = 0
    meta: Input | None = None  # a SigMF recording's own metadata

    @property
    def frame_bytes(self) -> int:
        return self.sample_type.sample_bytes * self.channels

    @property
    def decimation(self) -> int:
        """Stored samples per complex sample."""
        return 2 if self.sample_type.real else 1

    def index_at(self, tick: int) -> int:
        """The file's number for the sample at this place in time, or for where the data stops."""
        segment = self.segments[max(0, bisect(self.segments, tick, key=lambda s: s.tick) - 1)]
        within = max(0, tick - segment.tick)
        return segment.number + (within if segment.length is None else min(within, segment.length))


@dataclass(frozen=True, kw_only=True)
class IqFileInfo(SourceInfo):
    storage: Storage
    stored: NameFacts  # the rate and frequency of the samples as stored, which may be real


def check_rate(name: str, rate_hz: float | None) -> None:
    if rate_hz is not None and not 1 <= rate_hz <= 1e10:
        raise CoopsenseError(
            f"{name} claims {rate_hz:g} samples a second, which is impossible; give --rate"
        )


class IqFile:
    """A `Source` of recorded samples. `facts` is what the file says, which `options` overrule."""

    def __init__(
        self, name: str, storage: Storage, facts: NameFacts, options: FileOptions, say: Say
    ) -> None:
        rate_hz = facts.rate_hz if options.rate_hz is None else options.rate_hz
        center_hz = facts.center_hz if options.center_hz is None else options.center_hz
        stored = NameFacts(rate_hz=rate_hz, center_hz=center_hz)
        check_rate(name, rate_hz)
        if rate_hz is None:
            say(f"{name}: the sample rate is not known, so time is counted in samples; give --rate")
        if storage.sample_type.real:
            say(f"{name}: the samples are real, so each two make one complex sample")
            if rate_hz:
                center_hz, rate_hz = (center_hz or 0) + rate_hz / 4, rate_hz / 2
        last = storage.segments[-1]
        self._storage, self._say = storage, say
        self.info = IqFileInfo(
            name=name,
            rate_hz=rate_hz,
            center_hz=center_hz,
            real=storage.sample_type.real,
            start_time=known_time(facts.start, options.time_zone),
            local_start=local_time(facts.start),
            length=None if last.length is None else (last.tick + last.length) // storage.decimation,
            position=facts.position,
            storage=storage,
            stored=stored,
        )
        if self.info.length == 0:
            raise CoopsenseError(f"{name} holds no samples; check the program that wrote it")
        if storage.data.rereadable:
            self._check_not_constant()

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        storage = self._storage
        per_epoch = layout.epoch_samples * storage.decimation
        found = 0
        watch = _ConstantWatch(self.info.name, varies=storage.data.rereadable)
        with storage.data.open() as stream:
            reader = _SegmentReader(stream, storage, per_epoch, layout.skip * storage.decimation)
            for first_epoch, index, data in reader.epochs():
                values = self._values(data, index).reshape(-1, 2 * layout.epoch_samples)
                watch.see(values)
                found += len(values)
                yield IqEpochs(
                    first_epoch, real_to_iq(values) if storage.sample_type.real else values
                )
        flag = "--epoch" if self.info.rate_hz else "--window"
        if not found:
            longest = reader.longest_run // storage.decimation
            unbroken = " in a row" if len(storage.segments) > 1 or layout.skip else ""
            raise CoopsenseError(
                f"{self.info.name} is shorter than one epoch: it has {plural(longest, 'sample')}"
                f"{unbroken}, and an epoch takes {layout.epoch_samples:,}; "
                f"record for longer, or give a shorter {flag}"
            )
        watch.finish()
        epoch, index, data = reader.rest
        if layout.tail and len(data):
            values = self._values(data, index)
            values = real_to_iq(values[None]) if storage.sample_type.real else values
            yield IqEpochs.tail(epoch, values, layout)
            found += 1
        stored = sum(segment.length or 0 for segment in storage.segments) or reader.samples_read
        if (unused := 1 - found * per_epoch / stored) > _MOST_UNMENTIONED:
            self._say(
                f"{self.info.name}: {unused:.0%} of its samples fill no whole epoch and are not "
                f"judged; a shorter {flag} leaves out less"
            )

    def _values(self, data: NDArray[np.uint8], index: int) -> NDArray[Any]:
        """This channel's native values. `index` is the first sample's number in the file."""
        storage = self._storage
        if storage.channels > 1:
            frames = data.reshape(-1, storage.channels, storage.sample_type.sample_bytes)
            data = frames[:, storage.channel].ravel()
        values = storage.sample_type.to_native(data)
        if values.dtype.kind == "f":
            with np.errstate(all="ignore"):
                if not np.dot(values, values) < _LARGEST_VALUE**2:
                    self._check_each(values, index)
        return values

    def _check_each(self, values: NDArray[Any], index: int) -> None:
        wrong = np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE))
        if not len(wrong):
            return
        value = float(values[wrong[0]])
        what = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else f"{value:.3g}"
        sample = index + int(wrong[0]) * self._storage.decimation // 2
        raise CoopsenseError(
            f"sample {sample:,} of {self.info.name} is {what}; if the file is not "
            f"{self._storage.sample_type.sigmf_name}, give --format, else cut the damaged part out"
        )

    def _check_not_constant(self) -> None:
        """Reads only until two samples differ, which in a real recording is at once."""
        watch = _ConstantWatch(self.info.name)
        with self._storage.data.open() as stream:
            reader = _SegmentReader(stream, self._storage, self._storage.decimation, 0)
            with closing(reader.epochs(most=BLOCK_BYTES)) as runs:
                for _, index, data in runs:
                    watch.see(self._values(data, index))
                    if watch.varies:
                        return
        if (self.info.length or 0) > 1:
            watch.finish()


class _ConstantWatch:
    """Notices a recording whose samples are all the same."""

    def __init__(self, name: str, varies: bool = False) -> None:
        self.varies = varies
        self._name = name
        self._first: NDArray[Any] | None = None

    def see(self, values: NDArray[Any]) -> None:
        if not self.varies:
            flat = values.reshape(-1)
            self._first = flat[:2].copy() if self._first is None else self._first
            self.varies = bool((flat[:2] != self._first).any() or (flat[2:] != flat[:-2]).any())

    def finish(self) -> None:
        if not self.varies and self._first is not None:
            what = "one value over and over" if self._first.any() else "all zeros"
            raise CoopsenseError(
                f"{self._name} is {what}, without even noise; "
                "check the receiver and its gain, and record again"
            )


class _SegmentReader:
    """Reads forwards only, so pipes and compressed files serve too. Counts stored samples."""

    def __init__(self, stream: Stream, storage: Storage, per_epoch: int, first_tick: int) -> None:
        self.longest_run = 0
        self.rest = 0, 0, np.empty(0, np.uint8)  # once `epochs` has ended: what fills none
        self._stream = stream
        self._storage = storage
        self._per_epoch = per_epoch
        self._first_tick = first_tick
        self._position = 0

    @property
    def samples_read(self) -> int:
        return self._position // self._storage.frame_bytes

    def epochs(
        self, most: int = BLOCK_EPOCHS
    ) -> Generator[tuple[int, int, NDArray[np.uint8]], None, None]:
        """Yield runs of whole epochs: the first's number, its first sample's, and the bytes."""
        frame_bytes = self._storage.frame_bytes
        epoch_bytes = self._per_epoch * frame_bytes
        buffer = np.empty(max(1, min(BLOCK_BYTES // epoch_bytes, most)) * epoch_bytes, np.uint8)
        space = buffer.data
        held = 0  # bytes of an unfinished epoch, which the next segment may continue
        next_tick = run_start = -1
        epoch = index = 0
        for segment in self._storage.segments:
            count = _ENDLESS if segment.length is None else segment.length
            unused = 0
            if segment.tick != next_tick:
                epoch = max(0, -((self._first_tick - segment.tick) // self._per_epoch))
                unused = self._first_tick + epoch * self._per_epoch - segment.tick
                held, index, run_start = 0, segment.number + unused, segment.tick
            self.longest_run = max(
                self.longest_run, segment.tick - run_start + (segment.length or 0)
            )
            if unused >= count:
                continue
            next_tick = segment.tick + count
            start = segment.byte + unused * frame_bytes
            skip(self._stream, start - self._position)
            self._position, end = start, segment.byte + count * frame_bytes
            while got := self._read(space[held:][: end - self._position], held, epoch_bytes):
                whole, held = divmod(held + got, epoch_bytes)
                if whole:
                    yield epoch, index, buffer[: whole * epoch_bytes]
                    buffer[:held] = buffer[whole * epoch_bytes :][:held]
                    epoch, index = epoch + whole, index + whole * self._per_epoch
        self.longest_run = max(self.longest_run, held // frame_bytes)
        self.rest = epoch, index, buffer[: held - held % (frame_bytes * self._storage.decimation)]

    def _read(self, space: memoryview, held: int, epoch_bytes: int) -> int:
        if self._storage.data.rereadable:
            got = fill(self._stream, space)
        else:
            # A pipe may be a radio's: finish the epoch that has begun, and wait for no more.
            got = (self._stream.readinto(space) or 0) if len(space) else 0
            got += fill(self._stream, space[got:][: -(held + got) % epoch_bytes]) if got else 0
        self._position += got
        return got
