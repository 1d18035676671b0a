"""From measurements and what is known of their noise to scores."""

import itertools
from collections.abc import Iterator

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Bools, Floats
from coopsense.common.laws.lmp import lmp_statistic, normalize_energy
from coopsense.node.sensing.measurements import Measurements
from coopsense.node.sensing.meters import Meter
from coopsense.node.sensing.model import Verdicts
from coopsense.node.sensing.scores import Scores

_CLIPPING_SHARE = 1e-3


class Scorer:
    """`lmp_windows` holds each channel's M if the statistic is L-MP, and is else None."""

    def __init__(self, meter: Meter, lmp_windows: Floats | None, noise_known: bool) -> None:
        self._meter = meter
        self._lmp_windows = lmp_windows
        if noise_known and lmp_windows is None:
            # SciPy is slow to load: not where it is not needed, and not amid live epochs.
            from coopsense.node.sensing.gamma import gamma_score

            self._gamma_score = gamma_score

    def against_known(self, measured: Measurements, noise_power: float) -> Verdicts:
        assert self._meter.looks is not None
        with np.errstate(over="ignore"):
            ratio = self._meter.band.channel_means(measured.cells) / noise_power
        score = ratio
        if self._lmp_windows is None:
            score = self._gamma_score(ratio, self._meter.looks)
        return Verdicts(score, np.full_like(ratio, noise_power), ratio, np.zeros(ratio.shape, bool))

    def unjudged(self, measured: Measurements) -> Verdicts:
        unknown = np.full((len(measured), len(self._meter.share)), np.nan)
        return Verdicts(unknown, unknown, unknown, np.zeros(unknown.shape, bool))

    def scores(self, measured: Measurements, verdicts: Verdicts) -> Iterator[Scores]:
        """One `Scores` for each run of consecutive epochs."""
        if self._lmp_windows is None:
            statistic = np.square(np.maximum(verdicts.score, 0))
        else:
            statistic = self._lmp(measured.windows, verdicts, self._lmp_windows)
        snr_db = 10 * np.log10(np.where(verdicts.ratio > 1, verdicts.ratio - 1, np.nan))
        noise_db = 10 * np.log10(verdicts.noise * self._meter.share)
        unknown = np.isnan(statistic)
        learning = np.isnan(verdicts.noise).all(axis=1) & measured.has_data
        flags: dict[str, Bools] = {
            health.LEARNING: learning,
            health.GAP: np.asarray(unknown.any(axis=1) & ~learning),
            health.CLIPPING: measured.clipping > _CLIPPING_SHARE,
            health.LOW_GAIN: measured.low_gain,
            health.LASTING_RISE: np.asarray(verdicts.lasting.any(axis=1)),
        }
        flags = {name: raised for name, raised in flags.items() if raised.any()}
        breaks = np.flatnonzero(np.diff(measured.epochs) != 1) + 1
        for rows in itertools.starmap(slice, itertools.pairwise([0, *breaks, len(measured)])):
            yield Scores(
                first_epoch=int(measured.epochs[rows.start]),
                statistic=statistic[rows],
                snr_db=snr_db[rows],
                noise_db=noise_db[rows],
                clipping=measured.clipping[rows],
                flags={name: raised[rows] for name, raised in flags.items()},
            )

    @staticmethod
    def _lmp(power: Floats, verdicts: Verdicts, windows: Floats) -> Floats:
        statistic = np.empty(verdicts.noise.shape)
        with np.errstate(over="ignore"):
            ratio = np.minimum(power / verdicts.noise[:, :, None], 1e100)
        for window in set(windows.tolist()):
            alike = windows == window
            z = normalize_energy(np.ascontiguousarray(ratio[:, alike]), 1.0, window)
            statistic[:, alike] = lmp_statistic(z, window)
        return np.where(np.isnan(verdicts.score), np.nan, statistic)
