"""Finding the noise in series that may hold signals, to start their floors from."""

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.noise.levels import DB, QUICK, Levels

# A level that is held for less than the first share of the time is a dip, unless it is the first,
# or lies deep and comes again and again, as the pauses of a transmitter do.
_USUAL_SHARE, _LOWEST_SHARE = 0.3, 0.02
_DEEP, _VERY_DEEP, _MANY_EDGES = 3 * DB, 15 * DB, 5
_MOST_SPREAD = 1 * DB  # over white noise's; what varies more is no noise
_START_EPOCHS, _TRAINING_EPOCHS, _STRIDE = 9, 512, 32


def start_levels(levels: Levels, values: Floats, silent: bool, ahead: bool, lowest: bool) -> None:
    """`values`, of shape (epochs, series), are `silent`, or lie `ahead`, or have just passed."""
    level, spread = np.zeros(values.shape[1]), np.nan_to_num(levels.white, nan=_MOST_SPREAD)
    training, wanders = np.full_like(values, np.nan), np.zeros(values.shape[1], bool)
    for index, (series, kind) in enumerate(zip(values.T, levels.kinds, strict=True)):
        known = series[series == series]
        if not len(known):
            continue
        step = _step_spread(known, kind.white)
        middle = float(quantile(known, 0.5))
        if silent:
            reach = 6 * max(step, 1.48 * float(quantile(np.abs(known - middle), 0.5)))
            noise, step = np.abs(series - middle) <= reach, float(np.fmin(kind.white, step))
        else:
            middle, noise = _noise_level(series, step, lowest or not kind.gain)
            if not kind.gain and middle > kind.reach:
                continue  # it never showed noise, so white noise's law stands
            wanders[index] = kind.gain and _wanders(series, middle, step, noise)
        level[index], spread[index] = middle, step
        places = np.flatnonzero(noise)
        if wanders[index] and len(places):
            # From a time when it lay at that level, it is followed to where judging begins.
            places = (
                np.arange(places[max(int(np.searchsorted(places, _TRAINING_EPOCHS)) - 1, 0)] + 1)
                if ahead
                else np.arange(places[0], len(series))
            )
        else:
            places = places[:_TRAINING_EPOCHS] if ahead else places[-2 * _TRAINING_EPOCHS :]
        training[: len(places), index] = series[places[::-1] if ahead else places]
    levels.start(level, spread)
    training = training[(training == training).any(axis=1)]
    levels.train(np.where(wanders, np.nan, training)[: None if not wanders.all() else 0])
    for first in range(0, len(training) * bool(wanders.any()), _STRIDE):
        if not first:
            levels.chosen[wanders] = QUICK
        levels.follow(np.where(wanders, training[first : first + _STRIDE], np.nan))
    levels.begin(trusted=silent, backwards=ahead)


def _noise_level(values: Floats, spread: float, lowest: bool) -> tuple[float, Bools]:
    known = values[values == values]
    usual, least = (float(quantile(known, share)) for share in (_USUAL_SHARE, _LOWEST_SHARE))
    edges = np.count_nonzero(np.abs(np.diff(known)) > max(_DEEP / 2, 6 * spread))
    depth = usual - least - 2 * spread
    pauses = depth > (_DEEP if edges >= _MANY_EDGES else _VERY_DEEP)
    level = least if lowest or pauses else min(usual, float(quantile(known[:_START_EPOCHS], 0.5)))
    for _ in range(4):
        noise = _near(values, level, spread)
        level = float(values[noise].mean()) if noise.any() else level
    return level, noise


def _near(values: Floats, level: float, spread: float) -> Bools:
    """Within three spreads, and not amid high epochs."""
    errors = np.clip(np.nan_to_num((values - level) / spread), -3, 3)
    around = np.convolve(np.pad(errors, 3), [1, 1, 1, 0, 1, 1, 1], "valid") / np.sqrt(6)
    near: Bools = np.abs(values - level) < 3.3 * spread
    calm = near & (around < 2.8)
    return calm if 4 * calm.sum() > near.sum() else near


def _wanders(values: Floats, level: float, spread: float, noise: Bools) -> bool:
    """A steady floor has nothing just below it, and its epochs do not lie in runs."""
    errors = (values[noise] - level) / spread
    in_runs = len(errors) > 2 and np.mean(errors[1:] * errors[:-1]) > 1.3
    return bool(in_runs or np.sum(values < level - 3.5 * spread) > 0.03 * np.sum(values == values))


def _step_spread(values: Floats, white: float) -> float:
    """From one epoch to the next, which neither drift nor a few edges widen."""
    steps = np.abs(np.diff(values))
    if len(steps) < 4:
        return float(np.nan_to_num(white, nan=_MOST_SPREAD))
    # Coarsely rounded values may mostly repeat.
    measured = max(float(quantile(steps, 0.5)) / 0.954, float(quantile(steps, 0.8)) / 2.5)
    measured = measured or float(np.min(steps, where=steps > 0, initial=_MOST_SPREAD)) / 2
    # A signal that is nearly always on, and changes, widens all steps but those from the floor.
    from_low = steps[values[:-1] <= quantile(values, 0.1)]
    if len(from_low) >= 20 and (low := float(quantile(from_low, 0.5))) > 0:
        measured = min(measured, low)
    return float(np.fmax(white, np.fmin(measured, np.hypot(white, _MOST_SPREAD))))
