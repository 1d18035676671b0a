import numpy as np
import pytest

from coopsense.node.sensing.measuring.energy import EnergyMeter, full_scale


# Many windows to a piece, the long windows of bytes at both ends, and several pieces to a window.
@pytest.mark.parametrize("window", [7, 8191, 8192, 24_001, 32_768, 70_001])
@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.int16, np.float32])
def test_window_power_is_that_of_the_samples_less_the_epochs_mean(window, dtype):
    windows, rng = 3, np.random.default_rng(window)
    offset = np.array([9, -4]) + 128 * (dtype is np.uint8)
    pairs = (rng.normal(0, 5, (4, windows * window, 2)) + offset).astype(dtype)
    samples = pairs.astype(np.float64).view(np.complex128)[..., 0]
    centred = (samples - samples.mean(axis=1, keepdims=True)) / full_scale(pairs.dtype)
    energy = (np.abs(centred.reshape(4, windows, window)) ** 2).sum(axis=2)

    meter, values = EnergyMeter(window, windows), pairs.reshape(4, -1)
    power = meter.window_power(values)
    assert power == pytest.approx(energy / (window - 1 / windows), rel=1e-5)
    # A replay equals `detect` only if the size of a block changes no bit.
    assert np.array_equal(meter.window_power(values[2:3]), power[2:3])
