"""Files of version 1: read as they are, and upgraded when fusion writes to them."""

import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from coopsense.fusion.history.archive import Archive
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.store import Store
from support.outputs import TEN_O_CLOCK, channel_plan, epochs_of, history_json, record
from support.released import RELEASE_0_1

# Each child is killed as it comes to a later statement than the child before, on its own copy.
KILLING = """
import os, shutil, signal, sys
from pathlib import Path
from coopsense.fusion.history import pruning, schema, store

original, connect = Path(sys.argv[1]), schema.connect
for fatal in range(1, 1000):
    copy = shutil.copy(original, original.with_name(f"{fatal}.killed"))
    if not os.fork():
        statements = []

        def count(statement):
            if not statement.startswith(("SELECT", "SAVEPOINT", "RELEASE")):
                statements.append(statement)
            if len(statements) == 3 * fatal:
                os.kill(os.getpid(), signal.SIGKILL)

        def watched(*given):
            database = connect(*given)
            database.execute("PRAGMA cache_size = 1")  # so that half-done work reaches the file
            database.set_trace_callback(count)
            return database

        schema.connect = watched
        opened = store.Store(Path(copy), pruning.Retention())
        while opened.catch_up():
            pass
        os._exit(0)
    status = os.wait()[1]
    print(status, flush=True)
    if not os.WIFSIGNALED(status):
        break
"""


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((RELEASE_0_1 / "history.sql").read_text())
    return path


def printed(path):
    forms = (["--per-node"], ["--events"], ["--occupancy"], ["--runs"])
    return [history_json(path, "--run", 1, *form) for form in forms]


def rows(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def upgrade(path, **limits):
    with closing(Store(path, Retention(**limits))) as store:
        while store.catch_up() or ((pruned := store.prune(1 << 20)) and pruned.through):
            pass


def test_reading_changes_nothing_and_new_fields_are_empty(old):
    before = old.read_bytes()
    (event,) = history_json(old, "--events")
    new = "center_hz", "bandwidth_hz", "emission", "name", "local_start", "local_end", "location"
    assert [event[name] for name in new] == [None] * 7 and event["heard_by"] == []
    assert [row["present"] for row in history_json(old, "--occupancy")] == [0, 3]
    (transmission,) = Archive(old).transmissions()
    assert transmission.events[0].peak_snr_db == {"a": 3.0, "b": 3.0}
    assert Archive(old).spectra(0, 2e9) == []
    assert old.read_bytes() == before


def test_an_upgraded_file_says_the_same_and_loses_only_detail_to_the_size_limit(old):
    before = printed(old)
    upgrade(old)
    assert rows(old, "PRAGMA user_version") == [(3,)] and printed(old) == before
    upgrade(old, keep_bytes=0)
    assert printed(old)[:3] == [[], *before[1:3]]


def test_sql_sees_both_versions_alike(old):
    views = {
        "reports": "*",
        "decisions": "run, epoch, channel, decision, statistic, round(threshold, 9), "
        "round(p_value, 9), nodes, missing, reason",
        "epochs": "run, epoch, time, absent, flags, reports",
    }
    before = {view: rows(old, f"SELECT {columns} FROM {view}") for view, columns in views.items()}
    record(old, epochs_of("###?", plan=channel_plan(2)))
    for view, columns in views.items():
        again = [(2, *row[1:]) for row in before[view]]
        assert rows(old, f"SELECT {columns} FROM {view}") == before[view] + again
    assert rows(old, "SELECT * FROM occupancy WHERE run = 2 AND channel = 1") == [
        (2, TEN_O_CLOCK, TEN_O_CLOCK + 3, "2026-01-05T10:00:00.000Z", 1, 3, 0, 1)
    ]


def test_the_upgrade_survives_kill_9_at_any_step(old):
    before = printed(old)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", KILLING, old]
    ends = subprocess.run(command, capture_output=True, check=True, env=environment, timeout=100)
    *killed, last = map(int, ends.stdout.split())
    assert len(killed) > 8 and set(killed) == {signal.SIGKILL} and last == 0
    for copy in old.parent.glob("*.killed"):
        assert printed(copy) == before
        upgrade(copy)
        assert printed(copy) == before
        assert rows(copy, "PRAGMA integrity_check") == [("ok",)]
        assert rows(copy, "SELECT sum(present) FROM occupancy") == [(3,)]
