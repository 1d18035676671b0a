"""Text files of one energy per window."""

from collections.abc import Generator

import numpy as np

from coopsense.node.files.decoding import read_lines
from coopsense.node.files.inputs import Input
from coopsense.node.files.options import FileOptions, Say
from coopsense.node.sources.base import Block, Layout, PowerEpochs, Source, SourceInfo


class _Column:
    def __init__(self, data: Input, options: FileOptions) -> None:
        self._power = np.loadtxt(read_lines(data), ndmin=1)
        self.info = SourceInfo(data.name, "power", rate_hz=options.rate_hz, length=len(self._power))

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        power = self._power[layout.skip :]
        whole = len(power) // layout.windows * layout.windows
        yield PowerEpochs(0, power[:whole].reshape(-1, layout.windows, 1))


def open_table(data: Input, options: FileOptions, say: Say) -> list[Source]:
    return [_Column(data, options)]
