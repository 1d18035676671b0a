import numpy as np
import pytest

from coopsense.node.sensing.measuring import energy as energy_module
from coopsense.node.sensing.measuring.energy import EnergyMeter, clipped_share, full_scale


@pytest.fixture(autouse=True, params=["numkong", "numpy"])
def library(request, monkeypatch):
    if request.param == "numkong":
        pytest.importorskip("numkong")
    else:
        monkeypatch.setattr(energy_module, "_HAS_NUMKONG", False)


# Many windows to a piece, the shortest that get a call each, and several pieces to a window.
@pytest.mark.parametrize("window", [7, 1023, 1024, 24_001, 32_768, 70_001])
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


@pytest.mark.parametrize("dtype", [np.uint8, np.int8])
def test_a_long_epoch_at_full_scale_overflows_no_sum(dtype):
    limits, window = np.iinfo(dtype), 3_000_000
    values = np.tile(np.array([limits.min, limits.max, limits.max, limits.min], dtype), window // 2)
    power = EnergyMeter(window, 1).window_power(values[None])
    assert power == pytest.approx(2 * (127.5 / 128) ** 2 * window / (window - 1), rel=1e-12)


@pytest.mark.parametrize("length", [10, 5000])
@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.int16])
@pytest.mark.parametrize("end", ["min", "max"])
def test_one_value_at_either_limit_counts_as_clipped(dtype, length, end):
    values = np.ones((3, length), dtype)
    assert not clipped_share(values).any()
    values[2, -1] = getattr(np.iinfo(dtype), end)
    assert clipped_share(values).tolist() == [0, 0, 1 / length]
