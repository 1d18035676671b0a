import numpy as np
import pytest
from scipy.signal import get_window
from sensing_cases import alarms, as_blocks, make_sensor, sense, white

from coopsense.common.channels import Channel
from coopsense.node.sensing.measuring.clicks import click_samples
from coopsense.node.sensing.measuring.energy import full_scale
from coopsense.node.sensing.measuring.resolution import choose_cells
from coopsense.node.sensing.measuring.spectrum import SpectrumMeter
from support.bounds import count_bounds


def noise(shape, dtype, seed):
    offset = np.array([9, -4]) + 128 * (dtype is np.uint8)
    pairs = np.random.default_rng(seed).normal(0, 5, (*shape, 2)) + offset
    return pairs.astype(dtype).reshape(shape[0], -1)


# Many epochs to a piece, several pieces to an epoch, and several pieces to a row.
@pytest.mark.parametrize(
    ("rows", "samples", "frame"), [(3, 130, 125), (70, 2400, 480), (1, 300_000, 1024)]
)
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_cells_are_the_mean_periodogram_of_the_frames_with_dc_apart(rows, samples, frame, dtype):
    values, meter = noise((3, rows * samples), dtype, frame), SpectrumMeter(samples, frame, 0.25)
    received = values.astype(np.float64).view(np.complex128).reshape(3, rows, samples)
    frames = received[..., : samples // frame * frame].reshape(3, rows, -1, frame)
    taper = get_window(("tukey", 0.25), 2 * frame)[1::2]
    means = np.average(frames, -1, taper, keepdims=True)
    spectra = np.fft.fft((frames - means) * taper)
    spectra[..., :1] = (means - (128 + 128j) * (dtype is np.uint8)) * taper.sum()
    periodogram = (np.abs(spectra) ** 2).mean(axis=2)
    # White noise of power 1 is to give 1 in each bin.
    each_sample = (np.eye(frame) - taper[:, None] / taper.sum()) * taper
    flat = (np.abs(np.fft.fft(each_sample)) ** 2).sum(axis=0)
    flat[0] = (taper**2).sum()
    bins = np.rint(meter.offsets() * frame).astype(int)
    expected = periodogram[..., bins] / flat[bins] / full_scale(values.dtype) ** 2

    cells = meter.power(values, rows)
    np.testing.assert_allclose(cells, expected, rtol=1e-3, atol=1e-5 * np.median(expected))
    # A replay equals `detect` only if the size of a block changes no bit.
    assert np.array_equal(meter.power(values[1:2], rows), cells[1:2])


@pytest.mark.parametrize("rate_hz", [128e3, 1e6, 2.4e6])
def test_a_click_is_blanked_by_its_length_in_time_and_a_longer_pulse_is_not(rate_hz):
    samples = round(rate_hz / 10)
    rows, frame = choose_cells(samples, rate_hz, False, None, None)
    values = noise((1, samples), np.uint8, 1).repeat(3, axis=0)
    for epoch, length_s in (1, 31e-6), (2, 250e-6):
        count = 2 * round(length_s * rate_hz)
        pulse = np.random.default_rng(epoch).normal(128, 40, count).clip(0, 255)
        values[epoch, frame // 2 * 2 :][:count] = pulse
    meter = SpectrumMeter(samples // rows, frame, 0.4, click_samples(rate_hz))
    quiet, click, pulse = np.delete(meter.power(values, rows)[:, 0], meter.dc, 1).mean(axis=1)
    assert click == pytest.approx(quiet, rel=0.1)
    assert pulse > 5 * quiet


@pytest.mark.parametrize(
    "options", [{}, {"channels": (Channel(0, 31e3),)}], ids=["band", "channel"]
)
@pytest.mark.parametrize("offset", [0, 0.5j])
def test_a_carrier_keyed_at_the_very_centre_is_found_beside_the_dc_offset(options, offset):
    samples = white(np.random.default_rng(2), 300, epoch=2048) + offset
    samples[200:240] += 3
    raised = alarms(sense(samples, **options)[None])[:, 0]
    assert raised[200:240].all()
    assert raised.sum() - 40 <= count_bounds(260, 0.01)[1]


def test_a_dc_offset_that_wanders_is_no_signal_no_line_and_no_part_of_the_noise():
    samples = white(np.random.default_rng(3), 300, epoch=2048)
    samples += 5 + np.sin(np.arange(300) / 20)[:, None]
    results = list(make_sensor(2048).run(as_blocks(samples)))
    raised = alarms(np.concatenate([scores.statistic for scores in results])[None])
    assert raised.sum() <= count_bounds(300, 0.01)[1]
    assert not any(scores.lines_hz for scores in results)
    assert results[-1].noise_db == pytest.approx(0, abs=0.2)
