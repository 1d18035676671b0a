"""Every format that release 0.2 stored or sent, read from the bytes that write_release.py kept.

What was decided must come out as it was. What is sensed anew is held only to the made-up truth.
"""

import json
import sqlite3
import tomllib
from contextlib import closing
from datetime import datetime

import msgspec
import numpy as np
import pytest
from upgrade import checks, made_up
from upgrade.checks import assert_keeps

import coopsense
from coopsense.cli import detect, emulate, fusion, node
from coopsense.cli.trial import flags_of
from coopsense.common.ledger import Ledger
from coopsense.common.places.local_map import distance_m
from coopsense.common.wire import messages
from coopsense.common.wire.report_log import LogReader, LogWriter
from coopsense.fusion.history.archive import Archive
from coopsense.lab.trials.plan import read_plan
from coopsense.node.peers.messages import decode_from_peer
from support.outputs import TEN_O_CLOCK, channel_plan, epochs_of, history_json, record
from support.processes import json_lines, wait_for
from support.released import RELEASE_0_2, unpack
from support.reports import make_report

NODES = ["mast", "roof", "shed"]
TUNING = {"rate": made_up.RATE_HZ, "center": made_up.CENTER_HZ}


@pytest.fixture
def old(tmp_path):
    return unpack(RELEASE_0_2, tmp_path / "old")


def live_signals(old):
    return json.loads((old / "live-signals.json").read_text())


def assert_are(events, signals, epoch_s):
    """One event for each signal, to within an epoch and a quarter of its width."""
    events = json.loads(msgspec.json.encode(events))
    for event in events:
        for edge in ("start", "end") if event["start_s"] is None else ():
            event[f"{edge}_s"] = datetime.fromisoformat(event[edge]).timestamp()
    events.sort(key=lambda event: event["start_s"])
    assert len(events) == len(signals), events
    for event, (start_s, end_s, center_hz, width_hz) in zip(events, signals, strict=True):
        assert event["start_s"] == pytest.approx(start_s, abs=epoch_s)
        assert event["state"] == ("ended" if end_s else "cut")
        assert not end_s or event["end_s"] == pytest.approx(end_s, abs=epoch_s)
        assert event["center_hz"] == pytest.approx(center_hz, abs=width_hz / 4)
        assert width_hz / 2 < event["bandwidth_hz"] < 2 * width_hz
        assert sorted(event["heard_by"]) == NODES


def test_logs_of_a_replay_give_their_decisions_and_the_signals(old):
    result = coopsense.detect([old / f"{name}.log" for name in NODES], pfa=1e-4)
    made = json_lines((old / "decisions.jsonl").read_text())
    assert_keeps(json.loads(msgspec.json.encode(result.decisions)), made)
    assert_are(result.events, made_up.SIGNALS, 0.05)
    assert all(event.location for event in result.events)


def test_live_logs_give_the_decisions_of_their_fusion_center_and_the_signals(old):
    result = coopsense.detect([old / f"live-{name}.log" for name in NODES], pfa=1e-4)
    again = {each.epoch: (each.decision, each.statistic) for each in result.decisions}
    made = json.loads((old / "killed-answers.json").read_text())["--per-node"]
    made = {row["epoch"]: (row["decision"], row["statistic"]) for row in made if row["nodes"] == 3}
    assert len(made) > 50 and made.items() <= again.items()
    assert_are(result.events, live_signals(old), 0.1)


def test_a_log_keeps_each_field_and_can_be_continued(old):
    path = old / "live-roof.log"
    written = json_lines(path.read_text())[1:]
    assert all(any(row.get(name) for row in written) for name in ("boxes", "spectrum", "position"))
    plan = LogReader(path, Ledger(pytest.fail)).plan
    with closing(LogWriter(path, pytest.fail)) as log:
        log.write([added := make_report("roof", written[-1]["epoch"] + 1, 1.0, plan)])
    [(*read, last)] = LogReader(path, Ledger(pytest.fail)).runs()
    assert last == added
    checks.assert_carries(json.loads(msgspec.json.encode(read)), written)


@pytest.mark.parametrize("name", ["killed", "upgraded"])
def test_a_history_says_what_it_said_also_after_fusion_has_added_to_it(old, name):
    """One is as kill -9 left it. The other was begun by 0.1, and has a run that is thinned."""
    path, answers = old / f"{name}.db", json.loads((old / f"{name}-answers.json").read_text())
    runs = [row["run"] for row in answers["--runs"]]

    def assert_unchanged():
        for question, then in answers.items():
            if question.startswith("--"):
                now = history_json(path, question, *(f"--run={run}" for run in runs))
            else:
                with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
                    database.row_factory = sqlite3.Row
                    now = [dict(row) for row in database.execute(question) if row["run"] in runs]
            if then:  # the minute in which fusion was killed has no counts until its next start
                assert_keeps(now, then, question)

    assert_unchanged()
    record(path, epochs_of("###.....", TEN_O_CLOCK + 36_000, channel_plan(2)))
    assert_unchanged()
    assert len(history_json(path, "--events")) == len(answers["--events"]) + 1


@pytest.mark.parametrize("continued", [False, True])
def test_a_history_holds_the_evidence_to_find_and_draw_its_signals_again(old, continued):
    for name in ("killed", "upgraded") if continued else ():
        record(old / f"{name}.db", [])
    signals = live_signals(old)
    for flags in ([], ["--pfa", 1e-6]):
        assert_are(history_json(old / "killed.db", "--events", *flags), signals, 0.1)
        replayed = history_json(old / "upgraded.db", "--events", "--run", 2, *flags)
        assert_are(replayed, made_up.SIGNALS, 0.05)
    archive = Archive(old / "killed.db")
    assert {each.node for each in archive.spectra(*archive.span())} == set(NODES)
    assert [sorted(each.positions) for each in archive.transmissions()] == [NODES] * 3


def samples_with_a_signal_at_first(_folder):
    return made_up.samples(20, 3, [(0, 1, 433.97e6, 20e3)])


def table_with_a_signal_at_first(folder):
    return made_up.write_table(folder / "table.csv", made_up.levels_db(20, 150, slice(50)))


def sweeps_with_a_signal_at_first(folder):
    levels = made_up.levels_db(20, (150, 64), np.s_[:50, 38:41])
    return made_up.write_sweeps(folder / "sweeps.csv", levels)


@pytest.mark.parametrize(
    ("name", "data", "flags", "center_hz"),
    [
        ("band", samples_with_a_signal_at_first, TUNING, 433.97e6),
        ("energy", samples_with_a_signal_at_first, TUNING | {"no_search": True}, None),
        ("channel", samples_with_a_signal_at_first, TUNING | {"channel": "433.97M:25k"}, None),
        ("sweep", sweeps_with_a_signal_at_first, {}, made_up.SWEEP_HZ[39]),
        ("table", table_with_a_signal_at_first, {"row_interval": 1}, None),
    ],
)
def test_a_noise_model_finds_what_is_on_at_the_upgrade(old, name, data, flags, center_hz):
    path = old / f"noise-{name}.json"
    for _ in ("as it was written", "as it was saved again"):
        result = coopsense.detect(data(old), noise_model=path, pfa=1e-6, **flags)
        assert any(f"noise loaded from {path}" in remark for remark in result.remarks)
        assert len(result.present) == 150  # a model keeps the epoch that it was learnt with
        assert result.present[:50].all() and not result.present[53:].any()
        (event,) = result.events
        assert event.first_epoch == 0 and 49 <= event.last_epoch <= 52
        assert not center_hz or event.center_hz == pytest.approx(center_hz, abs=15e3)


def test_a_survey_still_knows_the_gains_of_its_receivers(old):
    places, levels = made_up.walk(2, 40)
    table = made_up.write_rows(old / "later.csv", made_up.SITES, levels)

    def median_error_m(**known):
        found = coopsense.locate(table, **known)
        assert len(found) == len(places)
        return np.median(distance_m(np.array([(each.lat, each.lon) for each in found]), places))

    assert median_error_m(survey=old / "site.survey") < median_error_m(sites=old / "sites.csv") / 2


def test_keys(old):
    checks.assert_keys_work(
        old, tomllib.loads((old / "keys/fusion.public").read_text())["public_key"]
    )


@pytest.mark.parametrize(
    ("module", "arguments", "expected"),
    [
        (fusion, [], {"pfa": 0.001, "corroborate": 2, "hold_s": 0.3, "epoch_s": 0.2}),
        (fusion, [], {"history_detail": "transmissions", "events": True}),
        (node, ["--id=roof"], {"gain_db": 28, "bias_tee": True, "position": (40.76, -111.85)}),
        (node, ["--id=shed"], {"no_search": True, "lowest_floor": True, "carriers": True}),
        (detect, ["any.cu8"], {"pfa": 0.0001, "min_snr_db": 3, "epoch_s": 0.2, "rate_hz": None}),
        (emulate, [], {"receivers": 2, "snr_db": -3, "on_s": 2, "around": (40.764, -111.845)}),
    ],
)
def test_settings(old, module, arguments, expected):
    flags = checks.flags_from_settings(old, module, *arguments)
    assert_keeps(flags, expected)
    assert module is not fusion or flags["survey"] == old / "site.survey"


def test_a_trial_plan(old):
    plan = read_plan(old / "trial.toml", flags_of)
    assert (plan.schedule.on_s, plan.schedule.off_s, plan.claim.pd) == (1, 2, 0.9)
    assert plan.testbed.nodes == 3
    assert "--around=40.764,-111.845" in plan.testbed.arguments["emulate"]


def test_trial_data_give_the_report_that_they_gave(old):
    summary = checks.report_trial_again(old)
    assert (summary.nodes, summary.pd_measured) == (3, 1)


def test_wire_messages(old):
    sent = msgspec.msgpack.decode((old / "wire.msgpack").read_bytes())
    for way, decode, count in (
        ("to_fusion", messages.decode_to_fusion, 7),
        ("to_node", messages.decode_to_node, 6),
        ("to_peer", decode_from_peer, 2),
    ):
        now = [msgspec.msgpack.decode(messages.encode(decode(data))) for data in sent[way]]
        assert len(now) == count
        checks.assert_carries(now, list(map(msgspec.msgpack.decode, sent[way])))


def test_the_emulator_answers_each_request_as_it_did(old, processes):
    emulator = processes.start("emulate", *made_up.EMULATOR.split())
    checks.assert_answers_as_it_did(old, wait_for(emulator.records)[0]["control"])
