"""Calls and hops are where, when and as strong as their truth says."""

from itertools import pairwise

import numpy as np
import pytest

from coopsense.lab.air import traffic
from coopsense.lab.air.recording import Air
from coopsense.lab.air.traffic import Raster
from coopsense.lab.emulator.transmitter import Keying, Transmitter, TransmitterOptions

RATE_HZ = 128_000
NOW_S = 1.8e9


def spectrum(samples):
    power = abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    return np.fft.fftfreq(len(samples), 1 / RATE_HZ), power / power.sum()


@pytest.mark.parametrize("kind", ["calls", "hops"])
def test_each_has_its_power_within_its_box(kind):
    air = Air(1, 6 if kind == "calls" else 0.3)
    whole = air.calls(6, 12.5e3, 20) if kind == "calls" else air.hops(5, 20e3, 20, 0.04, 0.01)
    assert len(air.sent) >= 4
    total = 0
    for sent in air.sent:
        alone = traffic.render([sent], 0, len(whole), 0, RATE_HZ)
        total += alone
        on = air.on(sent.start_s, sent.end_s)
        assert not alone[~on].any()
        snr = np.median(abs(alone[on]) ** 2) * RATE_HZ / sent.width_hz
        assert 10 * np.log10(snr) == pytest.approx(sent.snr_db, abs=0.01)
        hz, share = spectrum(alone[on])
        assert share[abs(hz - sent.offset_hz) < sent.width_hz / 2].sum() > 0.99
        assert share[abs(hz - sent.offset_hz) < sent.width_hz / 10].sum() < 0.9
    assert np.allclose(total, whole, atol=1e-4)


def test_calls_pause_within_a_channel_and_overlap_across_them():
    sent = list(traffic.calls(Raster(8, 12.5e3), 1, NOW_S, NOW_S + 600))
    assert {each.offset_hz for each in sent} == {-43_750 + 12_500 * n for n in range(8)}
    gaps_s = [b.start_s - a.end_s for a, b in pairwise(sent) if a.offset_hz == b.offset_hz]
    assert min(gaps_s) >= 0.5
    assert 1.5 < sum(each.end_s - each.start_s for each in sent) / 600 < 2.7  # 8 x 0.7 x 2.25 / 6


def test_a_hopper_never_stays():
    sent = list(traffic.hops(Raster(3, 25e3), 1, 0, 4.995, 0.01, 0))
    assert len(sent) == 500
    assert all(a.offset_hz != b.offset_hz for a, b in pairwise(sent))


@pytest.mark.parametrize("kind", ["calls", "hops"])
def test_the_emulator_sends_the_same_in_blocks_of_any_size(kind):
    options = TransmitterOptions(Keying(True, 20), 446.01e6, **{kind: Raster(6, 12.5e3)})
    transmitter, total = Transmitter(options, 3), 1 << 16
    first = round(NOW_S * RATE_HZ) // total * total

    def heard(count):
        starts = range(first, first + total, count)
        blocks = [transmitter.heard(n // count, count, n / RATE_HZ, RATE_HZ, 446e6) for n in starts]
        i, q = np.hstack(blocks)
        return i + 1j * q

    whole = heard(total)
    assert abs(heard(4096) - whole).max() < 0.01 * abs(whole).max()
    hz, share = spectrum(whole)
    sent = transmitter.sent(first / RATE_HZ, (first + total) / RATE_HZ)
    inside = [abs(hz - 10e3 - each.offset_hz) < each.width_hz / 2 for each in sent]
    assert share[np.any(inside, axis=0)].sum() > 0.99
