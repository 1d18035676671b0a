"""Turning scores into numbered reports."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.wire.messages import MAX_STATISTIC, VERSION, Plan, Report
from coopsense.node.sensing.scores import Scores


def new_boot_id() -> int:
    """Tells one run of a node from the next. It fits a JSON number exactly."""
    return int.from_bytes(os.urandom(6))


def _plain(values: Floats) -> list[Any]:
    """Nested lists, with None for what is not finite."""
    plain = values.astype(object)
    plain[~np.isfinite(values)] = None
    rows: list[Any] = plain.tolist()
    return rows


class Reporter:
    """`first_epoch` is the shared number of the source's epoch 0; `clock` stamps live reports."""

    def __init__(
        self,
        node_id: str,
        boot: int,
        plan: Plan,
        first_epoch: int = 0,
        clock: Callable[[], float | None] = lambda: None,
        position: tuple[float, float] | None = None,
    ) -> None:
        self.plan = plan
        self.made = 0
        self.gaps = 0
        self._node_id = node_id
        self._boot = boot
        self._first_epoch = first_epoch
        self._clock = clock
        self._position = position and (position[0], position[1])
        self._expected: int | None = None

    def reports(self, scores: Scores) -> list[Report]:
        count = len(scores.statistic)
        if self._expected is not None:
            self.gaps += max(0, scores.first_epoch - self._expected)
        self._expected = scores.first_epoch + count
        flags: list[tuple[str, ...]] = [()] * count
        for name, raised in sorted(scores.flags.items()):
            for index in np.flatnonzero(raised):
                flags[index] += (name,)
        rows = zip(
            _plain(np.minimum(scores.statistic, MAX_STATISTIC)),
            _plain(scores.snr_db.round(2)),
            _plain(scores.noise_db.round(2)),
            _plain(scores.clipping),
            strict=True,
        )
        first, sent = self._first_epoch + scores.first_epoch, self._clock()
        reports = [
            Report(
                v=VERSION,
                id=self._node_id,
                boot=self._boot,
                seq=self.made + index,
                epoch=first + index,
                sent=sent,
                plan=self.plan,
                statistic=tuple(statistic),
                snr_db=tuple(snr_db),
                noise_db=tuple(noise_db),
                clipping=clipping,
                flags=flags[index],
                gaps=self.gaps,
                position=self._position,
            )
            for index, (statistic, snr_db, noise_db, clipping) in enumerate(rows)
        ]
        self.made += count
        return reports
