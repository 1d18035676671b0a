"""Any radio that gives samples, as a `Source`."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

from coopsense.node.sources.base import Block, Layout, Outage
from coopsense.node.sources.radios.cutter import EpochCutter
from coopsense.node.sources.radios.driver import Driver
from coopsense.node.sources.radios.keeper import Keeper
from coopsense.node.sources.radios.reception import Reception
from coopsense.node.sources.radios.stamping import Run


class RadioSource:
    def __init__(self, driver: Driver, say: Callable[[str], None]) -> None:
        self.driver = driver
        self.info = driver.info
        self._say = say

    def runs(self, patient: bool = True) -> Generator[Run | Outage, None, None]:
        """Every sample whose time is known. Without `patient`, a radio that will not open fails."""
        keeper: Keeper[Run] = Keeper(self.driver, partial(Reception, self.driver), self._say)
        return keeper.events(patient)

    def blocks(
        self, layout: Layout, tap: Callable[[Run], None] = lambda _: None
    ) -> Generator[Block, None, None]:
        """`tap` is shown every sample, also those that fall between epochs."""
        assert self.info.rate_hz
        cutter = EpochCutter(layout, self.info.rate_hz)
        with closing(self.runs()) as runs:
            for run in runs:
                if isinstance(run, Outage):
                    yield run
                else:
                    tap(run)
                    yield from cutter.cut(run, time.time())
