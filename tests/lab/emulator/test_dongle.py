"""The emulated samples, without sockets or a clock."""

import numpy as np
import pytest
from scipy import signal, stats

from coopsense.lab.emulator.antenna import Antenna
from coopsense.lab.emulator.dongle import Dongle
from coopsense.lab.emulator.flaws import Flaws
from coopsense.lab.emulator.transmitter import Keying, Transmitter, TransmitterOptions
from coopsense.node.sources.radios.rtl import Command
from support.bounds import TAIL, assert_rate

RATE_HZ = 250_000
IDEAL, REAL = Flaws(ideal=True), Flaws()
Z = stats.norm.isf(TAIL / 2)


def make(flaws=IDEAL, seed=0, tenths=297):
    dongle = Dongle(flaws, [seed], now_s=0)
    dongle.obey(Command.RATE, RATE_HZ)
    dongle.obey(Command.FREQUENCY, 433_920_000)
    if tenths is not None:
        dongle.obey(Command.GAIN, tenths)
    return dongle


def sender(snr_db=None, frequency_hz=None, width_hz=None, seed=9, **more):
    keying = Keying(snr_db is not None, snr_db or 0)
    return Transmitter(TransmitterOptions(keying, frequency_hz, width_hz, **more), seed)


def raw(dongle, transmitter=None, blocks=32, start_s=0.0, link_db=0.0, also=()):
    step_s = dongle.block_samples / RATE_HZ
    antenna = Antenna([transmitter or sender(), *also], link_db)
    return np.concatenate([dongle.block(antenna, n, start_s + n * step_s) for n in range(blocks)])


def iq(*arguments, **options):
    return (raw(*arguments, **options) - 127.5).view(complex)


def db(ratio):
    return 10 * np.log10(ratio)


def spectrum(samples):
    hertz, power = signal.welch(samples, RATE_HZ, "blackmanharris", 1024, return_onesided=False)
    return hertz, power


def test_ideal_noise_has_the_documented_power_and_its_exact_false_alarm_rate():
    values = raw(make(), blocks=256).reshape(-1, 2 * 256)
    power = ((values - 127.5).view(complex) / 128).var(axis=1, ddof=1) / 0.0044047
    assert abs(power.mean() - 1) < Z / np.sqrt(values.size / 2)
    assert_rate((power * 255 > stats.gamma.isf(0.05, 255)).sum(), len(power), 0.05)


def test_noise_neither_repeats_nor_is_shared_at_any_lag():
    one, other = iq(make(seed=1)), iq(make(seed=2))
    for second, first_lag in (one, 1), (other, 0):
        products = np.fft.ifft(np.fft.fft(one) * np.fft.fft(second).conj())[first_lag:]
        scores = np.abs(products) ** 2 / (len(one) * one.var() ** 2)  # each is Exp(1)
        assert scores.max() < np.log(len(one) / TAIL)


def test_it_has_an_offset_a_roll_off_and_spurs():
    samples = iq(make(REAL), blocks=64)
    assert 0.05 < abs(samples.mean()) < 0.85
    hertz, power = spectrum(samples)
    middle = np.median(power[abs(hertz) < 40e3])
    assert db(np.median(power[abs(hertz) > 122e3]) / middle) == pytest.approx(-6, abs=0.5)
    peaks, _ = signal.find_peaks(db(np.fft.fftshift(power)), prominence=1.5, wlen=9)
    assert len(peaks) >= 2


def test_the_gain_drifts_as_it_warms_up():
    cold, warm = (iq(make(Flaws(drift_db=2)), start_s=age_s).var() for age_s in (0, 7200))
    assert db(warm / cold) == pytest.approx(-2, abs=0.45)


def test_crystals_differ_and_ppm_corrects_them():
    dongles = [make(Flaws(crystal_ppm=100), seed) for seed in range(20)]
    errors = [(dongle.true_rate_hz / RATE_HZ - 1) * 1e6 for dongle in dongles]
    assert -100 <= min(errors) < -30 < 30 < max(errors) <= 100
    dongles[0].obey(Command.PPM, round(errors[0]) & 0xFFFF_FFFF)
    assert dongles[0].true_rate_hz == pytest.approx(RATE_HZ, rel=1e-6)


def test_the_highest_gain_clips_and_the_lowest_is_under_one_step():
    assert np.isin(raw(make(tenths=496), blocks=2), (0, 255)).mean() > 0.01
    assert raw(make(tenths=0), blocks=2).std() < 1


def test_the_agc_hides_a_wide_signal():
    quiet, loud = (iq(make(tenths=None), sender(snr_db), 4).var() for snr_db in (None, 10))
    assert db(loud / quiet) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(
    ("options", "link_db", "excess"),
    [
        ({"snr_db": 0}, 0, 1),
        ({"snr_db": 0}, -3, 0.5),
        ({"snr_db": 10, "width_hz": 25e3}, 0, 1),
        ({"snr_db": 0, "width_hz": 5e6}, 0, 1),
        ({"snr_db": 10, "width_hz": 50e3, "frequency_hz": 434.045e6}, 0, 1),
        ({"snr_db": 30, "width_hz": 25e3, "frequency_hz": 868e6}, 0, 0),
    ],
)
def test_the_snr_holds_within_the_signals_width(options, link_db, excess):
    samples = iq(make(), sender(**options), link_db=link_db)
    assert samples.var() / 72.17 - 1 == pytest.approx(excess, abs=Z / np.sqrt(len(samples) / 10))


def test_a_strong_narrow_signal_stays_in_its_channel():
    hertz, power = spectrum(iq(make(), sender(25, 433.97e6, 10e3)))
    floor = 72.17 / RATE_HZ
    assert db(power[abs(hertz - 50e3) < 4e3].mean() / floor) == pytest.approx(25, abs=0.3)
    beside = (abs(hertz - 50e3) > 7e3) & (abs(hertz - 50e3) < 17e3)
    assert db(power[beside].mean() / floor) == pytest.approx(0, abs=0.15)


def test_a_carrier_is_one_unbroken_tone_beside_the_centre():
    samples = iq(make(), sender(0, carrier=True))
    tone = np.exp(2j * np.pi * np.arange(len(samples)) / 10)
    assert abs(np.vdot(tone, samples) / len(samples)) ** 2 == pytest.approx(72, rel=0.02)


def test_all_receivers_hear_the_same_waveform():
    one, other = (iq(make(seed=seed), sender(0), 8) for seed in (1, 2))
    assert abs(np.vdot(one, other)) / len(one) / one.var() == pytest.approx(0.5, abs=0.02)


def test_switches_and_cycles_fall_on_the_sample():
    transmitter = sender()
    transmitter.change(0.010, Keying(True))
    transmitter.change(0.012, Keying(False))
    transmitter.change(0.020, Keying(cycle_s=(0.001, 0.024)))
    on = transmitter.heard(0, 8192, 1e-7, RATE_HZ, 1e8).any(axis=0)
    assert list(np.flatnonzero(np.diff(on)) + 1) == [2500, 3000, 6250, 6500]


def edges(transmitter):
    on = transmitter.heard(0, 8192, 1e-7, RATE_HZ, 1e8).any(axis=0)
    return list(np.flatnonzero(np.diff(on)) + 1)


def test_a_burst_a_late_cycle_and_pulses_fall_on_the_sample():
    single = sender()
    single.change(0.010, Keying(True, until_s=0.015))
    assert edges(single) == [2500, 3750]
    assert single.heard(1, 8192, 0.033, RATE_HZ, 1e8) is None
    late = TransmitterOptions(Keying(cycle_s=(0.004, 1), phase_s=0.008))
    assert edges(Transmitter(late, 9)) == [2000, 3000]
    pulsed = sender(pulses_s=(0.001, 0.004))
    pulsed.change(0.009, Keying(True))
    pulsed.change(0.0155, Keying(False))
    assert edges(pulsed) == [2500, 2750, 3750, 3875]


def level_db(samples, offset_hz, width_hz):
    """Over the ideal noise."""
    hertz, power = spectrum(samples)
    return db(power[abs(hertz - offset_hz) < width_hz / 2].mean() / (72.17 / RATE_HZ))


def test_two_transmitters_add_and_each_has_a_mirror_image():
    strong, weak = sender(25, 433.89e6, 12e3), sender(8, 433.93e6, 6e3, seed=10)
    samples = iq(make(Flaws(ideal=True, image_db=-20)), strong, also=[weak])
    for offset_hz, snr_db in (-30e3, 25), (10e3, 8), (30e3, 5), (-10e3, -12), (60e3, -99):
        expected_db = db(1 + 10 ** (snr_db / 10))
        assert level_db(samples, offset_hz, 4e3) == pytest.approx(expected_db, abs=0.4)


def test_its_own_agc_lowers_the_floor_while_a_neighbour_sends_and_then_lets_go():
    dongle = make(Flaws(ideal=True, agc_db=10))
    neighbour = sender(20, 433.884e6, carrier=True)
    assert level_db(iq(dongle), 50e3, 50e3) == pytest.approx(0, abs=0.1)
    assert level_db(iq(dongle, neighbour), 50e3, 50e3) == pytest.approx(-10, abs=0.2)
    after = iq(dongle, blocks=4)
    assert db(after[:1000].var() / 72.17) == pytest.approx(-9.6, abs=0.7)
    assert db(after[13_000:].var() / 72.17) == pytest.approx(0, abs=0.2)


def test_clicks_come_at_their_rate_and_last_microseconds():
    samples = iq(make(Flaws(ideal=True, clicks_per_s=100)), blocks=128)
    loud = np.flatnonzero(abs(samples) ** 2 > 16 * 72.17)
    firsts = loud[np.diff(loud, prepend=-99) > 3]
    # The weakest clicks may stay under that level in all four samples: one in eight does.
    expected = 100 * len(samples) / RATE_HZ
    assert (
        stats.poisson.ppf(TAIL, 0.85 * expected) < len(firsts) < stats.poisson.isf(TAIL, expected)
    )
    assert len(loud) <= 4 * len(firsts)


def test_a_wandering_spur_is_narrow_and_moves_in_level_and_frequency():
    dongle = make(Flaws(ideal=True, wandering_spurs=1))
    pieces = iq(dongle, blocks=512).reshape(16, -1)[:, :16384] * signal.windows.flattop(16384)
    power = abs(np.fft.fft(pieces)) ** 2
    peaks_db, hertz = db(power.max(axis=1) / np.median(power)), power.argmax(axis=1) * 15.26
    assert peaks_db.min() > 12
    assert 0.5 < np.ptp(peaks_db) < 6
    assert 50 < np.ptp(hertz) < 800


def test_a_crystal_mistunes_only_when_asked():
    for mistune in (False, True):
        dongle = make(Flaws(mistune=mistune), seed=3)
        hertz, power = spectrum(iq(dongle, sender(10, 433.95e6, carrier=True), 4))
        error_hz = (dongle.true_rate_hz / RATE_HZ - 1) * 433.92e6
        assert abs(error_hz) > 1000
        assert hertz[power.argmax()] == pytest.approx(30e3 - mistune * error_hz, abs=250)


def test_impossible_settings_are_ignored_and_the_test_mode_counts():
    dongle = make()
    for code, value in (
        (Command.RATE, 0),
        (Command.RATE, 500_000),
        (Command.GAIN_INDEX, 29),
        (77, 1),
    ):
        dongle.obey(code, value)
    assert (dongle.rate_hz, dongle.gain_db) == (RATE_HZ, 29.7)
    dongle.obey(Command.TEST_MODE, 1)
    assert set(np.diff(raw(dongle, blocks=2))) == {1}
