"""Nothing that others do with a history loses it, and a damaged one is left alone."""

import os
import random
import shutil
import signal
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Plan
from coopsense.fusion.history import recorder as recorder_module
from coopsense.fusion.history.guard import Guard
from coopsense.fusion.history.store import Store
from support.network import next_decision, reporting, start_fusion
from support.outputs import (
    TEN_O_CLOCK,
    decider_for,
    epochs_of,
    fetch,
    history,
    history_json,
    record,
    recorder_for,
)
from support.processes import free_port, refusal, wait_for

PAGE = 4096


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "RETRY_S", 0.02)
    return tmp_path / "site.db"


def sqlite(path, command):
    """What the sqlite3 program prints. It is another process, so it sees our locks as they are."""
    program = shutil.which("sqlite3") or pytest.skip("sqlite3 is not installed")
    arguments = [program, "-cmd", ".timeout 10000", path, command]
    return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.strip()


@pytest.mark.parametrize("seed", range(3))
def test_no_printed_decision_is_lost_whatever_others_do_before_a_kill(path, processes, seed):
    port, copy = free_port(), path.with_name("copy.db")
    record(path, epochs_of("###....."))
    fusion, address = start_fusion(processes, "--history", path, "--http", f"127.0.0.1:{port}")

    def open_page():
        assert fetch(port, "/view").status == 200

    actions = 2 * [
        open_page,
        lambda: sqlite(path, "SELECT count(*) FROM decisions"),
        lambda: sqlite(path, f".backup {copy}"),
        lambda: sqlite(path, "VACUUM"),
        lambda: sqlite(path, "CREATE TABLE IF NOT EXISTS notes (x); INSERT INTO notes VALUES (1)"),
    ]
    random.Random(seed).shuffle(actions)
    with reporting(address, plan=Plan(True, 0.01)):
        for action in actions:
            next_decision(fusion)
            action()
        wait_for(lambda: '"problems":{}' in fetch(port, "/status").text)
        next_decision(fusion)
        fusion.stop(signal.SIGKILL)
    assert sqlite(path, "PRAGMA integrity_check") == sqlite(copy, "PRAGMA integrity_check") == "ok"
    printed = fusion.records()
    assert history_json(path, "--run", 2)[: len(printed)] == printed
    record(path, epochs_of("."))  # the kill has freed the file for the next center
    assert len(history_json(path, "--runs")) == 3


def test_a_second_center_is_refused_under_any_name_and_told_of_the_first(path):
    link = path.with_name("link.db")
    link.symlink_to(path)
    with closing(recorder_for(path)) as recorder:
        error = refusal("fusion", "--bind", "127.0.0.1:0", "--history", link)
        assert f"another fusion center (process {os.getpid()} on " in error
        path.with_name("site.db-lock").unlink()
        decider_for(recorder).decide(epochs_of(".."))
        wait_for(lambda: history_json(path))
        with pytest.raises(CoopsenseError, match="another fusion center"):
            recorder_for(path)
    assert len(history_json(path)) == 2


def spoil(path, name):
    overwrite(path, int(sqlite(path, f"SELECT rootpage FROM sqlite_master WHERE name = '{name}'")))


def overwrite(path, page):
    """From another process, which leaves our locks alone."""
    command = ["dd", f"of={path}", f"bs={PAGE}", f"seek={page - 1}", "conv=notrunc"]
    subprocess.run(command, input=b"\xff" * PAGE, capture_output=True, check=True)


def contents(path):
    return subprocess.run(["cat", path], capture_output=True, check=True).stdout


@pytest.mark.parametrize("harm", ["spectra", "events_by_time", "cut short"])
def test_a_damaged_file_is_not_written_and_the_advice_saves_it(path, harm):
    decisions = history_json(record(path, epochs_of("###....." * 30)))
    if harm == "cut short":
        os.truncate(path, path.stat().st_size - PAGE)
    else:
        spoil(path, harm)
    before, saved, old = contents(path), path.with_name("saved.db"), path.with_name("old.db")
    with closing(recorder_for(path)) as recorder:
        decider_for(recorder).decide(epochs_of("...", TEN_O_CLOCK + 900))
        assert "damaged" in recorder.trouble and f"history {path} --salvage" in recorder.trouble
        history(path, "--salvage", saved)
        path.rename(old)
        wait_for(lambda: recorder.trouble is None)
    assert len(history_json(path)) == 3 and contents(old) == before
    assert sqlite(saved, "PRAGMA integrity_check") == "ok"
    kept = history_json(saved)
    assert kept == decisions or (harm == "cut short" and kept and kept == decisions[: len(kept)])


def test_salvage_loses_only_the_rows_of_a_damaged_page(path):
    decisions = history_json(record(path, epochs_of("###....." * 60)))
    leaves = "SELECT pageno, ncell FROM dbstat WHERE name = 'packed_epochs' AND pagetype = 'leaf'"
    page, rows = map(int, sqlite(path, leaves).splitlines()[2].split("|"))
    overwrite(path, page)
    saved = path.with_name("saved.db")
    assert f"packed_epochs: {480 - rows} saved, the rest" in history(path, "--salvage", saved)
    kept = history_json(saved)
    assert len(kept) == 480 - rows and all(each in decisions for each in kept)
    assert len(history_json(saved, "--events")) == 60
    with pytest.raises(CoopsenseError, match="name a new file"):
        history(saved, "--salvage", path)


@pytest.mark.parametrize("finder", ["writer", "page"])
def test_damage_that_shows_in_use_ends_the_writing(path, finder):
    record(path, epochs_of("###....."))
    with closing(recorder_for(path)) as recorder:
        decider = decider_for(recorder)
        decider.decide(epochs_of("..", TEN_O_CLOCK + 50))
        wait_for(lambda: len(history_json(path)) == 10)
        spoil(path, "events_by_time")
        before = contents(path)
        sqlite(path, "CREATE TABLE notes (x)")  # which makes the writer read its pages anew
        if finder == "page":
            with pytest.raises(CoopsenseError, match="damaged"):
                history(path, "--events")
        else:
            decider.decide(epochs_of("###.....", TEN_O_CLOCK + 52))
        wait_for(lambda: "damaged" in (recorder.trouble or ""))
    assert contents(path) == before
    assert sqlite(path, "SELECT count(*) FROM packed_epochs") == "10"


def test_a_long_check_holds_up_no_decision_and_loses_none(path, monkeypatch):
    record(path, [])
    monkeypatch.setattr(recorder_module, "CHECKING_S", 0.01)
    done = threading.Event()
    monkeypatch.setattr(Guard, "_read_through", lambda _: done.wait(30))
    with closing(recorder_for(path)) as recorder:
        decider_for(recorder).decide(epochs_of("..."))
        assert "being checked" in recorder.trouble
        done.set()
        wait_for(lambda: recorder.trouble is None)
    assert len(history_json(path)) == 3


@pytest.mark.parametrize("chore", ["prune", "sync"])
def test_a_failing_chore_is_a_problem_until_it_works(path, monkeypatch, chore):
    def fail(*_):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = "SQLITE_IOERR_FSYNC"
        raise error

    monkeypatch.setattr(recorder_module, "_SYNC_S", 0)
    said = []
    with closing(recorder_for(path, said.append)) as recorder:
        with monkeypatch.context() as patch:
            patch.setattr(Store, chore, fail)
            decider_for(recorder).decide(epochs_of("..."))
            trouble = wait_for(lambda: recorder.trouble)
            assert trouble.startswith(f"cannot {chore} {path}: disk I/O error")
            assert len(history_json(path)) == 3
        wait_for(lambda: recorder.trouble is None)
    assert said == [trouble]
