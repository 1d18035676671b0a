"""What is deleted, what never is, and what is not stored in the first place."""

import sqlite3
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from coopsense.fusion.history import recorder as recorder_module
from coopsense.fusion.history import thinning
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.history.store import Store
from support.outputs import (
    TEN_O_CLOCK,
    decider_for,
    epochs_of,
    history,
    history_json,
    record,
    recorder_for,
    snapshot_of,
)
from support.processes import wait_for

MANY = tuple(f"node-{number}" for number in range(30))
MONTH_S = 31 * 86_400


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "RETRY_S", 0.02)
    return tmp_path / "h.db"


def stored(path):
    return [each["epoch"] - TEN_O_CLOCK for each in history_json(path)]


def one(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchone()[0]


def summaries(path):
    return history_json(path, "--events"), history_json(path, "--occupancy")


def prune_fully(path, passed_s=0, **limits):
    causes = set()
    with closing(Store(path, Retention(**limits))) as store:
        store.uptime_s += passed_s
        while store.catch_up():
            pass
        while (pruned := store.prune(1 << 16)) and pruned.cause != "outgrown":
            causes.add(pruned.cause)
    return causes


@pytest.mark.parametrize("step_s", [MONTH_S, -MONTH_S])
@pytest.mark.parametrize("clocks", [["time"], ["time", "monotonic"]])
def test_no_step_of_the_clock_deletes_anything(path, monkeypatch, step_s, clocks):
    off_s, prunings, prune = [0], [], Store.prune
    clock = SimpleNamespace(time=time.time, monotonic=time.monotonic)
    for name in clocks:
        setattr(clock, name, lambda name=name: getattr(time, name)() + off_s[0])
    monkeypatch.setattr(recorder_module, "time", clock)
    monkeypatch.setattr(Store, "prune", lambda *given: prunings.append(1) or prune(*given))
    said, firsts = [], []

    def run(*offsets_s):
        off_s[0] = offsets_s[0]
        with closing(recorder_for(path, said.append)) as recorder:
            decider = decider_for(recorder)
            for off_s[0] in offsets_s:
                firsts.append(10 * off_s[0] + 20 * len(firsts))
                decider.decide(epochs_of("###.......", TEN_O_CLOCK + firsts[-1]))
                prunings.clear()
                wait_for(lambda: len(prunings) > 1)

    run(0)
    run(0, step_s, 0)
    run(step_s)
    run(0)
    assert stored(path) == [first + offset for first in firsts for offset in range(10)]
    assert len(history_json(path, "--events")) == 6
    assert not any("deleted" in line for line in said)


def test_the_size_limit_takes_the_oldest_detail_and_nothing_else(path):
    epochs, said = epochs_of("###......." * 80, nodes=MANY), []
    record(path, epochs, say=said.append, keep_bytes=250_000)
    kept = stored(path)
    assert kept == list(range(kept[0], 800)) and kept[0] > 400
    used = (one(path, "PRAGMA page_count") - one(path, "PRAGMA freelist_count")) * 4096
    assert 175_000 < used <= 250_000
    assert summaries(path) == summaries(record(path.with_name("whole.db"), epochs))
    assert len(summaries(path)[0]) == 80
    (notice,) = said
    assert "--history-size: deleted decisions and reports up to 2026-01-05T10:00" in notice
    (run,) = history_json(path, "--runs")
    assert (run["first_epoch"], run["detail_from"]) == (TEN_O_CLOCK, TEN_O_CLOCK + kept[0])


def test_transmissions_stay_even_if_they_alone_pass_the_size(path, monkeypatch):
    said = []
    with closing(recorder_for(path, said.append, keep_bytes=1000)) as recorder:
        decider_for(recorder).decide(epochs_of("###......." * 3))
        wait_for(lambda: any("raise the size" in line for line in said))
        assert len(history_json(path, "--events")) == 3
    assert history_json(path, "--occupancy")[0]["present"] == 9
    assert one(path, "SELECT count(*) FROM terms") == 0
    monkeypatch.setattr("coopsense.cli.history.say", said.append)
    assert history(path, "--events", "--pfa", 0.1) == ""
    assert "are gone for a part of this time" in said[-1]


def test_the_minute_that_a_kill_left_uncounted_is_counted_before_its_detail_goes(path):
    before = summaries(record(path, epochs_of("###.?.....", TEN_O_CLOCK - 2)))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM tallies WHERE id = 2")
    assert summaries(path) == before
    prune_fully(path, keep_bytes=0)
    assert summaries(path) == before and stored(path) == []


def test_a_selection_within_a_minute_is_exact_while_its_detail_is_kept(path):
    record(path, epochs_of("###." + "." * 596 + "#####."))
    late = ["--occupancy", "--from-epoch", TEN_O_CLOCK + 2]
    assert [(row["present"], row["absent"]) for row in history_json(path, *late)] == [(6, 598)]
    prune_fully(path, keep_bytes=0)
    assert [(row["present"], row["absent"]) for row in history_json(path, *late)] == [(5, 1)]


def test_age_counts_the_time_that_fusion_ran_and_takes_whole_runs_away(path):
    record(path, epochs_of("###."))
    record(path, epochs_of("###.", TEN_O_CLOCK + 10))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE tallies SET uptime_s = uptime_s + 7200 WHERE run = 2")
    assert prune_fully(path, keep_s=3600) == {"age"}
    assert stored(path) == [10, 11, 12, 13]
    assert len(history_json(path, "--events")) == len(history_json(path, "--runs")) == 1
    prune_fully(path, passed_s=3601, keep_s=3600)
    for table in ("runs", "events", "tallies", "terms", "packed_epochs", "packed_reports"):
        assert one(path, f"SELECT count(*) FROM {table}") == 0


def test_a_run_that_aged_away_while_idle_goes_on(path):
    said = []
    with closing(recorder_for(path, said.append, keep_s=0.05)) as recorder:
        decider = decider_for(recorder)
        decider.decide(epochs_of("###....."))
        wait_for(lambda: decider.observe(snapshot_of({})) or said)
        assert "--history-age: deleted everything up to 2026-01-05T10:00:00.700Z" in said[0]
        assert history(path, "--runs") == ""
        decider.decide(epochs_of("..", TEN_O_CLOCK + 8))
        wait_for(lambda: stored(path) == [8, 9])


@pytest.mark.parametrize("batch", [1, 256])
def test_detail_can_be_kept_around_transmissions_only(path, monkeypatch, batch):
    monkeypatch.setattr(thinning, "LONGEST_S", 3.0)
    epochs = epochs_of("." * 200 + "####" + "." * 96 + "#" * 200 + "." * 100 + "#" + "." * 50)
    with closing(recorder_for(path, thinned=True)) as recorder:
        decider = decider_for(recorder)
        for start in range(0, len(epochs), batch):
            decider.decide(epochs[start : start + batch])
    assert stored(path) == [*range(180, 224), *range(280, 330), *range(479, 520)]
    assert summaries(path) == summaries(record(path.with_name("whole.db"), epochs))
    assert history_json(path, "--events", "--pfa", 0.01)[0]["duration_s"] == 0.4
