"""The energy detector, for powers without a spectrum: a table, or a band that is not searched."""

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Floats
from coopsense.node.sensing.measuring.measurements import Measurements
from coopsense.node.sensing.noise.first_level import start_levels
from coopsense.node.sensing.noise.levels import Levels
from coopsense.node.sensing.scores import ZScores
from coopsense.node.sensing.scoring.detector import Rises, Setup, gain_kind


class PowerDetector:
    """Start it from measurements or from silence, or set its `levels`."""

    outdated = False

    def __init__(self, setup: Setup) -> None:
        looks, channels = setup.meter.looks, len(setup.meter.share)
        white = np.full(channels, np.nan) if looks is None else looks**-0.5
        self._options = setup.options
        self._learns = not setup.options.freeze_noise
        self.levels = Levels([gain_kind(sigma) for sigma in white], setup.dip_epochs)
        self.rises = Rises(channels)

    def start(self, measured: Measurements, silent: bool, ahead: bool) -> None:
        start_levels(
            self.levels, _logs(measured), silent, ahead, self._options.lowest_floor or None
        )

    def start_from_silence(self, power: float) -> None:
        self.levels.start(np.full(len(self.levels.white), np.log(power)), self.levels.white)
        self._learns = False

    def score(self, measured: Measurements, silent: bool = False) -> ZScores:
        logs = _logs(measured)
        scores, floors, dips = self.levels.follow(logs, self._learns)
        if silent and not self._learns:
            self.levels.train(logs)
        ages, high = self.rises.count(scores)
        # The middle of a log lies a little under the log of the mean.
        floors += np.minimum(self.levels.sigma, 1) ** 2 / 2
        flags = {health.LASTING_RISE: high & (ages > health.LASTING_EPOCHS), health.DIP: dips}
        return ZScores(scores, np.exp(floors), np.exp(logs - floors), flags)


def _logs(measured: Measurements) -> Floats:
    power = measured.windows.mean(axis=2)
    return np.log(np.where((power > 0) & (measured.power[:, None] > 0), power, np.nan))
