"""The false-alarm rate and the sensitivity of the calibrated statistic on made-up receivers."""

import numpy as np
import pytest
from scipy import stats
from sensing_cases import (
    CHANNEL,
    alarms,
    narrow,
    sense,
    sense_energies,
    tone,
    wandering_gain,
    white,
)

import coopsense
from coopsense.common.channels import Channel
from coopsense.lab.air.recording import Air
from coopsense.node.sensing.scoring.gamma import gamma_score
from support.bounds import assert_rate, count_bounds


def assert_promise(statistics):
    raised = alarms(np.array(statistics))
    judged = raised[~np.isnan(raised)]
    assert judged.size >= 0.9 * raised.size
    assert_rate(judged.sum(), judged.size, 0.01)


@pytest.mark.parametrize("epoch", [8, 16, 200])
def test_known_noise_is_exact_however_short_the_epoch(epoch):
    rng, options = np.random.default_rng(epoch), {"noise_power": 2, "statistic": "calibrated"}
    assert_promise([sense(white(rng, 10_000, 2, epoch) + 5, **options) for _ in range(10)])


def test_the_score_is_the_normal_quantile_and_goes_on_where_the_tail_underflows():
    assert gamma_score(1.3, 200) == pytest.approx(stats.norm.isf(stats.gamma.sf(260, 200)))
    scores = gamma_score(np.geomspace(1, 1e6, 400), 200)
    assert np.all(np.isfinite(scores))
    assert np.all(np.diff(scores) > 0)


def test_a_search_keeps_its_rate_on_rough_noise():
    """With 6,000 epochs, a true rate of 0.4% or of 1.7% would most likely fail."""
    air = Air(4, 30)
    samples = {str(node): air.rough(clicks_per_s=3) for node in range(3)}
    result = coopsense.detect(samples, rate=air.rate_hz, epoch="5ms")
    assert_rate(result.present.sum(), len(result.present), 0.01)
    assert result.events == []


def test_a_search_keeps_its_rate_in_live_epochs():
    rng = np.random.default_rng(7)
    assert_promise([sense(white(rng, 2400, epoch=6400), rate_hz=64e3, live=True)])


def test_a_short_calibration_is_paid_for():
    rng = np.random.default_rng(1)
    first = [sense_energies(rng.gamma(500, 1, 11), 500, calibrate=10)[10] for _ in range(2400)]
    assert_promise(np.reshape(first, (2, -1)))


@pytest.mark.parametrize("start", [{"calibrate": 40}, {"live": True}, {}], ids=str)
def test_a_channel_keeps_its_rate_while_the_gain_wanders(start):
    rng = np.random.default_rng(2)
    nodes = (white(rng, 2500) * wandering_gain(rng, 2500) for _ in range(4))
    assert_promise([sense(samples, channels=(CHANNEL,), **start) for samples in nodes])


@pytest.mark.parametrize("center_hz", [0, 50e3, -109e3], ids=["dc", "spur", "edge"])
def test_a_dongles_faults_neither_alarm_nor_hide_a_signal(center_hz):
    rng, channel, statistics = np.random.default_rng(3), Channel(center_hz, 31e3), []
    roll_off = np.clip(1 - (abs(np.fft.fftfreq(512)) - 0.35) * 5, 0, 1)
    for _ in range(4):
        heard = white(rng, 1200)
        heard[1100:] += narrow(rng, 100, channel, 0.1)
        heard = np.fft.ifft(np.fft.fft(heard) * roll_off) + 3 + tone(1200, 53.1e3, 0.5)
        statistics.append(sense(heard, calibrate=40, channels=(channel,)))
    assert_promise(np.array(statistics)[:, :1100])
    assert alarms(np.array(statistics))[1100:].sum() >= count_bounds(100, 0.95)[0]


def test_a_strong_neighbour_stays_in_its_channel():
    rng, statistics = np.random.default_rng(4), []
    neighbour = Channel(0, 31e3)
    on = (np.arange(1500) // 100 % 2 == 1)[:, None]
    for _ in range(4):
        heard = white(rng, 1500) + on * narrow(rng, 1500, neighbour, 12)
        statistics.append(sense(heard, calibrate=40, channels=(CHANNEL, neighbour)))
    assert_promise(np.array(statistics)[:, :, 0])
    assert alarms(np.array(statistics))[on[:, 0], 1].all()


def test_a_weak_signal_is_still_found_after_2000_epochs():
    rng, statistics = np.random.default_rng(5), []
    for _ in range(4):
        heard = white(rng, 2100)
        heard[100:] += narrow(rng, 2000, CHANNEL, 10**-1.2)
        statistics.append(sense(heard, calibrate=40, channels=(CHANNEL,)))
    assert alarms(np.array(statistics))[-200:].sum() >= count_bounds(200, 0.98)[0]


DRIFTS_DB = {
    "ramp": lambda rng: np.linspace(0, 1, 3000),
    "swing": lambda rng: np.sin(np.linspace(0, 15, 3000) + rng.uniform(0, 7)),
    "walk": lambda rng: rng.normal(0, 0.01, 3000).cumsum(),
}


@pytest.mark.parametrize("drift", DRIFTS_DB)
def test_the_whole_band_follows_a_drift_far_beyond_its_spread_and_still_sees_a_switch(drift):
    """A live epoch is so long that its energy spreads by only 0.01 dB."""
    rng, statistics = np.random.default_rng(6), []
    for _ in range(4):
        energies = rng.gamma(200_000, 1, 3000) * 10 ** (DRIFTS_DB[drift](rng) / 10)
        energies[2003:2100] *= 1.5
        statistics.append(sense_energies(energies, 200_000, live=True))
    raised = alarms(np.array(statistics))
    assert raised[2003:2100].all()
    for silent in raised[600:2003], raised[2130:]:
        # The errors of one forecast go together, so this is twice the rate of independent ones.
        assert silent.sum() <= count_bounds(len(silent), 0.02)[1]
