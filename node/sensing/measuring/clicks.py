"""Blanking clicks: a few samples far above the rest of their frame, from a spark or a switch."""

import numpy as np
from numpy.typing import NDArray

_CLICK_S, _LEAST_CLICK_SAMPLES = 4e-6, 6
# In units of a frame's mean power. Noise passes the first in one value of 30,000.
_SUSPECT, _LOUD = 8.5, 6.0
_SHORT_FRAME = 128  # a weak click is lost in a longer one, so there a suspect must be louder
_CLEAR = 20  # no noise is so loud, so another click may share the frame
_MARGIN = 3


def click_samples(rate_hz: float | None) -> int:
    """The most samples that a click may take."""
    return max(_LEAST_CLICK_SAMPLES, round(_CLICK_S * (rate_hz or 0)))


def blank_clicks(frames: NDArray[np.float32], longest: int, most: int = 3) -> None:
    """Zero the `most` loudest of each frame, in place. A frame is a row of I and Q without DC."""
    length = frames.shape[1] // 2
    if length < 8 * longest:
        return
    values, starts = frames.reshape(-1), np.arange(0, frames.size, 2 * length)
    peaks = np.maximum(np.maximum.reduceat(values, starts), -np.minimum.reduceat(values, starts))
    level = _SUSPECT * max(length / _SHORT_FRAME, 1) ** 0.25
    (suspects,) = np.nonzero(peaks * peaks > np.vecdot(frames, frames) * (level / length))
    if not len(suspects):
        return
    samples = frames[suspects].view(np.complex64)
    power = np.square(np.abs(samples))
    distance = np.abs(np.arange(length) - power.argmax(axis=1)[:, None])
    near = distance < longest + _MARGIN
    rest = np.sum(power, axis=1, where=~near, keepdims=True) / np.sum(~near, 1, keepdims=True)
    loud = near & (power > _LOUD * rest)
    # The samples of a longer pulse raise the rest, or fill the surroundings. Two clicks do not.
    is_click = loud.sum(axis=1, keepdims=True) <= 3 * longest // 2
    reach = np.max(distance, axis=1, where=loud, initial=0, keepdims=True) + _MARGIN
    samples[is_click & (distance <= reach)] = 0
    if most > 1 and power.max() > _CLEAR * rest.min():
        blank_clicks(samples.view(np.float32), longest, most - 1)
    frames[suspects] = samples.view(np.float32)
