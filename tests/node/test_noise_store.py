import json

import numpy as np
import pytest
from sensing_cases import CHANNEL, as_blocks, make_sensor, narrow, white

from coopsense.common.errors import CoopsenseError
from coopsense.node import noise_store
from coopsense.node.noise_store import NoiseStore
from support.released import RELEASE_0_1

MODES = {"band": {}, "channel": {"channels": (CHANNEL,)}}


def run(path, samples, say=print, **options):
    store = NoiseStore(path, make_sensor(samples.shape[1], live=True, **options), say)
    return np.concatenate([scores.statistic for scores in store.run(as_blocks(samples))])


def signal_then_noise():
    rng = np.random.default_rng(2)
    samples = white(rng, 600)
    samples[:300] += narrow(rng, 300, CHANNEL)
    return samples


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "noise.json"
    run(path, white(np.random.default_rng(1), 200))
    return path


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_does_not_learn_a_running_transmitter(tmp_path, mode):
    path = tmp_path / "noise.json"
    run(path, white(np.random.default_rng(1), 200), calibrate=40, **MODES[mode])
    statistic = run(path, signal_then_noise(), calibrate=40, **MODES[mode])
    assert statistic[:300].min() > 16
    assert statistic[300:].mean() < 1


@pytest.mark.parametrize("mode", MODES)
def test_version_1_still_opens(tmp_path, mode):
    path = tmp_path / "noise.json"
    path.write_bytes((RELEASE_0_1 / f"noise-{mode}.json").read_bytes())
    statistic = run(path, signal_then_noise(), **MODES[mode])
    assert statistic[:300].min() > 16
    assert statistic[300:].mean() < 1


def test_it_is_on_disk_as_soon_as_it_is_learnt(tmp_path):
    path = tmp_path / "noise.json"
    store = NoiseStore(path, make_sensor(live=True, calibrate=10), print)
    there = [path.exists() for _ in store.run(as_blocks(signal_then_noise()[:12], 1))]
    assert there == [False] * 9 + [True] * 3


@pytest.mark.parametrize(
    ("epoch", "options", "words"),
    [(1024, {}, "window 64, and now it is 128"), (512, MODES["channel"], "channels none")],
)
def test_other_settings_are_refused_with_the_reason(saved, epoch, options, words):
    before = saved.read_bytes()
    with pytest.raises(CoopsenseError, match=words):
        run(saved, white(np.random.default_rng(1), 50, epoch=epoch), **options)
    assert saved.read_bytes() == before


def test_another_gain_is_refused(saved):
    sensor = make_sensor(live=True)
    sensor.info.settings["gain_db"] = 40.2
    with pytest.raises(
        CoopsenseError, match=r"^\S+ was learnt with gain_db none, and now it is 40\.2"
    ):
        NoiseStore(saved, sensor, print)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:-40], "not a whole noise model"),
        (lambda text: "my notes", "not a whole noise model"),
        (lambda text: text.replace('"version":3', '"version":4'), "newer"),
        (lambda text: text.replace('"spread":', '"spread":-'), "spread"),
        (lambda text: text.replace('"psd":[', '"psd":[1,'), "do not match"),
    ],
)
def test_a_spoilt_file_is_refused_and_kept(saved, spoil, words):
    saved.write_text(text := spoil(saved.read_text()))
    with pytest.raises(CoopsenseError, match=words):
        run(saved, signal_then_noise())
    assert saved.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_it_again(saved, encoding):
    saved.write_text(json.dumps(json.loads(saved.read_text()), indent=2), encoding)
    assert run(saved, signal_then_noise())[0] > 16


def test_a_frozen_model_is_only_read(saved):
    before = saved.stat().st_ino
    run(saved, signal_then_noise(), freeze_noise=True)
    assert saved.stat().st_ino == before


def test_a_full_disk_is_told_once_and_stops_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(noise_store, "replace_file", fail)
    monkeypatch.setattr(noise_store, "_SAVE_INTERVAL_S", 0)
    said = []
    store = NoiseStore(tmp_path / "noise.json", make_sensor(live=True), said.append)
    results = store.run(as_blocks(signal_then_noise(), 1))
    assert [next(results).epochs[0] for _ in range(50)] == list(range(50))
    results.close()
    assert len(said) == 1
    assert "No space" in said[0]
