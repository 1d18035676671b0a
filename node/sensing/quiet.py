"""Finding the epochs that hold noise alone. Arrays are log powers of shape (epochs, series).

A signal only ever adds power, so the noise is the lowest cluster of values.
"""

import numpy as np

from coopsense.common.arrays import Bools, Floats

# Fewer epochs than this that lie low are a dropout or a tuner settling, not the floor.
_LEAST_EPOCHS, _LEAST_SHARE = 8, 0.02
_GAP = 3.5  # in spreads: the distance from a cluster's mean at which it ends
_FAR_BELOW = 6.0
_BLOCK, _LEAST_BLOCKS = 16, 10
_NORMAL_MEDIAN_STEP = 0.9539  # the median of |a - b| for standard normal a and b


def quantile(values: Floats, share: float, axis: int = 0) -> Floats:
    """As np.nanquantile, which is slow along an axis and warns where there is no value."""
    ordered = np.sort(values, axis=axis)
    position = share * np.maximum(np.sum(~np.isnan(values), axis=axis, keepdims=True) - 1, 0)
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis)
    result: Floats = (below + (above - below) * (position % 1)).squeeze(axis)
    return result


def masked_mean(values: Floats, mask: Bools, axis: int = 0) -> Floats:
    """NaN where the mask leaves nothing."""
    count = np.sum(mask, axis=axis)
    mean: Floats = np.where(mask, values, 0).sum(axis=axis) / np.where(count, count, np.nan)
    return mean


def step_spread(values: Floats) -> Floats:
    """The spread from one epoch to the next, which drift and long signals hardly touch."""
    if len(values) < 2:
        return np.zeros(values.shape[1])
    return np.nan_to_num(quantile(np.abs(np.diff(values, axis=0)), 0.5)) / _NORMAL_MEDIAN_STEP


def find_quiet(values: Floats, least_spread: Floats) -> Bools:
    """Which epochs of each series are noise, where nothing is known of when it was silent."""
    count = np.sum(~np.isnan(values), axis=0)
    least = np.maximum(np.minimum(_LEAST_EPOCHS, (count + 1) // 2), np.ceil(_LEAST_SHARE * count))
    quiet = values <= _cluster_top(values, least, least_spread)
    quiet &= _not_far_below(np.where(quiet, values, np.nan), least_spread)
    if len(values) >= _BLOCK * _LEAST_BLOCKS:
        quiet &= _in_quiet_blocks(values, quiet)
    return quiet


def find_ordinary(values: Floats, least_spread: Floats) -> Bools:
    """Which epochs to learn from in a time known to be silent: all but the wildest few."""
    if len(values) < _LEAST_EPOCHS:
        return ~np.isnan(values)
    middle = quantile(values, 0.5)
    spread = np.maximum((quantile(values, 0.9) - quantile(values, 0.1)) / 2.563, least_spread)
    ordinary: Bools = np.abs(values - middle) <= 2 * _FAR_BELOW * spread
    return ordinary


def _cluster_top(values: Floats, least: Floats, least_spread: Floats) -> Floats:
    """Grow a cluster from the lowest values until the next one does not fit it."""
    ordered = np.sort(values, axis=0)
    size = np.arange(1.0, len(values) + 1)[:, None]
    # The lowest few may be dropouts, which must not widen the cluster.
    start = np.take_along_axis(ordered, np.maximum(least // 2 - 1, 0).astype(int)[None], 0)
    rise = np.maximum(ordered - start, 0)
    mean = rise.cumsum(axis=0) / size
    variance = np.maximum((rise**2).cumsum(axis=0) - size * mean**2, 0) / np.maximum(size - 1, 1)
    spread = np.maximum(np.sqrt(variance), least_spread)
    following = np.vstack([rise[1:], np.full((1, values.shape[1]), np.nan)])
    # A small cluster's spread is uncertain, and that of a sample's low end is too small.
    ends = ~(following <= mean + _GAP * (1 + 8 / size) * spread) & (size >= least)
    top: Floats = np.take_along_axis(ordered, ends.argmax(axis=0)[None], 0)[0]
    return top


def _not_far_below(values: Floats, least_spread: Floats) -> Bools:
    middle = quantile(values, 0.5)
    spread = np.maximum((quantile(values, 0.9) - quantile(values, 0.1)) / 2.563, least_spread)
    near: Bools = values >= middle - _FAR_BELOW * spread
    return near


def _in_quiet_blocks(values: Floats, quiet: Bools) -> Bools:
    """A signal too weak to stand out in one epoch may do so in the mean of several."""
    blocks = len(values) // _BLOCK
    shape = (blocks, _BLOCK, values.shape[1])
    inside = quiet[: blocks * _BLOCK].reshape(shape)
    means = masked_mean(values[: blocks * _BLOCK].reshape(shape), inside, axis=1)
    means[inside.sum(axis=1) < _BLOCK / 2] = np.nan
    count = np.sum(~np.isnan(means), axis=0)
    spread = np.maximum(
        step_spread(np.where(quiet, values, np.nan)) / _BLOCK**0.5, step_spread(means)
    )
    # The blocks of a signal are those that lie well above the lowest ones.
    level = quantile(means, 0.1)
    for _ in range(3):
        level = masked_mean(means, means <= level + 2.5 * spread)
    raised = (means > level + 3 * spread) & (count >= _LEAST_BLOCKS)
    beside = raised.copy()
    beside[1:] |= raised[:-1]
    beside[:-1] |= raised[1:]
    raised = np.where(np.sum(~beside & ~np.isnan(means), axis=0) >= 2, beside, raised)
    calm: Bools = ~raised[np.minimum(np.arange(len(values)) // _BLOCK, blocks - 1)]
    return calm
