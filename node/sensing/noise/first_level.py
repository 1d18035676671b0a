"""Finding the noise in series that may hold signals, to start their floors from."""

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.noise.levels import DB, MOST_SPREAD, QUICK, Levels

# A level that is held for less than the first share of the time is a dip, unless it is the first,
# or lies deep and comes again and again, as the pauses of a transmitter do.
_USUAL_SHARE, _LOWEST_SHARE = 0.3, 0.02
_DEEP, _VERY_DEEP, _MANY_EDGES = 3 * DB, 15 * DB, 5
_AMID_SIGNALS = 0.25  # of its reach, a floor may rise if signals are the rule
_START_EPOCHS, _TRAINING_EPOCHS, _STRIDE = 9, 512, 32


def start_levels(levels: Levels, values: Floats, silent: bool, ahead: bool, lowest: bool) -> None:
    """`values`, of shape (epochs, series), are `silent`, or lie `ahead`, or have just passed."""
    level, spread = np.zeros(values.shape[1]), np.nan_to_num(levels.white, nan=MOST_SPREAD)
    training, wanders = np.full_like(values, np.nan), np.zeros(values.shape[1], bool)
    freedom = np.ones(values.shape[1])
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
            pauses = lowest or not kind.gain or _has_pauses(known, step)
            middle, noise = _noise_level(series, step, pauses)
            if not kind.gain and middle > kind.reach:
                continue  # it never showed noise, so white noise's law stands
            if kind.gain and pauses and noise.sum() < len(known) / 2:
                freedom[index] = _AMID_SIGNALS
            wanders[index] = not pauses and _wanders(series, middle, step, noise)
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
    levels.start(level, spread, freedom)
    training = training[(training == training).any(axis=1)]
    levels.train(np.where(wanders, np.nan, training)[: None if not wanders.all() else 0])
    for first in range(0, len(training) * bool(wanders.any()), _STRIDE):
        if not first:
            levels.chosen[wanders] = QUICK
        levels.follow(np.where(wanders, training[first : first + _STRIDE], np.nan))
    levels.begin(trusted=silent, backwards=ahead)


def _has_pauses(known: Floats, spread: float) -> bool:
    depth = quantile(known, _USUAL_SHARE) - quantile(known, _LOWEST_SHARE) - 2 * spread
    edges = np.count_nonzero(np.abs(np.diff(known)) > max(_DEEP / 2, 6 * spread))
    high = quantile(known, 1 - _USUAL_SHARE) - quantile(known, _USUAL_SHARE) - 2 * spread
    return bool(max(depth, high) > _DEEP if edges >= _MANY_EDGES else depth > _VERY_DEEP)


def _noise_level(values: Floats, spread: float, lowest: bool) -> tuple[float, Bools]:
    known = values[values == values]
    level = float(quantile(known, _LOWEST_SHARE if lowest else _USUAL_SHARE))
    level = min(level, float(quantile(known[:_START_EPOCHS], 0.5)))
    for _ in range(4):
        noise = _near(values, level, spread)
        level = float(values[noise].mean()) if noise.any() else level
    return min(
        level, float(quantile(known, _LOWEST_SHARE)) + 3 * spread if lowest else level
    ), noise


def _near(values: Floats, level: float, spread: float) -> Bools:
    """Within three spreads, and not amid high epochs."""
    errors = np.clip(np.nan_to_num((values - level) / spread), -3, 3)
    around = np.convolve(np.pad(errors, 3), [1, 1, 1, 0, 1, 1, 1], "valid") / np.sqrt(6)
    near: Bools = np.abs(values - level) < 3.3 * spread
    calm = near & (around < 2.8)
    return calm if 4 * calm.sum() > near.sum() else near


def _wanders(values: Floats, level: float, spread: float, noise: Bools) -> bool:
    """A steady floor is there from the start, has nothing just below it, and lies in no runs."""
    errors = (values[noise] - level) / spread
    in_runs = len(errors) > 2 and np.mean(errors[1:] * errors[:-1]) > 1.3
    late = not noise[values == values][:_START_EPOCHS].any()
    return bool(
        in_runs or late or np.sum(values < level - 3.5 * spread) > 0.03 * np.sum(values == values)
    )


def _step_spread(values: Floats, white: float) -> float:
    """From one epoch to the next, which neither drift nor a few edges widen."""
    steps = np.abs(np.diff(values))
    if len(steps) < 4:
        return float(np.nan_to_num(white, nan=MOST_SPREAD))
    # Coarsely rounded values may mostly repeat.
    measured = max(float(quantile(steps, 0.5)) / 0.954, float(quantile(steps, 0.8)) / 2.5)
    measured = measured or float(np.min(steps, where=steps > 0, initial=MOST_SPREAD)) / 2
    # A signal that is nearly always on, and changes, widens the steps but not the lowest values.
    lowest = float(quantile(values, 0.06) - quantile(values, 0.01)) / 0.77
    if len(values) >= 200 and 0 < 1.5 * lowest < measured:
        measured = lowest
    return float(np.fmax(white, np.fmin(measured, np.hypot(white, MOST_SPREAD))))
