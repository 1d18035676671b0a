"""The noise blanker: it zeroes clicks, the short pulses of a spark or a switch."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from coopsense.node.sensing.laws import ratio_at

CLICK_S = 50e-6  # ignition and switching clicks are shorter, and few devices' pulses are
_LEAST_SAMPLES = 6  # a receiver's filter draws any click out to so many
STRETCH_CLICKS = 8  # a frame is at least so many clicks long
_PARTS = 16
_SUSPECT_SCORE = 3.0
_WHITE = 0.7  # the most correlation between a click's neighbouring samples
_LOUD = 2.5  # times the frame's usual power, a sample counts towards a click


def click_samples(rate_hz: float | None) -> int:
    """The most samples that a click may take."""
    return max(_LEAST_SAMPLES, round(CLICK_S * (rate_hz or 0)))


def blank_clicks(frames: NDArray[np.float32], longest: int, window: NDArray[np.float32]) -> None:
    """In place. A frame is a row of I and Q without DC, and as yet without its `window`."""
    length = frames.shape[1] // 2
    part = max(length // _PARTS, 2 * _LEAST_SAMPLES)
    if length < max(STRETCH_CLICKS * longest, 4 * part):
        return
    parts = frames[:, : length // part * 2 * part].reshape(len(frames), -1, 2 * part)
    energies = np.vecdot(parts, parts)
    ordered = np.sort(energies)
    usual = np.maximum(ordered[:, ordered.shape[1] // 2], np.float32(1e-30))
    # Two clicks lie in four parts at most, where a signal that swells has many like its loudest.
    others = np.maximum(ordered[:, max(ordered.shape[1] - 5, 0)], usual)
    # Of one that straddles them, both hold a share.
    pairs = (energies[:, :-1] + energies[:, 1:]).max(axis=1) / 2
    loudness = np.maximum(ordered[:, -1] / _suspect_ratio(part), pairs / _suspect_ratio(2 * part))
    (suspects,) = np.nonzero(loudness > others)
    if not len(suspects):
        return
    # A click is white, so that one sample says little of the next. A signal's peak is not.
    loudest = parts[suspects, energies[suspects].argmax(axis=1)].view(np.complex64)
    alike = np.abs(np.vecdot(loudest[:, :-1], loudest[:, 1:])) / ordered[suspects, -1]
    if not len(suspects := suspects[alike < _WHITE + 2 / part]):
        return
    samples = frames[suspects].view(np.complex64)
    power = np.square(np.abs(samples)) * (part / usual[suspects])[:, None]
    pulse = _pulse(power, longest, _LOUD)
    # Two clicks that are close pass for one long pulse, unless only their loudest samples count.
    unfound = ~pulse.any(axis=1)
    pulse[unfound] = _pulse(power[unfound], longest, 3 * _LOUD)
    if not (found := pulse.any(axis=1)).any():
        return
    suspects, samples, power, pulse = suspects[found], samples[found], power[found], pulse[found]
    pulse |= _pulse(power * ~pulse, longest, _LOUD)  # a frame seldom holds more than two
    kept = np.float32(length) / (length - pulse.sum(axis=1, keepdims=True, dtype=np.float32))
    blanked = samples * ~pulse * np.sqrt(kept)
    # Blanking chops every signal in the frame, so it must lower the floor between them.
    spectra = np.abs(np.fft.fft(np.stack([samples, blanked]) * window, norm="ortho"))
    before, after = np.log(spectra + np.float32(1e-30)).mean(axis=2)
    frames[suspects[after < before]] = blanked[after < before].view(np.float32)


@cache
def _suspect_ratio(samples: int) -> float:
    return float(ratio_at(_SUSPECT_SCORE, samples))


def _pulse(power: NDArray[np.float32], longest: int, loud: float) -> NDArray[np.bool_]:
    """In each row, the run of samples that most likely is a pulse (a CUSUM), if it is short."""
    sums = np.zeros((len(power), power.shape[1] + 1), np.float32)
    np.cumsum(np.minimum(power, _LOUD**3) - loud, axis=1, out=sums[:, 1:])
    rises, places = sums - np.minimum.accumulate(sums, axis=1), np.arange(sums.shape[1])
    end = rises.argmax(axis=1)[:, None]
    start = np.where(places <= end, sums, np.inf).argmin(axis=1)[:, None]
    pulse: NDArray[np.bool_] = (start - 1 <= places[:-1]) & (places[:-1] <= end)
    # A loud click rings on in the receiver's filter, so its length is taken within 10 dB.
    within = power * pulse
    length = np.sum(within > within.max(axis=1, keepdims=True) / 10, axis=1, keepdims=True)
    short = (length <= longest) & (end - start <= 3 * longest)
    pulse &= short & (rises.max(axis=1, keepdims=True) > _LOUD**2.5)
    return pulse
