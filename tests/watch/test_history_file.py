import sqlite3
import threading
from contextlib import closing

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.fusion.history import recorder as recorder_module
from coopsense.fusion.history.store import Store
from coopsense.fusion.outputs.base import Output
from support.outputs import (
    TEN_O_CLOCK,
    decider_for,
    epochs_of,
    history,
    history_json,
    record,
    recorder_for,
)
from support.processes import wait_for
from support.released import RELEASE_0_1

MANY = tuple(f"node-{number}" for number in range(100))


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "RETRY_S", 0.02)
    return tmp_path / "h.db"


def sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def stored(path):
    return [each["epoch"] - TEN_O_CLOCK for each in history_json(path)]


def test_version_1_opens_for_ever(path):
    sql(path, (RELEASE_0_1 / "history.sql").read_text())
    record(path, epochs_of("..", TEN_O_CLOCK + 50))
    report = {"statistic": 9.0, "snr_db": 3.0, "noise_db": -40.0, "clipping": None, "flags": []}
    assert history_json(path, "--per-node")[1] == {
        "epoch": TEN_O_CLOCK,
        "time": "2026-01-05T10:00:00.000Z",
        "channel": "433.025M:25k",
        "decision": "present",
        "statistic": 18.0,
        "threshold": pytest.approx(7.2895, abs=1e-4),
        "p_value": pytest.approx(4.19e-05, rel=1e-2),
        "nodes": 2,
        "missing": [],
        "offset_s": None,
        "reason": None,
        "flags": [],
        "name": None,
        "band": None,
        "local_time": None,
        "reports": {"a": report, "b": report},
    }
    assert [each["duration_s"] for each in history_json(path, "--events")] == [0.3]
    assert history_json(path, "--only", "present", "--pfa", 1e-6) == []
    assert [run["run"] for run in history_json(path, "--runs")] == [1, 2]


def test_sql_sees_each_report_as_a_row(path):
    record(path, epochs_of("#", nodes=["a"]))
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT node, channel, statistic, snr_db, noise_db FROM reports")
        assert rows.fetchall() == [("a", 0, 9.0, 3.0, -40.0)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("notes\n"), "not a coopsense history"),
        (lambda path: sql(path, "PRAGMA journal_mode=WAL; CREATE TABLE t (x)"), "not a coopsense"),
        (lambda path: sql(record(path, []), "PRAGMA user_version = 4"), "version 4.*upgrade"),
    ],
)
def test_a_file_that_is_not_ours_is_not_touched(path, make, message):
    make(path)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    for use in (recorder_for, history):
        with pytest.raises(CoopsenseError, match=message):
            use(path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def test_missing_empty_and_damaged_files(path):
    with pytest.raises(CoopsenseError, match="does not exist"):
        history(path)
    path.touch()
    assert history(path) == ""
    record(path, epochs_of("." * 200))
    assert list(path.parent.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(CoopsenseError, match="damaged"):
        history(path)


def test_garbled_detail_is_named_and_does_not_stop_the_limits(path):
    sql(record(path, epochs_of("###.....")), "DELETE FROM terms; DELETE FROM tallies")
    with pytest.raises(CoopsenseError, match=r"damaged.*garbled"):
        history(path)
    with closing(recorder_for(path, [].append, keep_bytes=0)):
        wait_for(lambda: history_json(path, "--runs")[0]["detail_from"] is None)
    assert len(history_json(path, "--events")) == 1


def test_a_decision_is_stored_before_the_next_output_sees_it(path, monkeypatch):
    monkeypatch.setattr(recorder_module, "PATIENCE_S", 30)
    seen = []

    class Next(Output):
        def decided(self, outcomes, events):
            seen.append(stored(path))

    with closing(recorder_for(path)) as recorder:
        decider = decider_for(recorder, Next())
        for closed in epochs_of("..."):
            decider.decide([closed])
    assert seen == [[0], [0, 1], [0, 1, 2]]


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_lock_is_reported_and_loses_nothing(path, from_the_start):
    record(path, [])
    said, other = [], sqlite3.connect(path, isolation_level=None)
    if from_the_start:
        other.execute("BEGIN EXCLUSIVE")
    with closing(recorder_for(path, said.append)) as recorder:
        if not from_the_start:
            other.execute("BEGIN EXCLUSIVE")
        decider = decider_for(recorder)
        for closed in epochs_of("." * 50):
            decider.decide([closed])
        wait_for(lambda: "locked" in recorder.trouble)
        other.close()
        wait_for(lambda: recorder.trouble is None)
    assert stored(path) == list(range(50))
    assert "Detection goes on" in said[0] and "none is lost" in said[-1]


def test_a_full_disk_costs_only_what_memory_cannot_hold(path, monkeypatch):
    monkeypatch.setattr(recorder_module, "MOST_QUEUED_BYTES", 50_000)
    write, room = Store.write, {"pages": 1}

    def limited(store, batches):
        store._database.execute(f"PRAGMA max_page_count = {room['pages']}")
        write(store, batches)

    monkeypatch.setattr(Store, "write", limited)
    said = []
    with closing(recorder_for(path, said.append)) as recorder:
        decider = decider_for(recorder)
        for closed in epochs_of("###......." * 6, nodes=MANY):
            decider.decide([closed])
        wait_for(lambda: "the disk is full" in recorder.trouble)
        room["pages"] = 100_000
        wait_for(lambda: recorder.trouble is None)
    kept = stored(path)
    assert 59 in kept and len(kept) < 60
    assert f"it lacks {60 - len(kept)} decisions" in said[-1]
    assert [event["duration_s"] for event in history_json(path, "--events")] == [0.3] * 6
    assert [(row["present"], row["absent"]) for row in history_json(path, "--occupancy")] == [
        (18, 42)
    ]


def test_events_that_memory_cannot_hold_are_counted_and_none_is_left_open(path, monkeypatch):
    monkeypatch.setattr(recorder_module, "MOST_QUEUED_BYTES", 6000)
    said = []
    with closing(recorder_for(path, said.append)) as recorder:
        with closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("BEGIN EXCLUSIVE")
            monkeypatch.setattr(recorder_module, "RETRY_S", 0.3)
            decider = decider_for(recorder)
            for closed in epochs_of("###......." * 20):
                decider.decide([closed])
        wait_for(lambda: "again" in said[-1])
    events = history_json(path, "--events")
    assert {(event["state"], event["duration_s"]) for event in events} == {("ended", 0.3)}
    assert f"decisions and {20 - len(events)} events" in said[-1]


def test_a_disk_that_hangs_does_not_hold_up_decisions(path, monkeypatch):
    monkeypatch.setattr(recorder_module, "PATIENCE_S", 0.01)
    write, awake = Store.write, threading.Event()
    monkeypatch.setattr(Store, "write", lambda *given: awake.wait(60) and write(*given))
    with closing(recorder_for(path)) as recorder:
        decider = decider_for(recorder)
        for closed in epochs_of("." * 20):
            decider.decide([closed])
        assert "does not keep up" in recorder.trouble
        assert stored(path) == []
        awake.set()
    assert stored(path) == list(range(20))


def test_a_file_that_is_moved_keeps_its_data_and_a_new_one_begins(path):
    old, epochs = path.with_name("old.db"), epochs_of("....")
    with closing(recorder_for(path)) as recorder:
        decider = decider_for(recorder)
        decider.decide(epochs[:2])
        wait_for(lambda: stored(path) == [0, 1])
        path.rename(old)
        decider.decide(epochs[2:])
    assert (stored(old), stored(path)) == ([0, 1], [2, 3])
