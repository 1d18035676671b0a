"""From samples to events, with no flags: signals that a person sees, and faults that are none."""

import numpy as np
import pytest

import coopsense
from coopsense.lab.air.recording import RATE_HZ, Air
from coopsense.node.sensing.measuring.band import Grid
from coopsense.node.sensing.noise.first_floor import flat_floor
from support.bounds import count_bounds

CENTER_HZ = 100e6


def detect(samples, **keywords):
    return coopsense.detect(samples, rate=RATE_HZ, center=CENTER_HZ, **keywords)


def boxes(samples, **keywords):
    """Start, end, offset and width of each event."""
    return [
        (event.start_s, event.end_s, event.center_hz - CENTER_HZ, event.bandwidth_hz)
        for event in sorted(detect(samples, **keywords).events, key=lambda event: event.start_s)
    ]


def box(start_s, end_s, offset_hz, width_hz):
    near = pytest.approx
    times = near(start_s, abs=0.003), near(end_s, abs=0.003)
    return *times, near(offset_hz, abs=2e3), near(width_hz, rel=0.3, abs=2e3)


def assert_quiet(result):
    """For faults that would raise many alarms. `test_promise.py` has the epochs for the rate."""
    assert result.events == []
    judged = [each for each in result.decisions if each.decision != "unknown"]
    alarms = sum(each.decision == "present" for each in judged)
    assert alarms <= count_bounds(len(judged), 0.01)[1]


@pytest.mark.parametrize("keywords", [{}, {"channel": "100.024M:20k"}], ids=str)
def test_a_wide_signal_that_never_pauses_stands(keywords):
    air = Air(1, 2)
    result = detect(air.noise() + air.signal(24e3, 20e3, 8), **keywords)
    assert {each.decision for each in result.decisions} == {"present"}
    (event,) = result.events
    assert "standing" in event.flags
    assert (event.center_hz, event.bandwidth_hz) == pytest.approx((100.024e6, 20e3), abs=2e3)


def test_a_calibration_declares_it_noise_and_says_so():
    air = Air(2, 3)
    result = detect(air.noise() + air.signal(24e3, 20e3, 10), epoch="10ms", calibrate=100)
    assert_quiet(result)
    assert any("wide hump" in remark for remark in result.remarks)


def test_a_steady_line_is_listed_and_counts_only_with_carriers():
    air = Air(3, 2)
    samples = air.noise() + air.tone(20e3, -3)
    result = detect(samples)
    assert_quiet(result)
    assert any("100.02 MHz" in remark and "carriers" in remark for remark in result.remarks)
    assert boxes(samples, carriers=True) == [box(0, 2, 20e3, 1e3)]


def test_a_carrier_that_outlasts_the_look_ahead_is_no_spur(monkeypatch):
    monkeypatch.setattr("coopsense.node.sensing.learner.AHEAD_CELLS", 1 << 17)
    air = Air(4, 4)
    assert boxes(air.noise() + air.tone(20e3, -3) * air.on(0, 3)) == [box(0, 3, 20e3, 1e3)]


@pytest.mark.parametrize("keywords", [{}, {"epoch": "100ms"}, {"channel": "99.98M:25k"}], ids=str)
@pytest.mark.parametrize("start_s", [0.004, 1.2371, 2.98])
def test_a_burst_of_a_millisecond_or_two_is_found_wherever_it_lies(start_s, keywords):
    air = Air(5, 3)
    samples = air.noise() + air.signal(-20e3, 20e3, 18) * air.on(start_s, start_s + 0.0015)
    assert [found[:3] for found in boxes(samples, **keywords)] == [
        (*box(start_s, start_s + 0.0015, -20e3, 0)[:2], pytest.approx(-20e3, abs=4e3))
    ]


@pytest.mark.parametrize("duty", [0.25, 0.8])
def test_pulses_that_leave_no_quiet_epoch_are_found(duty):
    air = Air(6, 3)
    samples = air.noise() + air.tone(20.3e3, 3) * (air.time_s % 0.01 < 0.01 * duty)
    ((start_s, end_s, offset_hz, _),) = boxes(samples, epoch="100ms")
    assert (start_s, end_s, offset_hz / 1e5) == pytest.approx((0, 3, 0.203), abs=0.015)


@pytest.mark.parametrize("span", [(0, 1), (1, 2), (0.3, 3)])
def test_a_signal_that_fills_the_band_is_found(span):
    air = Air(7, 3)
    assert boxes(air.noise() + 2 * air.noise() * air.on(*span)) == [box(*span, 0, RATE_HZ)]


@pytest.mark.parametrize("keywords", [{}, {"channels": 16}], ids=str)
def test_two_at_once_are_two_and_a_mirror_is_none(keywords):
    air = Air(8, 4)
    sent = air.signal(-30e3, 12e3, 30) * air.on(1, 2.5) + air.signal(10e3, 6e3, 8) * air.on(2, 3.5)
    events = detect(air.noise() + sent + 0.05 * sent.conj(), **keywords).events
    found = {event.emission: (event.center_hz - CENTER_HZ, event.bandwidth_hz) for event in events}
    assert sorted(found.values()) == [box(0, 0, -30e3, 12e3)[2:], box(0, 0, 10e3, 6e3)[2:]]
    assert any("image" in event.flags for event in events) if keywords else len(events) == 2


def test_what_clipping_makes_of_a_signal_shares_its_emission():
    air = Air(22, 3)
    samples = air.noise() + air.signal(-15e3, 6e3, 33) * air.on(1, 2.5)
    steps = (samples * 8).astype(np.complex64).view(np.float32)
    events = detect(
        np.clip(steps + 128, 0, 255).astype(np.uint8), channels=16, epoch="100ms"
    ).events
    assert any(event.channel.startswith("100.044M") for event in events)
    assert len({event.emission for event in events}) == 1


def test_the_two_tones_of_fsk_are_one():
    air = Air(9, 2)
    shift_hz = 20e3 * np.sign(np.sin(2 * np.pi * 100 * air.time_s))
    sent = 3 * np.exp(2j * np.pi * np.cumsum(shift_hz) / RATE_HZ) * air.on(1, 1.3)
    assert boxes(air.noise() + sent) == [box(1, 1.3, 0, 42e3)]


def test_nodes_with_other_tunings_and_crystals_agree_and_only_hearers_are_named():
    air = Air(10, 2)
    nodes = {name: air.noise() for name in "cde"}
    for name, error_hz in ("a", -4e3), ("b", 4e3):
        nodes[name] = air.noise() + air.signal(20e3 + error_hz, 5e3, 15) * air.on(1, 1.3)
    (event,) = detect(nodes).events
    assert (event.heard_by, event.flags) == (["a", "b"], [])
    assert event.center_hz == pytest.approx(100.02e6, abs=1e3)
    assert [node for node, peak in event.peak_snr_db.items() if peak is None] == ["c", "d", "e"]


def test_what_one_node_alone_keeps_hearing_is_lone_and_can_be_ignored():
    air = Air(11, 3)
    noisy = air.noise() + air.signal(20e3, 5e3, 15) * (air.time_s % 0.8 > 0.6)
    nodes = {"roof": air.noise(), "shed": noisy}
    result = detect(nodes)
    assert [(event.heard_by, event.flags) for event in result.events] == [(["shed"], ["lone"])] * 3
    assert any("shed" in remark and "100.02M:" in remark for remark in result.remarks)
    assert detect(nodes, corroborate=2).events == []
    assert_quiet(detect(nodes, ignore="100.02M:16k"))


@pytest.mark.parametrize("keywords", [{}, {"channels": 4}], ids=str)
def test_min_snr_passes_only_the_stronger(keywords):
    air = Air(12, 2)
    sent = air.signal(-48e3, 10e3, 6) * air.on(0.5, 0.8) + air.signal(16e3, 10e3, 20) * air.on(1, 2)
    samples = air.noise() + sent
    assert len(boxes(samples, **keywords)) == 2
    assert boxes(samples, min_snr=14, **keywords) == [box(1, 2, 16e3, 10e3)]


@pytest.mark.parametrize("keywords", [{}, {"channels": 8}, {"no_search": True}], ids=str)
@pytest.mark.parametrize("depth_db", [1, 6])
def test_a_dip_of_gain_is_no_transmission(depth_db, keywords):
    air = Air(13, 6)
    samples = air.noise() * 10 ** (-depth_db / 20 * air.on(3.013, 4.2))
    result = detect(samples, epoch="20ms", **keywords)
    assert_quiet(result)
    if "channels" not in keywords:
        assert any("lowest_floor" in remark for remark in result.remarks)
        assert len(detect(samples, epoch="20ms", lowest_floor=True, **keywords).events) == 2


@pytest.mark.parametrize("channel", ["100.02M:8k", "99.945M:12k"])
def test_a_neighbour_that_turns_the_gain_down_stays_out_of_a_channel(channel):
    air = Air(14, 6)
    on = air.on(1, 2) | air.on(4, 5)
    tuned = (air.noise() + air.tone(-26e3, 24) * on) * 10 ** (-14 / 20 * on)
    own = 0.15 * air.white() + air.tone(21e3, -15)  # the converter's noise and a spur stay
    assert_quiet(detect(tuned + own, epoch="20ms", channel=channel))


def test_clicks_and_wandering_spurs_are_no_transmissions():
    assert_quiet(detect(Air(15, 12).rough(clicks_per_s=30)))


def test_exact_zeros_between_bursts_are_silence_and_a_dropout_is_no_burst():
    air = Air(16, 2)
    result = detect(air.tone(20e3, 0) * (air.on(0.5, 0.7) | air.on(1.2, 1.5)))
    assert [(event.start_s, event.end_s) for event in result.events] == [(0.5, 0.7), (1.2, 1.5)]
    assert {each.decision for each in result.decisions} == {"present", "absent"}
    samples = (air.noise() + air.tone(20e3, 20) * air.on(1, 1.5)) * ~air.on(0.3, 0.33)
    assert boxes(samples) == [box(1, 1.5, 20e3, 1e3)]


def random_burst(seed):
    air = Air(seed, 1.6)
    start_s, length_s = air.rng.uniform(0.1, 0.8), 10 ** air.rng.uniform(-2.3, -0.3)
    sent = air.signal(air.rng.uniform(-40e3, 40e3), 10 ** air.rng.uniform(3.3, 4.5), 0)
    return air.noise(), sent * air.on(start_s, start_s + length_s), (start_s, start_s + length_s)


@pytest.mark.parametrize("seed", range(20, 24))
def test_a_signal_made_stronger_is_never_lost(seed):
    noise, sent, (start_s, end_s) = random_burst(seed)
    found = [
        any(
            event.start_s < end_s and start_s < event.end_s
            for event in detect(noise + sent * 10 ** (snr_db / 20)).events
        )
        for snr_db in (-3, 3, 9, 15, 30, 60)
    ]
    assert found == sorted(found)
    assert found[-3]


@pytest.mark.parametrize("seed", range(30, 32))
def test_scaling_all_samples_changes_nothing(seed):
    noise, sent, _ = random_burst(seed)
    plain, *scaled = (detect((noise + 6 * sent) * scale) for scale in (1, 2.0**-20, 3e4))
    for other in scaled:
        assert [each.decision for each in other.decisions] == [e.decision for e in plain.decisions]
        assert [(e.start_s, e.end_s, e.center_hz) for e in other.events] == [
            (e.start_s, e.end_s, e.center_hz) for e in plain.events
        ]
    assert plain.events


@pytest.mark.parametrize("seed", range(40, 43))
def test_a_recording_joined_to_itself_gives_its_events_twice(seed):
    noise, sent, _ = random_burst(seed)
    samples = noise + 10 * sent
    ((start_s, end_s, offset_hz, width_hz),) = boxes(samples)
    assert boxes(np.tile(samples, 2)) == [
        box(start_s + later_s, end_s + later_s, offset_hz, width_hz) for later_s in (0, 1.6)
    ]


def sweeps(count, on):
    """Levels in dB of 64 bins, with a station at bins 10 to 12, and one at 40 that is `on`."""
    levels = np.random.default_rng(17).normal(-30, 0.2, (count, 64))
    levels[:, 10:13] += 20
    levels[on, 40] += 10
    return coopsense.detect(levels, frequencies=88e6 + 1e5 * np.arange(64), row_interval=10)


def test_a_single_sweep_lists_its_stations():
    centers_hz = [event.center_hz for event in sweeps(1, slice(1)).events]
    assert centers_hz == pytest.approx([89.1e6, 92e6], abs=1e4)


def test_a_sweep_tells_a_burst_from_a_station_beside_it():
    events = sorted(sweeps(200, slice(102, 108)).events, key=lambda event: event.start_s)
    assert [(e.start_s, e.end_s, e.flags) for e in events] == [
        (0, 2000, ["standing"]),
        (1020, 1080, []),
    ]


def test_a_wide_signal_is_not_learnt_however_slowly_it_fades_in():
    grid = Grid(1e3 * np.arange(128), 100, 1e-3, lambda bins: 1.0 * bins, np.array([[0, 128]]))
    floor, power = flat_floor(grid, 1, rows=800), np.ones(128)
    for _ in range(300):
        power[20:50] *= 1.005
        white = np.tile(power / floor.psd / (power / floor.psd)[100], (8, 1))
        floor = floor.learnt(white, np.ones(8), white < 0, np.full(8, 100.0), memory=1600)
    assert 1.5 < floor.psd[35] / floor.psd[100] < power[35] / 1.5


def test_a_signal_that_sweeps_is_one():
    air = Air(18, 2)
    sent = np.exp(2j * np.pi * np.cumsum(10e3 + 20e3 * air.time_s) / RATE_HZ) * air.on(0.5, 1.5)
    assert boxes(air.noise() + sent, epoch="100ms") == [box(0.5, 1.5, 30e3, 20e3)]


def test_a_carrier_that_was_learnt_is_found_when_it_comes_back():
    air = Air(19, 4)
    samples = air.noise() + air.tone(20e3, -3) * ~air.on(1.5, 3)
    assert boxes(samples, epoch="20ms", calibrate=50) == [box(3, 4, 20e3, 1e3)]


def test_the_skirts_of_a_strong_line_are_no_wide_signal():
    air = Air(20, 2)
    assert_quiet(detect(air.noise() + air.tone(20.5e3, 25)))


def test_a_floor_that_was_learnt_with_the_gain_turned_down_is_learnt_anew():
    air = Air(21, 8)
    on = air.on(0, 2.5)
    tuned = (air.noise() + air.tone(-26e3, 24) * on) * 10 ** (-14 / 20 * on) + 0.15 * air.white()
    stream = coopsense.Stream(rate=RATE_HZ, live=True)
    result = stream.push(tuned) + stream.finish()
    assert result.present[-20:].sum() <= count_bounds(20, 0.01)[1]
    assert any("learning anew" in remark for remark in result.remarks)
