"""Turning scores into numbered reports."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.wire.messages import MAX_LINES, MAX_STATISTIC, VERSION, Plan, Report
from coopsense.node.sensing.scores import Scores
from coopsense.node.spectra import Spectra
from coopsense.node.trimming import trim

_LINES_S = 10.0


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
        spectra: Spectra | None = None,
        ppm: int | None = None,
    ) -> None:
        self._spectra, self._ppm = spectra, ppm
        self.plan = plan
        self.made = 0
        self.gaps = 0
        self._node_id = node_id
        self._boot = boot
        self._first_epoch = first_epoch
        self._clock = clock
        self._position = position and (position[0], position[1])
        self._last: int | None = None
        self._lines_hz: tuple[float, ...] = ()
        self._lines_at = 0

    def reports(self, scores: Scores) -> list[Report]:
        count, epochs = len(scores.epochs), scores.epochs.tolist()
        gaps = self.gaps + np.cumsum(
            np.maximum(
                np.diff(epochs, prepend=epochs[0] if self._last is None else self._last) - 1, 0
            )
        )
        self._last, self.gaps = epochs[-1], int(gaps[-1])
        flags: list[tuple[str, ...]] = [()] * count
        limited: list[dict[str, tuple[int, ...]] | None] = [None] * count
        for name, raised in sorted(scores.flags.items()):
            everywhere = np.asarray(raised.all(axis=1))
            for index in np.flatnonzero(raised.any(axis=1)).tolist():
                flags[index] += (name,)
                if not everywhere[index]:
                    channels = tuple(np.flatnonzero(raised[index]).tolist())
                    limited[index] = {**(limited[index] or {}), name: channels}
        rows = zip(
            _plain(np.minimum(scores.statistic, MAX_STATISTIC)),
            _plain(scores.snr_db.round(2)),
            _plain(scores.noise_db.round(2)),
            _plain(scores.clipping),
            strict=True,
        )
        sent = self._clock()
        reports = [
            Report(
                v=VERSION,
                id=self._node_id,
                boot=self._boot,
                seq=self.made + index,
                epoch=self._first_epoch + epochs[index],
                sent=sent,
                plan=self.plan,
                statistic=tuple(statistic),
                snr_db=tuple(snr_db),
                noise_db=tuple(noise_db),
                clipping=clipping,
                flags=flags[index],
                gaps=int(gaps[index]),
                flag_channels=limited[index],
                position=self._position,
                ppm=self._ppm,
            )
            for index, (statistic, snr_db, noise_db, clipping) in enumerate(rows)
        ]
        for report, found in zip(reports, scores.found or (), strict=False):
            report.boxes, report.detections = tuple(found.boxes), tuple(found.detections.values())
            report.scores, report.rise = tuple(found.scores), found.rise
        # A fusion center may have come since, so a live node repeats its lines.
        due = self.plan.live and (self.made - self._lines_at) * (self.plan.epoch_s or 0) > _LINES_S
        if scores.lines_hz != self._lines_hz or (due and scores.lines_hz):
            self._lines_hz, self._lines_at = scores.lines_hz, self.made
            reports[0].lines_hz = scores.lines_hz[:MAX_LINES]
        if self._spectra and scores.spectrum is not None:
            reports[-1].spectrum = self._spectra.add(count, scores.spectrum, scores.floor)
        for report in reports if scores.found else ():
            trim(report)
        self.made += count
        return reports
