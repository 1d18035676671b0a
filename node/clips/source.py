"""A live source that also keeps clips. They are written on a thread, so sensing never waits."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

from coopsense.common.wire.messages import Notice
from coopsense.node.clips.clipper import Clipper
from coopsense.node.clips.folder import ClipFolder
from coopsense.node.clips.plan import ClipOptions
from coopsense.node.recorder import EpochSplicer, RunSplicer
from coopsense.node.sources.base import Block, IqEpochs, Layout, Source, SourceInfo
from coopsense.node.sources.radios.source import RadioSource
from coopsense.node.sources.radios.stamping import Run

_TICK_S = 0.1
_LAST_WRITE_S = 5.0


class ClippingSource:
    def __init__(
        self,
        source: Source,
        folder: ClipFolder,
        options: ClipOptions,
        position: tuple[float, float] | None,
        say: Callable[[str], None],
    ) -> None:
        self._source, self._folder, self._options, self._say = source, folder, options, say
        self._position = position or source.info.position
        self._clipper: Clipper | None = None

    @property
    def info(self) -> SourceInfo:
        return self._source.info

    def notice(self, notice: Notice) -> None:
        """Returns at once, from any thread."""
        if self._clipper:
            self._clipper.notices.append(notice)

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        assert layout.epoch_s, "a live layout has an epoch length"
        info = replace(self.info, position=self._position)
        self._clipper = Clipper(self._folder, info, layout.epoch_s, self._options, self._say)
        stopping = threading.Event()
        writer = threading.Thread(
            target=_write, args=(self._clipper, stopping), name="clips", daemon=True
        )
        writer.start()
        try:
            yield from self._tapped(layout, self._clipper)
        finally:
            stopping.set()
            writer.join(_LAST_WRITE_S)  # a disk can hang

    def _tapped(self, layout: Layout, clipper: Clipper) -> Generator[Block, None, None]:
        source = self._source
        if isinstance(source, RadioSource):
            # Not its epochs, between which a few samples are dropped: a decoder needs them all.
            runs = RunSplicer(source.info)

            def keep(run: Run) -> None:
                clipper.hardware = source.driver.hardware
                clipper.ring.add(runs.piece(run))

            yield from source.blocks(layout, keep)
            return
        epochs = EpochSplicer(layout, origin=0.0)
        with closing(source.blocks(layout)) as blocks:
            for block in blocks:
                if isinstance(block, IqEpochs):
                    clipper.ring.add(epochs.piece(replace(block, values=block.values.copy())))
                yield block


def _write(clipper: Clipper, stopping: threading.Event) -> None:
    while not stopping.wait(_TICK_S):
        clipper.work(time.time())
    clipper.work(time.time(), last=True)
