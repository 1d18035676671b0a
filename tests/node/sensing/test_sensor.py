"""What a sensor says of itself, what it refuses, and how its floor moves."""

import numpy as np
import pytest
from sensing_cases import CHANNEL, as_blocks, make_sensor, narrow, sense, sense_energies, white

from coopsense.common import health
from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.laws.lmp import lmp_statistic, normalize_energy
from coopsense.node.sources.base import IqEpochs


def flagged(results, flag):
    return np.concatenate([r.flags.get(flag, r.statistic < 0)[:, 0] for r in results])


def joined(results, field="statistic"):
    return np.concatenate([getattr(r, field) for r in results])[:, 0]


def stepped(gain, epochs=600):
    samples = white(np.random.default_rng(1), epochs)
    samples[100:] *= np.float32(gain)
    return samples


def test_the_default_statistic_follows_what_is_known_of_the_noise():
    assert make_sensor(noise_power=1).statistic == "lmp"
    assert make_sensor(calibrate=10).statistic == make_sensor().statistic == "calibrated"


def test_lmp_is_the_papers_but_for_the_dc_offset():
    samples = white(np.random.default_rng(2), 50, 1.1)
    centred = samples - samples.mean(axis=1, keepdims=True)
    power = (abs(centred) ** 2).reshape(50, 8, 64).mean(axis=2) * 512 / 511
    expected = lmp_statistic(normalize_energy(power, 1, 64), 64)
    assert sense(samples + 2, noise_power=1)[:, 0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"calibrate": 37}, {"channel_count": 4}], ids=str)
def test_how_a_recording_is_read_cannot_show(options):
    runs = [make_sensor(**options).run(as_blocks(stepped(1.1), size)) for size in (1, 13, 600)]
    one, *others = (np.concatenate([r.statistic for r in run]) for run in runs)
    for other in others:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(("options", "epochs"), [({"calibrate": 40}, 40), ({"live": True}, 20)])
def test_it_says_while_it_is_learning(options, epochs):
    results = list(make_sensor(**options).run(as_blocks(stepped(1))))
    learning = np.arange(600) < epochs
    assert np.array_equal(flagged(results, health.LEARNING), learning)
    assert np.array_equal(np.isnan(joined(results)), learning)


def test_reports_hold_the_noise_level_and_the_snr_within_the_channel():
    rng = np.random.default_rng(3)
    samples = white(rng, 400, 0.01)
    samples[300:] += narrow(rng, 100, CHANNEL, 0.01 / 8 * 4)
    results = list(make_sensor(calibrate=200, channels=(CHANNEL,)).run(as_blocks(samples)))
    assert joined(results, "noise_db")[200:].mean() == pytest.approx(-29.03, abs=0.2)
    assert joined(results, "snr_db")[300:].mean() == pytest.approx(6.02, abs=0.4)


@pytest.mark.parametrize(("steps", "flag"), [(0.5, health.LOW_GAIN), (10, None), (60, "clipping")])
def test_a_wrong_gain_is_flagged(steps, flag):
    values = np.random.default_rng(4).normal(127.9, steps, (50, 1024)).clip(0, 255)
    (result,) = make_sensor(noise_power=1, live=True).run([IqEpochs(0, values.astype(np.uint8))])
    assert set(result.flags) == {flag} - {None}


def test_a_lasting_rise_of_the_whole_band_is_reported_and_flagged():
    results = list(make_sensor(calibrate=40).run(as_blocks(stepped(1.5, 3000))))
    assert joined(results)[100:].min() > 16
    lasting = flagged(results, health.LASTING_RISE)
    assert lasting[220:].all()
    assert not lasting[:190].any()


def test_a_channel_does_not_see_that_rise():
    assert sense(stepped(1.5), calibrate=40, channels=(CHANNEL,))[100:].mean() < 1


def test_accept_after_takes_a_rise_for_the_floor():
    statistic = sense(stepped(1.5), calibrate=40, accept_after_s=200 * 512 / 250e3)
    assert statistic[100:290].min() > 16
    assert statistic[320:].mean() < 1


def test_a_user_can_accept_the_floor_at_any_time():
    sensor, results = make_sensor(calibrate=40, live=True), []
    for result in sensor.run(as_blocks(stepped(1.5), 1)):
        results.append(result)
        if result.epochs[0] == 299:
            sensor.accept_floor()
    assert flagged(results, health.LEARNING)[300:340].all()
    assert joined(results)[340:].mean() < 1


def test_a_floor_that_was_learnt_on_a_signal_gives_way():
    samples = white(np.random.default_rng(5), 400)
    samples[:100] *= 2
    samples[300:] *= 2
    statistic = sense(samples, live=True)
    assert statistic[150:300].mean() < 1
    assert statistic[300:].min() > 16


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channels": (Channel(120e3, 25e3),)}, "outside the band"),
        ({"channels": (Channel(0, 250e3),)}, "no reference bins"),
        ({"channel_count": 1}, "no reference bins"),
        ({"channels": (Channel(5.1e3, 10),)}, "narrower than a bin"),
        ({"channels": (CHANNEL,), "channel_count": 4}, "give only one"),
        ({"noise_power": 1, "calibrate": 5}, "give one"),
        ({"noise_power": 1, "freeze_noise": True}, "apply to measured noise"),
    ],
)
def test_what_cannot_work_is_refused(options, words):
    with pytest.raises(CoopsenseError, match=words):
        make_sensor(**options)


def test_a_weak_signal_that_outlasts_a_strong_one_is_not_taken_for_drift():
    rng, found = np.random.default_rng(6), []
    for _ in range(10):
        energies = rng.gamma(1000, 1, 700)
        energies[100:400] *= rng.gamma(100, 1, 300)
        energies[400:] *= 1.4
        found.append(sense_energies(energies, 1000, calibrate=50)[100:])
    assert np.min(found) > 16
