"""From test statistics to the numbers and flags that a node reports."""

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Floats
from coopsense.common.laws.lmp import lmp_statistic, normalize_energy
from coopsense.node.sensing.measuring.energy import CLIPPING_SHARE
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.scores import Scores, ZScores
from coopsense.node.sensing.scoring.detector import Setup


class Scorer:
    """`lmp_windows` holds each channel's M if the statistic is L-MP, and is else None."""

    def __init__(self, setup: Setup, lmp_windows: Floats | None, noise_known: bool) -> None:
        self._setup = setup
        self._meter = setup.meter
        self._lmp_windows = lmp_windows
        if noise_known and lmp_windows is None:
            # SciPy is slow to load: not where it is not needed, and not amid live epochs.
            from coopsense.node.sensing.scoring.gamma import gamma_score

            self._gamma_score = gamma_score

    def against_known(self, measured: Measurements, noise_power: float) -> ZScores:
        assert self._meter.looks is not None
        with np.errstate(over="ignore"):
            ratio = measured.windows.mean(axis=2) / noise_power
        ratio[~(measured.power > 0)] = np.nan
        score = ratio
        if self._lmp_windows is None:
            score = self._gamma_score(ratio, self._meter.looks)
        floor = np.full(measured.cells.shape[2], noise_power)
        return ZScores(score, np.full_like(ratio, noise_power), ratio, floor=floor)

    def unscored(self, measured: Measurements) -> ZScores:
        unknown = np.full((len(measured), len(self._meter.share)), np.nan)
        learning = np.broadcast_to((measured.power > 0)[:, None], unknown.shape)
        return ZScores(unknown, unknown, unknown, {health.LEARNING: learning})

    def scores(self, measured: Measurements, z_scores: ZScores) -> Scores:
        if self._lmp_windows is None:
            statistic = np.square(np.maximum(z_scores.score, 0))
        else:
            statistic = self._lmp(measured.windows, z_scores, self._lmp_windows)
        snr_db = 10 * np.log10(np.where(z_scores.ratio > 1, z_scores.ratio - 1, np.nan))
        found = z_scores.found if self._lmp_windows is None else None
        if found is None and (least := self._setup.options.min_snr_db) is not None:
            statistic = statistic * (snr_db >= least)
        clipping = measured.clipping.mean(axis=1)
        flags = {
            health.GAP: np.isnan(statistic) & ~z_scores.flags.get(health.LEARNING, np.False_),
            health.CLIPPING: (clipping > CLIPPING_SHARE)[:, None],
            health.LOW_GAIN: measured.low_gain[:, None],
            **z_scores.flags,
        }
        shown = self._setup.live and measured.cells.size > 0
        return Scores(
            epochs=measured.epochs,
            statistic=statistic,
            snr_db=snr_db,
            noise_db=10 * np.log10(z_scores.noise * self._meter.share),
            clipping=clipping,
            flags={name: raised for name, raised in flags.items() if raised.any()},
            found=found,
            lines_hz=z_scores.lines_hz,
            spectrum=measured.cells.mean(axis=(0, 1)).astype(np.float64) if shown else None,
            floor=z_scores.floor,
        )

    @staticmethod
    def _lmp(power: Floats, z_scores: ZScores, windows: Floats) -> Floats:
        statistic = np.empty(z_scores.noise.shape)
        with np.errstate(over="ignore"):
            ratio = np.minimum(power / z_scores.noise[:, :, None], 1e100)
        for window in set(windows.tolist()):
            alike = windows == window
            z = normalize_energy(np.ascontiguousarray(ratio[:, alike]), 1.0, window)
            statistic[:, alike] = lmp_statistic(z, window)
        return np.where(np.isnan(z_scores.score), np.nan, statistic)
