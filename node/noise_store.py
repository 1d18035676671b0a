"""Keeping a sensor's learnt noise in a file."""

from collections.abc import Callable, Generator, Iterable
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.node.sensing.scores import Scores
from coopsense.node.sensing.sensor import Sensor
from coopsense.node.sources.base import Block, Outage


def run_with_store(
    sensor: Sensor, blocks: Iterable[Block], path: Path | None, say: Callable[[str], None]
) -> Generator[Scores | Outage, None, None]:
    if path is not None:
        raise CoopsenseError("known noise has no model to save; leave out --noise-model")
    yield from sensor.run(blocks)
