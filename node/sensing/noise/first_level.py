"""Finding the noise in series that may hold signals, to start their floors from."""

from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Bools, Floats
from coopsense.node.sensing.laws import quantile
from coopsense.node.sensing.noise.levels import DB, GAIN_DIP, MOST_SIGMA, QUICK, Kind, Levels

# A level that is held for less than the first share of the time is a dip, unless it is the first,
# or lies deep and comes again and again, as the pauses of a transmitter do.
_USUAL_SHARE, _LOWEST_SHARE = 0.3, 0.02
_DEEP, _VERY_DEEP, _MANY_EDGES = 3 * DB, 15 * DB, 5
_WIDER = 1.25
_NEAR, _HIGH, _ODD = 3.3, 2.8, 3.5  # in standard deviations
_AMID_SIGNALS = 0.25  # of its reach, a floor may rise if signals are the rule
_START_EPOCHS, _TRAINING_EPOCHS, _STRIDE = 9, 512, 32


def start_levels(
    levels: Levels, values: Floats, silent: bool, ahead: bool, lowest: bool | None
) -> None:
    """`values`, of shape (epochs, series), are `silent`, or lie `ahead`, or have just passed.

    With `lowest`, a gain's lowest level is its floor. With None, it is if it looks like pauses.
    """
    guesses = [
        _guess(series, kind, silent, ahead, lowest)
        for series, kind in zip(values.T, levels.kinds, strict=True)
    ]
    level, sigma, freedom, wanders = (
        np.array(each) for each in list(zip(*guesses, strict=True))[:4]
    )
    training = np.full((max(len(guess.training) for guess in guesses), len(guesses)), np.nan)
    for index, guess in enumerate(guesses):
        training[: len(guess.training), index] = guess.training
        if np.isnan(levels.white[index]) and not guess.wanders:
            levels.looks[index] = _looks(guess.training)
    levels.start(level, sigma, freedom)
    if not wanders.all():
        levels.train(np.where(wanders, np.nan, training))
    if wanders.any():
        levels.chosen[wanders] = QUICK
        for first in range(0, len(training), _STRIDE):
            levels.follow(np.where(wanders, training[first : first + _STRIDE], np.nan))
    levels.begin(trusted=silent, backwards=ahead)


class _Guess(NamedTuple):
    level: float
    sigma: float
    freedom: float = 1
    wanders: bool = False  # its training is then no selection, and may hold signals
    training: Floats = np.empty(0)  # it ends where detection begins


def _guess(series: Floats, kind: Kind, silent: bool, ahead: bool, lowest: bool | None) -> _Guess:
    known = series[series == series]
    if not len(known):
        return _Guess(0, float(np.nan_to_num(kind.white, nan=MOST_SIGMA)))
    sigma, level = _step_sigma(known, kind.white), float(quantile(known, 0.5))
    if silent:
        reach = 6 * max(sigma, 1.48 * float(quantile(np.abs(known - level), 0.5)))
        return _Guess(
            level, sigma, training=known[np.abs(known - level) <= reach][-2 * _TRAINING_EPOCHS :]
        )
    if not kind.gain and kind.skewed:  # a channel, whose shape is already that of its pauses
        known = known[known > -_ODD * sigma] if np.any(known > -_ODD * sigma) else known
    elif kind.gain and not lowest:
        known = _without_dip(known, sigma)
    pauses = lowest or not kind.gain or (lowest is None and _has_pauses(known, sigma))
    level, sigma, noise = _noise_level(known, sigma, pauses)
    if not kind.gain and level > kind.reach:
        return _Guess(0, kind.white)  # it never showed noise, so white noise's law stands
    places = np.flatnonzero(noise)
    places = places[:_TRAINING_EPOCHS] if ahead else places[-_TRAINING_EPOCHS:]
    if wanders := bool(len(places) and not pauses and _wanders(known, level, sigma, noise)):
        # From a time when it lay at that level, it is followed to where detection begins.
        last = places[max(int(np.searchsorted(places, _TRAINING_EPOCHS)) - 1, 0)]
        places = np.arange(last + 1) if ahead else np.arange(places[0], len(known))
    freedom = _AMID_SIGNALS if kind.gain and pauses and noise.mean() < 0.5 else 1
    return _Guess(level, sigma, freedom, wanders, known[places[::-1] if ahead else places])


def _looks(noise: Floats) -> float:
    """Logs that vary widely and lean to the low side are those of few looks."""
    errors = noise - noise.mean() if len(noise) > 30 else np.zeros(1)
    variance = float(np.mean(errors**2))
    leans = np.mean(errors**3) < -(variance**2) / 3
    return max(1 / variance + 0.45, 1) if leans else 1e6


def _without_dip(values: Floats, sigma: float) -> Floats:
    """One shallow fall, with a return to the first level, is a dip however long it lasts."""
    first, last = (
        quantile(part, 0.5) for part in (values[:_START_EPOCHS], values[-_START_EPOCHS:])
    )
    low = np.flatnonzero(values < first - _ODD * sigma)
    if len(low) < _START_EPOCHS or abs(last - first) > _ODD * sigma:
        return values
    start, end = low[2] - 2, low[-3] + 3
    once = len(low) > 0.8 * (end - start) and first - quantile(values[low], 0.5) < GAIN_DIP
    return np.delete(values, np.s_[start:end]) if once else values


def _has_pauses(known: Floats, sigma: float) -> bool:
    depth = quantile(known, _USUAL_SHARE) - quantile(known, _LOWEST_SHARE) - 2 * sigma
    edges = np.count_nonzero(np.abs(np.diff(known)) > max(_DEEP / 2, 6 * sigma))
    high = quantile(known, 1 - _USUAL_SHARE) - quantile(known, _USUAL_SHARE) - 2 * sigma
    return bool(max(depth, high) > _DEEP if edges >= _MANY_EDGES else depth > _VERY_DEEP)


def _noise_level(values: Floats, sigma: float, lowest: bool) -> tuple[float, float, Bools]:
    """Up from a low value to the middle of its cluster, which may be a little wider than steps."""
    first = min(
        quantile(values, _LOWEST_SHARE if lowest else _USUAL_SHARE),
        quantile(values[:_START_EPOCHS], 0.5),
    )
    level, width = float(first), sigma
    for _ in range(5):
        noise = _near(values, level, width)
        if noise.any():
            level = min(float(values[noise].mean()), float(first) + 3 * sigma)
            width = float(np.clip(values[noise].std(), sigma, _WIDER * sigma))
    return level, width, noise


def _near(values: Floats, level: float, sigma: float) -> Bools:
    """Close to the level, and not amid high epochs."""
    errors = np.clip((values - level) / sigma, -3, 3)
    around = np.convolve(np.pad(errors, 3), [1, 1, 1, 0, 1, 1, 1], "valid") / np.sqrt(6)
    near: Bools = np.abs(values - level) < _NEAR * sigma
    calm = near & (around < _HIGH)
    return calm if 4 * calm.sum() > near.sum() else near


def _wanders(values: Floats, level: float, sigma: float, noise: Bools) -> bool:
    """A steady floor is there from the start, has nothing just below it, and lies in no runs."""
    errors = (values[noise] - level) / sigma
    in_runs = len(errors) > 2 and np.mean(errors[1:] * errors[:-1]) > 1.3
    late = not noise[:_START_EPOCHS].any()
    return bool(in_runs or late or np.mean(values < level - _ODD * sigma) > 0.03)


def _step_sigma(values: Floats, white: float) -> float:
    """From one epoch to the next, which neither drift nor a few edges widen."""
    steps = np.abs(np.diff(values))
    if len(steps) < 4:
        return float(np.nan_to_num(white, nan=MOST_SIGMA))
    # Coarsely rounded values may mostly repeat.
    measured = max(float(quantile(steps, 0.5)) / 0.954, float(quantile(steps, 0.8)) / 2.5)
    measured = measured or float(np.min(steps, where=steps > 0, initial=MOST_SIGMA)) / 2
    # A signal that is nearly always on, and changes, widens the steps but not the lowest values.
    lowest = float(quantile(values, 0.06) - quantile(values, 0.01)) / 0.77
    if len(values) >= 200 and 0 < 1.5 * lowest < measured:
        measured = lowest
    return float(np.fmax(white, np.fmin(measured, np.hypot(white, MOST_SIGMA))))
