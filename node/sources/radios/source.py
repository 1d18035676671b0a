"""Any radio as a `Source`."""

import time
from collections.abc import Callable, Generator
from contextlib import closing

from coopsense.node.sources.base import Block, Layout, Outage
from coopsense.node.sources.radios.cutter import EpochCutter
from coopsense.node.sources.radios.driver import Driver, RadioError
from coopsense.node.sources.radios.keeper import Keeper
from coopsense.node.sources.radios.stamping import Run

_QUIET_S = 0.9


class RadioSource:
    def __init__(self, driver: Driver, say: Callable[[str], None]) -> None:
        self.driver = driver
        self.info = driver.info
        self._say = say

    def runs(self, patient: bool = True) -> Generator[Run | Outage, None, None]:
        """Every sample whose time is known, and an `Outage` each second while there are none.

        Until the radio has worked once, a failure that only other flags can cure is raised, and
        without `patient` so is any other. From then on the radio is reopened for ever.
        """
        name = self.info.name
        outage = Outage(f"{name} is starting")
        worked = False
        with closing(Keeper(self.driver, self._say)) as keeper:
            while True:
                event = keeper.take(_QUIET_S)
                if isinstance(event, Run):
                    worked = True
                    outage = Outage(f"the samples of {name} are late or lost")
                    yield event
                    continue
                if isinstance(event, RadioError) and (worked or (patient and not event.lasting)):
                    outage = Outage(str(event))
                elif isinstance(event, Exception):
                    raise event
                yield event if isinstance(event, Outage) else outage

    def blocks(self, layout: Layout) -> Generator[Block, None, None]:
        assert self.info.rate_hz
        cutter = EpochCutter(layout, self.info.rate_hz)
        with closing(self.runs()) as runs:
            for run in runs:
                if isinstance(run, Outage):
                    yield run
                else:
                    yield from cutter.cut(run, time.time())
