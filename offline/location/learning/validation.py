"""How good a survey is, from blocks of time that it was not learnt from.

Neighbouring rows are near twins, so leaving out rows at random would flatter it.
"""

from collections.abc import Callable, Mapping

import numpy as np
from msgspec.structs import replace

from coopsense.common.arrays import Floats, Ints
from coopsense.common.places.local_map import distance_m
from coopsense.fusion.location.fix import find_fix
from coopsense.fusion.location.propagation import REGION_MASS
from coopsense.fusion.location.region import outline
from coopsense.fusion.location.survey import Accuracy, Survey
from coopsense.offline.location.learning.own_law import with_own_law
from coopsense.offline.location.learning.site import learn_site
from coopsense.offline.location.readings import Readings

Progress = Callable[[int, int], None]  # steps done, and in all

_FOLDS, _LEAST_BLOCKS, _BLOCK_S = 5, 10, 600.0
_ROWS_JUDGED = 400
_MASSES = np.array([0.85, REGION_MASS, 0.95, 0.99])  # that a region may be given
_TRIALS_PER_BLOCK = 4  # its rows count as about so many independent ones
_STEPS_PER_FIT = 60  # it takes about as long as judging so many rows


def _blocks(times_s: Floats) -> Ints:
    """Of ten minutes, or shorter ones of equal size where those would be too few."""
    blocks = np.unique((times_s - times_s[0]) // _BLOCK_S, return_inverse=True)[1]
    if blocks[-1] + 1 >= _LEAST_BLOCKS:
        return blocks
    return np.arange(len(times_s)) * _LEAST_BLOCKS // len(times_s)


def _honest_mass(needed: Floats, blocks: int) -> float:
    """The mass that held the truth 9 times in 10, and one standard error more."""
    trials = min(len(needed), _TRIALS_PER_BLOCK * blocks)
    share = REGION_MASS + np.sqrt(REGION_MASS * (1 - REGION_MASS) / trials)
    return float(np.clip(np.quantile(needed, min(share, 1)), _MASSES[0], _MASSES[-1]))


def learn_and_judge(
    single: Readings,
    pooled: Readings,
    truth: Floats,
    floors_db: Mapping[str, float],
    progress: Progress = lambda done, total: None,
) -> Survey:
    """It learns from the `single` rows, and is judged on the `pooled` ones that `locate` uses."""
    blocks = _blocks(single.times_s)
    folds, block_count = blocks % _FOLDS, int(blocks[-1]) + 1
    judged = np.unique(np.linspace(0, len(truth) - 1, _ROWS_JUDGED).astype(int))
    done, total = 0, len(judged) + (_FOLDS + 1) * _STEPS_PER_FIT
    plain_readings, law = with_own_law(pooled)
    trials = []
    for fold in range(_FOLDS):
        progress(done, total)
        survey = learn_site(single.only(folds != fold), truth[folds != fold], floors_db)
        done += _STEPS_PER_FIT
        for row in judged[folds[judged] == fold].tolist():
            progress(done := done + 1, total)
            fix = find_fix(pooled.levels(row), survey)
            plain = find_fix(plain_readings.levels(row), law)
            errors_m = distance_m([fix.position, plain.position], truth[row])
            areas = [outline(fix.found, mass, fix.chart)[1] for mass in _MASSES]
            trials.append([fold, fix.mass_before(truth[row]), *errors_m, *np.log(areas)])
    survey = learn_site(single, truth, floors_db)
    progress(total, total)

    results = np.array(trials)
    fold_of, needed, error_m, plain_error_m = results[:, :4].T
    # Each fold's regions are sized by the other folds, or they would be right by construction.
    masses = np.array([_honest_mass(needed[fold_of != f], block_count) for f in range(_FOLDS)])
    masses = masses[fold_of.astype(int)]
    log_areas = [
        np.interp(m, _MASSES, logs) for m, logs in zip(masses, results[:, 4:], strict=True)
    ]
    accuracy = Accuracy(
        len(results),
        round(float(np.median(error_m)), 1),
        round(float(np.quantile(error_m, 0.9)), 1),
        round(float(np.mean(needed < masses)), 3),
        round(float(np.exp(np.median(log_areas))), 1),
        round(float(np.median(plain_error_m)), 1),
    )
    mass = round(_honest_mass(needed, block_count), 4)
    return replace(survey, region_mass=mass, accuracy=accuracy)
