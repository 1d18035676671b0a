"""Which transmissions share an emitter."""

import emitters as benchmark
import made_up_devices as made
import numpy as np
import pytest

import coopsense
from coopsense.common.errors import CoopsenseError
from coopsense.fusion.emitters import catalog as catalog_module
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.labels import Edit, Labels
from coopsense.fusion.emitters.listing import activity, list_emitters
from coopsense.fusion.emitters.rhythm import rhythm_of
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.states import ChannelStates
from support.emitters import hear, sent
from support.outputs import channel_plan, decider_for, epochs_of
from support.scene import START_S, location_of


def numbers(*events, catalog=None):
    catalog = catalog or Catalog()
    return [hear(catalog, event).emitter for event in events]


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ({"center_hz": 433.921e6, "levels": (17, 9, 1), "length_s": 0.104}, 1),
        ({"center_hz": 433.9325e6}, 2),
        ({"bandwidth_hz": 70e3}, 2),
        ({"length_s": 0.03}, 2),
        ({"levels": (4, 20, 10)}, 2),  # its twin, elsewhere
    ],
)
def test_any_one_trait_tells_two_devices_apart(other, expected):
    assert numbers(sent(0), sent(7, **other), sent(20)) == [1, expected, 1]


@pytest.mark.parametrize("case", benchmark.CASES)
def test_made_up_devices_of_each_kind(case):
    rng, kinds = np.random.default_rng(1), benchmark.CASES[case][:4]
    hours = 3 if "sensor" in repr(kinds) else 48
    bursts = [b for device, kind in enumerate(kinds) for b in kind(rng, device, 0, 3600 * hours)]
    found, _, _ = benchmark.watch(bursts := made.received(rng, bursts))
    assert min(benchmark.scores([benchmark.sorted_alone(bursts, found)])) > 0.97


def test_a_hopper_is_one_emitter_also_after_a_pause_and_like_sensors_are_not():
    catalog, channels = Catalog(), 433.6e6 + 50e3 * np.random.default_rng(0).permutation(9)
    hops = [sent(t + 0.02 * n, 0.008, channels[(n + t) % 9]) for t in (0, 301) for n in range(30)]
    assert set(numbers(*hops, catalog=catalog)) == {1}
    (hopper,) = list_emitters(catalog)
    assert (hopper.hops, hopper.low_hz, hopper.high_hz) == (True, 433.591e6, 434.009e6)
    assert numbers(*(sent(2 * n, 0.008, hz) for n, hz in enumerate(channels))) == [*range(1, 10)]


def test_what_comes_on_a_sensors_beat_is_its_own_however_damaged():
    regular = [sent(60 * n) for n in range(8)]
    for damage in ({"length_s": 0.03}, {"levels": (2, 25, 20)}, {"bandwidth_hz": 90e3}):
        assert numbers(*regular, sent(540, **damage))[-1] == 1
        assert numbers(*regular, sent(500, **damage))[-1] == 2


def test_a_by_product_founds_no_emitter_and_a_faint_event_spoils_none():
    catalog = Catalog()
    faint = sent(9, 0.4, 433.923e6, (-5, -6, -8), bandwidth_hz=8e3, flags=["faint"])
    found = numbers(sent(0, flags=["image"]), sent(1, levels=(6, 3, 0)), faint, catalog=catalog)
    assert found == [None, 1, 1]
    assert [(e.center_hz, e.duration_s) for e in list_emitters(catalog)] == [(433.92e6, 0.1)]


def test_a_period_survives_repeats_losses_and_an_outage_and_chance_has_none():
    starts = [57 * n + repeat for n in (0, 1, 2, 4, 5, 6, 7, 300, 301) for repeat in (0, 0.2, 0.4)]
    assert rhythm_of(starts).period_s == pytest.approx(57)
    assert rhythm_of([600 * n**1.5 + 0.1 * k for n in range(4) for k in range(16)]) is None
    rng = np.random.default_rng(0)
    assert not any(rhythm_of(list(rng.exponential(60, 20).cumsum())) for _ in range(200))


def test_the_list_sums_up_each_emitter_and_merged_ones_as_one():
    catalog = Catalog()
    for n in range(12):
        place = location_of(52 + 0.003 * (n % 2), 4, side_m=100 * 2 ** (n % 2 / 2))
        event = hear(catalog, sent(600 * n, 0.6, location=place), at=600 * n + 0.6)
        catalog.locate(event.emitter, event)
    hear(catalog, sent(7199, 1, 434.2e6), at=7200)
    first, _ = list_emitters(catalog)
    assert (first.count, first.period_s, first.duration_s, first.share) == (12, 600, 0.6, 0.001)
    assert first.first_heard == "2026-01-05T10:00:00.000Z"
    assert first.last_heard == "2026-01-05T11:50:00.600Z"
    assert (first.heard_by, first.lat, first.lon) == (["roof", "shed"], 52.001, 4)
    catalog.labels = (
        Labels().edited(Edit(2, name="gate"), [1, 2]).edited(Edit(1, merge=(2,)), [1, 2])
    )
    (both,) = list_emitters(catalog)
    assert (both.name, both.merged, both.count, both.high_hz) == ("gate", [2], 13, 434.209e6)
    assert activity(catalog, 2) == {START_S: 6, START_S + 3600: 7}


def test_merges_chain_and_can_be_undone():
    labels, known = Labels(), range(1, 5)
    for edit in (Edit(2, name="b"), Edit(1, merge=(2,)), Edit(3, merge=(2,)), Edit(1, merge=(3,))):
        labels = labels.edited(edit, known)
    assert [labels.head(n) for n in known] == [3, 3, 3, 4] and labels.names == {3: "b"}
    labels = labels.edited(Edit(1, split=True), known)
    assert [labels.head(n) for n in known] == [1, 2, 3, 4]
    for wrong in (Edit(9), Edit(1, merge=(9,)), Edit(1, name="a\nb"), Edit(1, name="x" * 65)):
        with pytest.raises(CoopsenseError):
            labels.edited(wrong, known)


def test_a_flood_of_strangers_pushes_out_neither_the_regular_nor_the_named(monkeypatch):
    monkeypatch.setattr(catalog_module, "MOST_EMITTERS", 150)
    catalog = Catalog()
    numbers(sent(0, center_hz=400e6), *(sent(n) for n in range(1, 4)), catalog=catalog)
    catalog.labels = Labels().edited(Edit(1, name="once"), [1])
    for n in range(500):
        hear(catalog, sent(10 + n, center_hz=500e6 + 1e6 * n), at=n)
    assert len(catalog.records) <= 150 and {1, 2, 502} <= catalog.records.keys()


def test_a_lasting_transmission_is_sorted_while_on_and_muting_it_ends_the_state():
    class Kept(Output):
        def decided(self, outcomes, events):
            told.extend(events)
            states.update(outcomes, events)

    told, states, decider = [], ChannelStates(), decider_for(Kept())
    epochs = epochs_of("#" * 90 + "." * 10, plan=channel_plan(1))
    decider.decide(epochs[:70])
    assert [event.emitter for event in told] == [None, 1]
    assert [*states.by_key.values()] == ["present"]
    decider.catalog.labels = Labels().edited(Edit(1, "pump", muted=True), [1])
    decider.decide(epochs[70:71])
    assert [*states.by_key.values()] == ["absent"]
    decider.decide(epochs[71:])
    assert (told[-1].state, told[-1].emitter_name, told[-1].flags) == ("ended", "pump", ["muted"])
    (pump,) = list_emitters(decider.catalog, with_muted=True)
    assert (pump.count, pump.duration_s, pump.share) == (1, 9, 0.9)


def test_python_lists_the_devices_in_samples():
    rng, time_s = np.random.default_rng(0), np.arange(300_000) / 50e3
    samples = rng.normal(size=len(time_s)) + 1j * rng.normal(size=len(time_s))
    for hz, period_s in ((10e3, 0.7), (-12e3, 1.1)):
        on = (time_s % period_s > period_s - 0.1) & (time_s < 5.9)
        samples += 2 * on * np.exp(2j * np.pi * hz * time_s)
    keywords = {"rate": 50e3, "center": 433.92e6, "epoch": "20ms", "pfa": 1e-4}
    result = coopsense.detect(samples, **keywords)
    assert result.emitters == coopsense.emitters(samples, **keywords)
    table = result.to_pandas("emitters")
    assert list(table["count"]) == [8, 5]
    assert list(table.period_s) == pytest.approx([0.7, 1.1], abs=0.01)
    assert {(e.emitter, e.center_hz > 433.92e6) for e in result.events} == {(1, True), (2, False)}


def test_what_may_be_noise_gets_a_number_only_when_it_comes_a_third_time():
    catalog, faint = Catalog(), {"levels": (-8, -9, -9), "flags": ["faint"]}
    events = [sent(at, **faint) for at in (0, 50, 120)]
    assert numbers(sent(0, 0.1, 434.2e6, **faint), *events, catalog=catalog) == [None] * 3 + [1]
    assert [each.count for each in list_emitters(catalog)] == [3]


def test_a_transmission_whose_start_was_missed_does_not_pass_for_a_shorter_kind():
    decider = decider_for()
    decider.decide(epochs_of("??###" + "." * 20 + "#" * 300 + "." * 9, plan=channel_plan(1)))
    assert [(e.count, e.duration_s) for e in list_emitters(decider.catalog)] == [(2, 30)]
