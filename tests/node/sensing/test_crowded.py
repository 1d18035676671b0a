"""Several signals at once, with no flags: each is one event, whatever else is in the band."""

import numpy as np
import pytest

import coopsense
from coopsense.common.errors import CoopsenseError
from coopsense.lab.air.recording import RATE_HZ, Air


def boxes(samples, rate_hz=RATE_HZ, **keywords):
    """Start, end, offset and width of each event, by start."""
    events = coopsense.detect(samples, rate=rate_hz, **keywords).events
    return listed(events)


def listed(events):
    return sorted((e.start_s, e.end_s, e.center_hz, e.bandwidth_hz) for e in events)


def box(start_s, end_s, offset_hz, width_hz, slack_s=0.003):
    near = pytest.approx
    times = near(start_s, abs=slack_s), near(end_s, abs=slack_s)
    return *times, near(offset_hz, abs=1.5e3), near(width_hz, rel=0.3, abs=2e3)


def swung(air, offsets_hz, power_db=0):
    return np.exp(2j * np.pi * np.cumsum(offsets_hz) / air.rate_hz) * 10 ** (power_db / 20)


def as_cu8(samples, steps):
    values = (samples * steps).astype(np.complex64).view(np.float32)
    return np.clip(np.rint(values + 127.4), 0, 255).astype(np.uint8)


def crowd(seed, seconds=2.5, later_s=0, higher_hz=0):
    """Six signals in six places, and where they are."""
    air, sent = Air(seed, seconds), []
    samples = air.noise()
    for place in range(6):
        start_s = air.rng.uniform(0.15, 1.2) + later_s
        end_s = start_s + 10 ** air.rng.uniform(-2, 0)
        sent.append((start_s, end_s, 12.5e3 * (place - 3.7) + higher_hz, 7e3))
        samples += air.signal(*sent[-1][2:], air.rng.uniform(12, 25)) * air.on(start_s, end_s)
    return air, samples, sorted(sent)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_are_apart_and_another_signal_changes_none_of_them(seed):
    air, samples, sent = crowd(seed)
    alone = boxes(samples)
    assert alone == [box(*each) for each in sent]
    other = air.signal(41e3, 8e3, 35) * air.on(0.4, 1.9)
    assert [each for each in boxes(samples + other) if each[2] < 30e3] == [
        box(*each, slack_s=0.002) for each in alone
    ]


@pytest.mark.parametrize("seed", range(3, 5))
def test_shifting_a_scene_shifts_its_events(seed):
    usual = boxes(crowd(seed)[1])
    assert boxes(crowd(seed, later_s=0.1234, higher_hz=3.3e3)[1]) == [
        box(start_s + 0.1234, end_s + 0.1234, hz + 3.3e3, width)
        for start_s, end_s, hz, width in usual
    ]
    assert len(usual) == 6


@pytest.mark.parametrize("seed", range(5, 7))
def test_any_epoch_and_any_block_give_the_same_events(seed):
    _, samples, _ = crowd(seed, seconds=2.537)
    usual = boxes(samples)
    for epoch in "5ms", "30ms", "100ms", "1s":
        assert boxes(samples, epoch=epoch) == [pytest.approx(each, abs=1e-6) for each in usual]
    for size in 5000, 77_777:
        stream = coopsense.Stream(rate=RATE_HZ)
        parts = [stream.push(samples[at : at + size]) for at in range(0, len(samples), size)]
        events = [event for part in (*parts, stream.finish()) for event in part.events]
        assert listed(events) == [pytest.approx(each, abs=1e-6) for each in usual]


def test_the_last_part_of_a_recording_is_judged():
    air = Air(7, 1.08)
    samples = air.noise() + air.signal(20e3, 10e3, 15) * air.on(1.02, 1.05)
    result = coopsense.detect(samples, rate=RATE_HZ, epoch="100ms")
    assert listed(result.events) == [box(1.02, 1.05, 20e3, 10e3)]
    assert (len(result.present), result.present[-1], result.events[0].state) == (11, True, "ended")


@pytest.mark.parametrize("traffic", ["calls", "hops"])
def test_each_call_of_a_raster_and_each_hop_is_an_event(traffic):
    air = Air(8, 6 if traffic == "calls" else 1.2, 250e3)
    sent = air.calls(12, 12.5e3, 20) if traffic == "calls" else air.hops(8, 20e3, 20, 0.008, 0.012)
    found = boxes(air.noise() + sent, 250e3, hold="10ms" if traffic == "hops" else None)
    truth = sorted((max(s.start_s, 0), min(s.end_s, air.time_s[-1]), s.offset_hz) for s in air.sent)
    assert len(truth) > 10
    assert sorted(each[:3] for each in found) == [box(*each, 0)[:3] for each in truth]


def test_two_bursts_in_one_epoch_are_two():
    air = Air(9, 2)
    samples = air.noise() + air.signal(20e3, 10e3, 15) * (air.on(1.01, 1.02) | air.on(1.08, 1.09))
    assert boxes(samples, epoch="100ms") == [
        box(1.01, 1.02, 20e3, 10e3),
        box(1.08, 1.09, 20e3, 10e3),
    ]


def test_radios_that_keep_the_same_time_slots_are_apart():
    air = Air(10, 1)
    slots = air.on(0.4, 0.424) | air.on(0.6, 0.624)
    samples = air.noise() + (air.signal(-25e3, 7e3, 25) + air.signal(25e3, 7e3, 14)) * slots
    assert sorted(round(each[2], -4) for each in boxes(samples)) == pytest.approx(
        [-25e3, -25e3, 25e3, 25e3], abs=5e3
    )


@pytest.mark.parametrize("host_span", [(0, 3), (0.3, 2.7)])
@pytest.mark.parametrize(
    ("host", "burst"),
    [((0, 40e3, 10), (8e3, 5e3, 22)), ((15e3, 3e3, 25), (10e3, 40e3, 18))],
    ids=["narrow on wide", "wide on narrow"],
)
def test_a_burst_on_top_of_a_lasting_signal_is_its_own(host, burst, host_span):
    air = Air(11, 3)
    samples = air.noise() + air.signal(*host) * air.on(*host_span)
    samples += air.signal(*burst) * air.on(1.53, 1.87)
    assert boxes(samples, passband="all") == [
        box(*host_span, *host[:2]),
        box(1.53, 1.87, *burst[:2]),
    ]


@pytest.mark.parametrize("kind", ["speech after silence", "am", "doppler", "slow chirp", "fading"])
def test_one_signal_stays_one_event(kind):
    air = Air(12, 4)
    sound = air.signal(1.2e3, 2e3, 0).real * 9 * (air.time_s % 1.5 > 1)
    sent = {
        "speech after silence": swung(air, 20e3 + 2e3 * np.tanh(sound), 15),
        "am": air.tone(20e3, 15) * (1 + 0.8 * np.tanh(sound)),
        "doppler": swung(air, 20e3 - 9e3 * np.tanh(2 * (air.time_s - 2)), -3),
        "slow chirp": swung(air, 25e3 * (air.time_s - 2), 5),
        "fading": air.signal(20e3, 8e3, 22) * (1 + 0.8 * np.cos(9 * air.time_s)),
    }[kind]
    assert [each[:2] for each in boxes(air.noise() + sent * air.on(0.4, 3.6))] == [
        box(0.4, 3.6, 0, 0)[:2]
    ]


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize("steps", [3, 6], ids=["loud", "clipping"])
def test_a_loud_signal_neither_swallows_a_weak_one_nor_changes_its_times(steps, keyed):
    air = Air(13, 2.5)
    loud = air.tone(-15.3e3, 28) * air.on(0.3, 2.2) * (air.time_s % 0.013 < 0.008 if keyed else 1)
    weak = air.signal(31e3, 8e3, 16) * air.on(0.93, 1.56)
    nodes = {"near": as_cu8(air.noise() + loud + weak, steps), "far": air.noise() + weak}
    for given in nodes, {"near": nodes["near"]}:
        result = coopsense.detect(given, rate=RATE_HZ)
        # Clipping may also make products of the two, at the band's edge.
        assert [each for each in listed(result.events) if steps < 6 or abs(each[2]) < 60e3] == [
            box(0.3, 2.2, -15.3e3, 1e3, 0.01),
            box(0.93, 1.56, 31e3, 8e3),
        ]
        assert any("lower the gain" in remark for remark in result.remarks) == (steps == 6)


def test_the_occupied_bandwidth_holds_the_sidebands_that_the_bandwidth_leaves_out():
    air = Air(14, 2)
    am = air.tone(-20e3, 20) * (
        1 + 0.7 * np.cos(2 * np.pi * 5e3 * air.time_s) * (1 + air.signal(0, 1e3, 10).real)
    )
    samples = air.noise() + am * air.on(0.3, 0.8) + air.signal(20e3, 20e3, 20) * air.on(1, 1.4)
    samples += air.signal(20e3, 20e3, 0) * air.on(1.6, 1.9)
    carrier, wide, weak = coopsense.detect(samples, rate=RATE_HZ).events
    assert carrier.bandwidth_hz < 3e3
    assert carrier.occupied_bandwidth_hz == pytest.approx(11e3, rel=0.2)
    assert wide.occupied_bandwidth_hz == pytest.approx(20e3, rel=0.1)
    assert weak.occupied_bandwidth_hz is None


@pytest.mark.parametrize(
    ("rate_hz", "seconds", "width_hz", "length_s"),
    [(12e3, 10, 200, 2), (48e3, 2, 1e3, 0.2), (2.4e6, 0.3, 12e3, 0.02), (50e6, 0.01, 2e6, 5e-4)],
)
def test_bins_and_rows_suit_the_rate(rate_hz, seconds, width_hz, length_s):
    air, start_s = Air(15, seconds, rate_hz), seconds / 3
    sent = [(start_s * k, start_s * k + length_s, 1.5 * k * width_hz) for k in (1, 1.1, 2)[::2]]
    sent[1] = (sent[0][0] + length_s / 3, sent[0][1] + length_s / 3, sent[1][2])
    samples = air.noise()
    for first_s, last_s, offset_hz in sent:
        samples += air.signal(offset_hz, width_hz, 20) * air.on(first_s, last_s)
    assert [each[:3] for each in boxes(samples, rate_hz)] == [
        (*box(*each, 0, length_s / 10)[:2], pytest.approx(each[2], abs=width_hz / 4))
        for each in sent
    ]


def test_a_finer_resolution_parts_closer_signals():
    air = Air(16, 3)
    samples = (
        air.noise() + air.tone(20e3, -5) * air.on(0.5, 2) + air.tone(20.8e3, -5) * air.on(1, 2.5)
    )
    assert len(boxes(samples)) == 1
    assert [round(each[2], -2) for each in boxes(samples, resolution=100)] == [20e3, 20.8e3]
    with pytest.raises(CoopsenseError, match=r"needs an epoch of at least 100 ?ms"):
        boxes(samples, resolution=10, epoch="10ms")


def test_noise_behind_a_filter_is_noise_or_the_remark_names_the_passband():
    air = Air(17, 2)
    filtered = air.signal(0, 50e3, 30) + air.signal(10e3, 5e3, 45) * air.on(1, 1.5)
    unsure = coopsense.detect(filtered + air.white(), rate=RATE_HZ)
    assert any("passband" in remark for remark in unsure.remarks)
    burst = [box(1, 1.5, 10e3, 5e3)]
    assert boxes(filtered + air.white(), passband="0:48k") == burst
    assert boxes(as_cu8(filtered, 0.3)) == burst


def test_a_receivers_audio_is_sensed_within_its_filter():
    air = Air(18, 12, 12e3)
    sound = air.signal(1.6e3, 2.6e3, 40) + air.signal(1e3, 50, 58) * air.on(3, 9) + air.white()
    (found,) = boxes(sound.real.astype(np.float32), 12e3, format="rf32")
    assert found[:3] == (*box(3, 9, 0, 0, 0.3)[:2], pytest.approx(1e3, abs=20))


def test_a_modulated_signal_that_never_pauses_is_no_spur_however_narrow():
    air = Air(19, 2)
    tones_hz = 6e3 + 270 * air.rng.integers(4, size=200).repeat(len(air.time_s) // 200)
    assert boxes(air.noise() + swung(air, tones_hz, 5) + air.tone(-30e3, 5)) == [
        box(0, 2, 6.4e3, 1e3)
    ]


def test_a_few_low_sweeps_are_a_dip():
    levels = np.random.default_rng(20).normal(-30, 0.2, (90, 64))
    levels[[5, 6, 20]] -= 22
    levels[40:60, 30] += 6
    events = coopsense.detect(
        levels, frequencies=88e6 + 1e5 * np.arange(64), row_interval=10
    ).events
    assert [(e.start_s, e.end_s) for e in events] == [(400, 600)]


@pytest.mark.parametrize("count", [12, 30])
def test_many_signals_that_a_clock_starts_together_are_apart(count):
    air = Air(21, 0.6, 1.024e6)
    offsets_hz = 12.5e3 * (np.arange(count) - count / 2 + 0.4)
    spectrum = (
        np.abs(np.fft.fftfreq(len(air.time_s), 1 / air.rate_hz)[:, None] - offsets_hz).min(1) < 3e3
    )
    sent = np.fft.ifft(np.fft.fft(air.white()) * spectrum) * 8 * air.on(0.23, 0.47)
    found = sorted(each[2] for each in boxes(air.noise() + sent, air.rate_hz))
    assert found == pytest.approx(offsets_hz, abs=1e3)


@pytest.mark.parametrize(
    ("spacing_hz", "width_hz", "over_db"),
    [(6.25e3, 4e3, 10), (6.25e3, 4e3, 20), (12.5e3, 8.5e3, 30)],
)
def test_a_weak_call_beside_a_strong_one_is_in_its_own_channel(spacing_hz, width_hz, over_db):
    air = Air(21, 3)
    strong, weak = (0.3, 2.2, 20e3, width_hz), (1.1, 1.7, 20e3 + spacing_hz, width_hz)
    samples = air.noise() + air.signal(*strong[2:], 15 + over_db) * air.on(*strong[:2])
    samples += air.signal(*weak[2:], 15) * air.on(*weak[:2])
    assert boxes(samples) == [box(*strong), box(*weak)]


def two_tones(air, offset_hz, shift_hz, baud, power_db):
    bits = air.rng.integers(2, size=len(air.time_s))[(air.time_s * baud).astype(int)]
    return swung(air, offset_hz + (bits - 0.5) * shift_hz, power_db)


@pytest.mark.parametrize("power_db", [10, 25])
def test_two_tones_on_top_of_a_lasting_signal_are_one_burst(power_db):
    air = Air(22, 3)
    samples = air.noise() + air.signal(-25e3, 40e3, 12) * air.on(0.4, 2.2)
    samples += two_tones(air, -20e3, 3e3, 500, power_db) * air.on(1.5, 1.65)
    assert boxes(samples) == [box(0.4, 2.2, -25e3, 40e3), box(1.5, 1.65, -20e3, 4e3)]


def test_radioteletype_in_audio_is_one_event():
    air = Air(23, 15, 6000)
    samples = air.white() + two_tones(air, 1000, 170, 45.45, 6) * air.on(6, 11)
    [(start_s, end_s, center_hz, width_hz)] = boxes(samples, 6000)
    assert (start_s, end_s) == pytest.approx((6, 11), abs=0.1)
    assert (center_hz, width_hz) == pytest.approx((1000, 200), abs=40)


def test_a_node_that_clips_does_not_cut_a_call_that_another_hears_whole():
    air = Air(24, 3)
    call = air.tone(-35e3, 4) * air.on(0.4, 2.4)
    # The loud one's third harmonic lies right beside the call.
    loud = two_tones(air, 10.3e3, 2e3, 1200, 0) * air.on(1.2, 1.6)
    nodes = {
        name: as_cu8(air.noise() + call + gain * loud, 4) for name, gain in (("a", 2), ("b", 90))
    }
    assert boxes(nodes) == [box(0.4, 2.4, -35e3, 1e3), box(1.2, 1.6, 10.3e3, 3e3)]


@pytest.mark.parametrize(("rate_hz", "seconds"), [(96e3, 10), (10e6, 0.3)])
def test_clicks_make_no_event_however_short_a_row_is(rate_hz, seconds):
    air = Air(25, seconds, rate_hz)
    assert boxes(air.noise() + air.clicks(20, 31e-6), rate_hz) == []


def test_the_sidelobes_of_hard_keying_are_no_faint_signals():
    air = Air(26, 3, 250e3)
    keyed = air.rng.integers(2, size=6000)[(air.time_s * 2000).astype(int)]
    samples = air.noise() + air.tone(-30e3, 16) * keyed * air.on(0.8, 1.4)
    assert boxes(samples, 250e3) == [box(0.8, 1.4, -30e3, 2e3)]


def test_a_call_in_time_slots_that_dwarfs_the_noise_is_not_taken_for_the_floor():
    air = Air(27, 1.7, 48e3)
    call = air.signal(0, 5e3, 60) + air.signal(0, 16e3, 30) + air.signal(0, 40e3, 12)
    samples = air.noise() + call * (air.time_s % 0.06 < 0.03) * air.on(0.17, 2)
    result = coopsense.detect(samples, rate=48e3)
    assert listed(result.events) == [box(0.18, 1.7, 0, 5e3, slack_s=0.01)]
    assert result.present[:16].sum() <= 2
