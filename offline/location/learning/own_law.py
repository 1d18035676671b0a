"""Without a survey, a site's law and its receivers' gains from the table itself.

This is stochastic EM. Each row's place and power are unknown, and take Metropolis steps. After
each, the gains, the exponent and the spread take a step of Fisher scoring, and the distributions
of places and of powers are fitted again. The model is that of fusion/location/likelihood.py.

A gain can be told from a shadow only if the transmitter goes to many places, so the rows at one
place share their weight.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from coopsense.common.arrays import Floats, Ints
from coopsense.common.places.local_map import LocalMap
from coopsense.fusion.location.fix import find_fix
from coopsense.fusion.location.likelihood import LOGISTIC
from coopsense.fusion.location.propagation import (
    ANY_SITE,
    LEAST_LENGTH_M,
    PLACE,
    Haunt,
    Law,
    Singles,
    antenna_height_m,
    closeness,
    radius_m,
)
from coopsense.offline.location.learning.gains import packet_loss
from coopsense.offline.location.readings import Readings

_ROWS, _MOST_READINGS, _ROUNDS = 500, 60_000, 300
_LEAST_PLACES, _MANY_PLACES, _ROWS_PER_PLACE = 3, 10, 3
_GAIN_DOUBT_DB = 4.0
_PRIOR_READINGS = 10  # the assumed spread counts as much as this many
_DAMPING = 0.5
_SHORTEST, _LONGEST = 0.02, 0.6  # strides, in radii of the network
_POWER_STRIDE_DB = 1.5
_PROBES, _OFTEN_DISTANT = 16, 0.45
_CONFINED = 0.65  # radii
# Neighbours share shadows, which shows once their gains are known.
_LEARNT = Law(exponent_doubt=0.35, spread_doubt=0.3, correlation=0.04)
_HIDDEN_DB = 3.0  # of shadows that pass for gains, or for a shift of the place


def with_own_law(readings: Readings) -> tuple[Readings, Law | None]:
    """The readings less their gains, and the law.

    There is none if the transmitter stays at one place, or outside the network, from where its
    direction would pass for gains.
    """
    rows = readings.locatable()
    if len(rows) < _LEAST_PLACES:
        return readings, None
    chain = _Chain(readings.only(_some(rows, min(_ROWS, _MOST_READINGS // len(readings.names)))))
    probes = (find_fix(readings.levels(row)).found.distant for row in _some(rows, _PROBES))
    if chain.places < _LEAST_PLACES or np.mean(list(probes)) > _OFTEN_DISTANT:
        return readings, None

    rng, kept = np.random.default_rng(0), []
    for _ in range(_ROUNDS):
        chain.move(rng)
        chain.fit()
        site = [chain.exponent, chain.scale_db, chain.loss, chain.variance**0.5, *chain.center]
        kept.append([*site, *chain.gain_db])
    means = np.mean(kept[_ROUNDS // 2 :], axis=0)
    exponent, scale_db, loss, reach = means[:4].tolist()
    lat, lon = chain.chart.to_degrees(means[4:6] * chain.radius_m).tolist()
    # If they are all over the network, the even prior is the better one.
    confined = reach < _CONFINED and chain.places >= _MANY_PLACES
    law = replace(
        _LEARNT,
        exponent=exponent,
        spread_db=math.hypot(LOGISTIC * scale_db, _HIDDEN_DB),
        loss=loss,
        haunt=Haunt((lat, lon), reach * chain.radius_m) if confined else None,
    )
    return replace(readings, snr_db=readings.snr_db - means[6:]), law


def _some(rows: Ints, most: int) -> Ints:
    return np.unique(rows[np.linspace(0, len(rows) - 1, most).astype(int)])


class _Chain:
    """Lengths are in radii of the network."""

    def __init__(self, readings: Readings) -> None:
        self.chart = LocalMap.around(readings.positions.tolist())
        points = self.chart.to_metres(readings.positions)
        self.radius_m = max(radius_m(points), LEAST_LENGTH_M)
        self._points = points / self.radius_m
        self._height = antenna_height_m(self._points)
        self._packets, self._heard = readings.packets, readings.heard
        self._listening = np.isfinite(readings.snr_db)
        self._level_db = np.nan_to_num(readings.snr_db).astype(np.float32)

        amplitude = self._heard * 10 ** (self._level_db.astype(float) / 20)
        self._at = amplitude @ self._points / amplitude.sum(axis=1, keepdims=True)
        shares = 1 / np.exp(-cdist(self._at, self._at, "sqeuclidean") / PLACE**2).sum(axis=1)
        self.places = float(shares.sum())
        self._weights = shares**0.5 * min(1, _ROWS_PER_PLACE * self.places / (shares**0.5).sum())

        self.exponent, self.scale_db = ANY_SITE.exponent, ANY_SITE.spread_db / LOGISTIC
        self.loss = ANY_SITE.loss if self._packets else 1e-6
        self.gain_db = np.zeros(len(points))
        self._near = self._closeness(self._at)
        over_db = self._level_db - self.exponent * self._near
        self._power_db = np.average(over_db, axis=1, weights=self._heard)
        self._usual_db, self._power_variance = self._power_db.mean(), ANY_SITE.spread_db**2
        self.center, self.variance = np.zeros(2), 1.0

    def _closeness(self, at: Floats) -> Singles:
        return closeness(cdist(at, self._points, "sqeuclidean"), self._height)

    def _misfit(self, near: Singles, power_db: Floats) -> tuple[Floats, Floats]:
        """In logistic units, and the chance of a level under each."""
        rest_db = self._level_db - self.exponent * near - self.gain_db.astype(np.float32)
        z = ((rest_db - power_db.astype(np.float32)[:, None]) / self.scale_db).clip(-30, 30)
        return z, 1 / (1 + np.exp(-z))

    def _log_posterior(self, at: Floats, near: Singles, power_db: Floats) -> Floats:
        z, under = self._misfit(near, power_db)
        each = np.where(self._heard, under**2 * np.exp(-z), self.loss + (1 - self.loss) * under)
        away = ((at - self.center) ** 2).sum(axis=1) / self.variance
        return np.asarray(
            (self._listening * np.log(each)).sum(axis=1)
            - (power_db - self._usual_db) ** 2 / self._power_variance / 2
            + np.log(Haunt.shape(away))
        )

    def move(self, rng: np.random.Generator) -> None:
        rows, now = len(self._at), self._log_posterior(self._at, self._near, self._power_db)
        for _ in range(2):
            stride = np.exp(rng.uniform(math.log(_SHORTEST), math.log(_LONGEST), (rows, 1)))
            at = self._at + stride * rng.normal(size=(rows, 2))
            near, power_db = self._closeness(at), rng.normal(self._power_db, _POWER_STRIDE_DB)
            then = self._log_posterior(at, near, power_db)
            go = rng.exponential(size=rows) > now - then
            self._at[go], self._near[go], self._power_db[go] = at[go], near[go], power_db[go]
            now[go] = then[go]

    def fit(self) -> None:
        heard, scale_db = self._heard, self.scale_db
        weights = self._listening * self._weights[:, None]
        z, under = self._misfit(self._near, self._power_db)
        lost = ~heard * self.loss / (self.loss + (1 - self.loss) * under)
        # The score and the information of each expected level.
        pull = weights * np.where(heard, 2 * under - 1, (lost - 1) * (1 - under)) / scale_db
        firm = weights * np.where(heard, 1 / 3, (1 - lost) * under * (1 - under)) / scale_db**2

        stiffness = _GAIN_DOUBT_DB**-2
        step = (pull.sum(axis=0) - stiffness * self.gain_db) / (firm.sum(axis=0) + stiffness)
        self.gain_db += _DAMPING * step
        pivot_db = np.average(self._near, weights=firm)
        lever, stiffness = self._near - pivot_db, ANY_SITE.exponent_doubt**-2
        on_slope = (pull * lever).sum() - stiffness * (self.exponent - ANY_SITE.exponent)
        steeper = float(_DAMPING * on_slope / ((firm * lever**2).sum() + stiffness))
        self.exponent += steeper
        self._power_db += self.gain_db.mean() - steeper * pivot_db
        self.gain_db -= self.gain_db.mean()

        count = (weights * heard).sum() + _PRIOR_READINGS
        assumed = _PRIOR_READINGS * ANY_SITE.spread_db / LOGISTIC / scale_db
        on_scale = (pull * z).sum() * scale_db + assumed - count
        firmness = 2 * count + (firm * ~heard * z**2).sum() * scale_db**2
        self.scale_db *= math.exp(_DAMPING * on_scale / firmness)
        if self._packets:
            self.loss = packet_loss(heard, lost * (1 - under), weights)
        self._fit_priors()

    def _fit_priors(self) -> None:
        weights = self._weights / self._weights.sum()
        self._usual_db = weights @ self._power_db
        self._power_variance = weights @ (self._power_db - self._usual_db) ** 2 + 0.1
        squares = ((self._at - self.center) ** 2).sum(axis=1)
        weights = weights * 4 / (2 + squares / self.variance)  # EM for Student's t
        self.center, self.variance = weights @ self._at / weights.sum(), weights @ squares
