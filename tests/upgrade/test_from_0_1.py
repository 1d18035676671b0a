"""Every format that release 0.1 stored or sent, read from the bytes that it wrote."""

import json
import sqlite3
from contextlib import closing

import msgspec
import numpy as np
import pytest
from sensing_cases import CHANNEL, narrow, white
from upgrade import checks
from upgrade.checks import assert_keeps

import coopsense
from coopsense.cli import emulate, fusion, node
from coopsense.cli.trial import flags_of
from coopsense.common.channels import Channel
from coopsense.common.wire import messages
from coopsense.common.wire.consensus import Share
from coopsense.lab.emulator import protocol
from coopsense.lab.emulator.server import Emulator, EmulatorOptions
from coopsense.lab.emulator.transmitter import Keying
from coopsense.lab.trials.plan import read_plan
from coopsense.node.peers.messages import LinkState, decode_from_peer
from support.outputs import TEN_O_CLOCK, channel_plan, epochs_of, history_json, record
from support.processes import json_lines
from support.released import RELEASE_0_1, unpack


@pytest.fixture
def old(tmp_path):
    return unpack(RELEASE_0_1, tmp_path / "old")


def test_report_logs_give_the_decisions_that_their_fusion_center_made(old):
    result = coopsense.detect([old / "roof.log", old / "shed.log"])
    made = json_lines((old / "decisions.jsonl").read_text())
    assert_keeps(json.loads(msgspec.json.encode(result.decisions)), made)
    (event,) = result.events
    assert (event.channel, event.start_s, event.end_s) == ("433.97M:25k", 0.04, 0.08)
    assert event.peak_snr_db == {"roof": 4.2, "shed": 4.52}


def test_keys(old):
    checks.assert_keys_work(old, "HMp%TGW^Q[jr/kD&GuFc3Uv{IrES].loCfc-.wHf")


@pytest.mark.parametrize(
    ("module", "arguments", "expected"),
    [
        (fusion, [], {"pfa": 0.001, "min_nodes": 2, "epoch_s": 0.2, "events": True}),
        (node, ["--id=roof"], {"gain_db": 28, "ppm": -3, "bias_tee": True, "rate_hz": 1.024e6}),
        (node, ["--id=shed"], {"center_hz": 433.8e6, "bias_tee": False, "epoch_s": 0.2}),
        (emulate, [], {"receivers": 2, "snr_db": -3, "on_s": 2, "off_s": 8, "width_hz": 25e3}),
    ],
)
def test_settings(old, module, arguments, expected):
    flags = checks.flags_from_settings(old, module, *arguments)
    assert_keeps(flags, expected)
    assert module is emulate or flags["keys"] == old / "keys"


def samples_with_a_signal_at_first():
    rng = np.random.default_rng(2)
    samples = white(rng, 150)
    samples[:50] += narrow(rng, 50, CHANNEL)
    return samples.ravel()


def powers_with_a_signal_at_first():
    return 1e-3 * np.random.default_rng(2).gamma(200, 1 / 200, 1500) * np.repeat([2, 1, 1], 500)


@pytest.mark.parametrize(
    ("name", "data", "flags", "epochs"),
    [
        ("band", samples_with_a_signal_at_first, {"window": 64, "windows": 8}, 150),
        (
            "channel",
            samples_with_a_signal_at_first,
            {"window": 64, "windows": 8, "channel": "50k:31.25k"},
            150,
        ),
        # These two were learnt with the default epoch, which is another now.
        ("recording", samples_with_a_signal_at_first, {"center": 433.92e6}, 154),
        ("table", powers_with_a_signal_at_first, {"row_interval": 0.1}, 150),
    ],
)
def test_a_noise_model_finds_what_is_on_at_the_upgrade(old, name, data, flags, epochs):
    path = old / f"noise-{name}.json"
    flags = flags if name == "table" else {"rate": 250e3, **flags}
    for as_written in (True, False):
        assert (json.loads(path.read_text())["version"] == 1) == as_written
        result = coopsense.detect(data(), noise_model=path, pfa=1e-6, **flags)
        assert f"noise loaded from {path}" in result.remarks
        assert len(result.present) in (epochs, epochs + 1)  # the last samples may be padded
        assert result.present[: epochs // 3].all() and not result.present[epochs // 3 + 1 :].any()


def test_a_history_says_the_same_after_fusion_has_added_to_it(old):
    path = old / "history.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((old / "history.sql").read_text())
    decisions = history_json(path, "--per-node")
    assert [row["statistic"] for row in decisions] == [1, 18] * 3 + [None] * 2
    assert (decisions[1]["reports"]["a"]["noise_db"], decisions[6]["missing"]) == (-40, ["a", "b"])
    (event,) = history_json(path, "--events")
    assert (event["channel"], event["end"]) == ("433.025M:25k", "2026-01-05T10:00:00.300Z")
    record(path, epochs_of("..", TEN_O_CLOCK + 50, channel_plan(2)))
    assert history_json(path, "--per-node")[:-4] == decisions
    assert history_json(path, "--events") == [event]


def test_a_trial_plan(old):
    plan = read_plan(old / "trial.toml", flags_of)
    assert (plan.schedule.on_s, plan.schedule.off_s, plan.schedule.guard_s) == (0.5, 1, 0.1)
    assert (plan.title, plan.claim.pd, plan.testbed.nodes) == ("Two emulated dongles", 0.9, 2)
    assert "--channel=433.96M:40k" in plan.testbed.arguments["node"]


def test_trial_data_give_the_report_that_they_gave(old):
    summary = checks.report_trial_again(old)
    assert (summary.epochs.silent, summary.false_alarms, summary.pd_measured) == (31, 0, 1)


def test_wire_messages(old):
    sent = msgspec.msgpack.decode((old / "wire.msgpack").read_bytes())
    plan = messages.Plan(True, 0.1, (Channel(433.92e6, 25e3),))
    ten, roof = TEN_O_CLOCK / 10, (1, "roof", 7)
    recording = messages.Recording(250e3, 500_000, ten)
    measured = (9.5,), (3.0,), (-40.0,), 0.25, ("clipping",), 2
    assert [messages.decode_to_fusion(data) for data in sent[:5]] == [
        messages.Report(*roof, 3, TEN_O_CLOCK, ten + 0.125, plan, *measured),
        messages.Status(*roof, ten + 0.5, messages.Plan(True, 0.1), "unplugged"),
        messages.Offer(*roof, recording),
        messages.Leave(*roof, 4),
        messages.Ping(1),
    ]
    assert [messages.decode_to_node(data) for data in sent[5:10]] == [
        messages.Welcome(1, ten),
        messages.Refusal(1, "clock", "its clock is 2 s ahead"),
        messages.Start(1, (recording,)),
        messages.Credit(1, 512),
        messages.Done(1),
    ]
    beacon, partial = map(decode_from_peer, sent[10:])
    assert (beacon.plan, beacon.states) == (plan, (LinkState("roof", 7, 2, ("shed",)),))
    assert partial.epoch == TEN_O_CLOCK
    assert partial.share() == Share((12.5,), (0b101,), frozenset({"clipping"}), False, {})


def test_the_emulator_answers_each_request_as_it_did(old):
    requests = (old / "emulator-requests.jsonl").read_bytes().splitlines(keepends=True)
    replies = json_lines((old / "emulator-replies.jsonl").read_text())
    assert [protocol.decode_request(line) for line in requests[6:]] == [
        protocol.Stall(5, receiver=0),
        protocol.Delay(0.25),
        protocol.Unplug(3, receiver=1),
        protocol.Lose(1000),
        protocol.Gain(-4),
    ]
    assert msgspec.convert(replies[-1], protocol.State).cycle_s == (2, 8)
    options = EmulatorOptions(Keying(snr_db=-5), 433.96e6, 40e3, receivers=2)
    with Emulator(options) as emulator:
        checks.assert_answers_as_it_did(old, emulator.state().control)
