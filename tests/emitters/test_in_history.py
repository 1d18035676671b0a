"""Emitters in a history: their numbers, the user's word on them, and selecting by them."""

import csv
import json
import sqlite3
from contextlib import closing

import click
import pytest
from click.testing import CliRunner

from coopsense.cli import emitters as emitters_command
from coopsense.common.errors import CoopsenseError
from coopsense.fusion.history.floors import read_floors
from coopsense.fusion.history.reader import open_history
from coopsense.fusion.history.selection import Selection
from coopsense.fusion.rule import Rule
from support.emitters import hear, sent
from support.outputs import (
    AWKWARD_NAME,
    TEN_O_CLOCK,
    channel_plan,
    decider_for,
    epochs_of,
    history,
    history_json,
    record,
    recorder_for,
)
from support.processes import wait_for
from support.released import RELEASE_0_2, unpack
from support.scene import ISM, mixed_epochs

BURST = "..###....."


def emitters(*arguments):
    options = {"standalone_mode": False, "catch_exceptions": False}
    return CliRunner().invoke(emitters_command.command, [*map(str, arguments)], **options).stdout


def listed(path, *flags):
    found = map(json.loads, emitters(path, "--json", *flags).splitlines())
    return [(each["emitter"], each["name"], each["count"]) for each in found]


def on_channel(count, second):
    return epochs_of(BURST, TEN_O_CLOCK + 10 * second, channel_plan(count))


@pytest.fixture
def path(tmp_path):
    """Emitter 1 at 433 MHz, twice, and 2 at 433.025 MHz, each from a start of its own."""
    for second, count in ((0, 1), (10, 2), (20, 1)):
        record(tmp_path / "h.db", on_channel(count, second))
    return tmp_path / "h.db"


def test_numbers_last_across_restarts_and_select_events(path):
    def chosen(*flags):
        return [(each["emitter"], each["emitter_name"]) for each in history_json(path, *flags)]

    assert listed(path) == [(1, None, 2), (2, None, 1)]
    assert chosen("--emitter=2") == chosen("--frequency=433.03M:5k") == [(2, None)]
    assert chosen("--emitter=2", "--pfa=1e-3") == [(2, None)]
    assert chosen("--emitter=1", "--frequency=433.025M") == []
    assert listed(path, "--merge=2,1", "--name=1=gate") == [(2, "gate", 3)]
    assert chosen("--emitter=1") == [(2, "gate")] * 3
    assert listed(path, "--split=2", "--mute=2", "--name=2=") == [(1, None, 2)]
    assert listed(path, "--all") == [(1, None, 2), (2, None, 1)]
    assert [each["flags"] for each in history_json(path, "--events")] == [[], ["muted"], []]


def test_a_name_stays_text(path):
    assert AWKWARD_NAME in emitters(path, "--name", f"1={AWKWARD_NAME}")
    assert next(csv.DictReader(emitters(path, "--csv").splitlines()))["name"] == f"'{AWKWARD_NAME}"
    assert AWKWARD_NAME in history(path, "--events")


@pytest.mark.parametrize(
    "wrong", ["--mute=9", "--name=1=a\x1b", "--name=gate", "--merge=1,1", "--mute=x"]
)
def test_one_wrong_flag_changes_nothing(path, wrong):
    with pytest.raises((CoopsenseError, click.BadParameter)):
        emitters(path, "--name=2=door", wrong)
    assert listed(path) == [(1, None, 2), (2, None, 1)]


def test_a_running_center_takes_up_a_name_and_keeps_it_in_a_file_begun_anew(path):
    with closing(recorder_for(path)) as recorder:
        decider = decider_for(recorder)
        emitters(path, "--name=2=door")
        wait_for(lambda: recorder.catalog.labels.names == {2: "door"})
        for file in path.parent.glob("h.db*"):
            file.unlink()
        decider.decide(on_channel(1, 30))
        decider.decide(on_channel(1, 31))
    assert listed(path) == [(1, None, 4), (2, "door", 1)]


def test_an_emitter_goes_with_the_age_limit_unless_named_and_its_number_is_not_reused(path):
    emitters(path, "--name=1=gate")
    with closing(recorder_for(path, keep_s=100)) as recorder:
        recorder.catalog.watched_s += 200
        decider_for(recorder).decide(epochs_of("..", TEN_O_CLOCK + 9000))
    record(path, on_channel(2, 1000))
    assert listed(path) == [(1, "gate", 2), (3, None, 1)]


@pytest.mark.parametrize("name", ["killed.db", "upgraded.db"])
def test_an_older_history_gets_the_same_numbers_whether_read_or_upgraded(tmp_path, name):
    old = unpack(RELEASE_0_2, tmp_path / "old") / name
    stored, known, events = old.read_bytes(), listed(old), history_json(old, "--events")
    assert len(known) > 1 and all(each["emitter"] for each in events)
    with pytest.raises(CoopsenseError, match="no emitter 99"):
        emitters(old, "--mute=99")
    assert old.read_bytes() == stored
    with open_history(old) as reader:
        assert read_floors(reader, reader.parts(Selection()))
    emitters(old, "--unmute=1")
    with closing(sqlite3.connect(old)) as database:
        assert database.execute("PRAGMA user_version").fetchall() == [(3,)]
    assert (listed(old), history_json(old, "--events")) == (known, events)


def test_occupancy_by_frequency_counts_shared_time_once_and_splits_it_by_the_hour(tmp_path):
    path, epochs = tmp_path / "h.db", mixed_epochs(range(3590, 3610), plans={"$roof^$": ISM})
    for closed in epochs:
        closed.reports["$roof^$"].noise_db = (-40.0,)
    events = [
        sent(3598, 4, 433.9e6, bandwidth_hz=8e3, occupied_bandwidth_hz=9e3),
        sent(3599, 4, 433.905e6, bandwidth_hz=18e3),
        sent(3605, 1, 434.2e6, flags=["image"]),
    ]
    with closing(recorder_for(path)) as recorder:
        recorder.decided(Rule().decide(epochs), [hear(recorder.catalog, e) for e in events])
    assert history_json(path, "--events")[0]["occupied_bandwidth_hz"] == 9e3
    rows = history_json(path, "--bin=10k", "--plot", tmp_path / "day.svg")
    assert [
        (r["hour"][11:13], r["center_hz"], r["occupancy"], r["transmissions"]) for r in rows
    ] == [
        ("10", 433.9e6, 0.2, 2),
        ("10", 433.91e6, 0.1, 1),
        ("11", 433.9e6, 0.3, 0),
        ("11", 433.91e6, 0.3, 0),
    ]
    assert "roof^" in (tmp_path / "day.svg").read_text()
    with open_history(path) as reader:
        floors = read_floors(reader, reader.parts(Selection()))
    assert [level for _, level in floors["$roof^$"]] == [-40, -40]
    with pytest.raises(CoopsenseError, match="wider --bin"):
        history(path, "--bin=1")
