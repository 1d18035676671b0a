import csv
import io
import re
import time
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

import click
import numpy as np
import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Plan
from coopsense.fusion.decider import Decider
from coopsense.fusion.events.options import EventOptions
from coopsense.fusion.history.selection import parse_moment
from coopsense.fusion.outputs.console import Console, ConsoleOptions
from coopsense.fusion.rule import Rule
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
from support.reports import RECORDED, close_epoch, null_statistics

RULE = Rule(pfa=0.05, min_nodes=2)


def untidy_epochs():
    """Three channels, with weak and strong bursts, lost reports and unknown values."""
    values, rng = null_statistics(1, (200, 4, 3)), np.random.default_rng(2)
    values[20:30, :, 0] += 3
    values[25:60, :, 2] += 40
    values[190:, :, 1] += 40
    for offset, by_node in enumerate(values.tolist()):
        named = dict(zip(["a", "dach-süd", AWKWARD_NAME, "z"], by_node, strict=True))
        absent = sorted(name for name in named if rng.random() < 0.2 or offset == 100)
        statistics = {
            name: [None if rng.random() < 0.1 else value for value in row]
            for name, row in named.items()
            if name not in absent
        }
        yield close_epoch(
            TEN_O_CLOCK + offset,
            statistics,
            absent,
            channel_plan(3),
            snr_db=(rng.normal(), None, rng.normal()),
            flags=("clipping",) * (offset % 7 == 0),
            clipping=0.25,
        )


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "odd name?#%.db"
    return record(path, untidy_epochs(), rule=RULE)


def printed(rule, options, events=None):
    stream = io.StringIO()
    decider = Decider(rule, events or EventOptions(), [Console(stream, options)])
    decider.decide_all(untidy_epochs())
    decider.finish()
    assert stream.getvalue()
    return stream.getvalue()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], ConsoleOptions()),
        (["--json"], ConsoleOptions(as_json=True)),
        (["--json", "--per-node"], ConsoleOptions(as_json=True, per_node=True)),
        (["--json", "--events"], ConsoleOptions(as_json=True, events=True)),
    ],
)
def test_it_prints_what_fusion_did_or_would_have(untidy, flags, options):
    assert history(untidy, *flags) == printed(RULE, options)
    stricter = printed(Rule(pfa=1e-6, min_nodes=2), options)
    again = history(untidy, *flags, "--pfa", 1e-6)
    unnumbered = partial(re.sub, r'"emitter":\w+', "")  # the history's numbers are its own
    assert unnumbered(again) == unnumbered(stricter) != unnumbered(printed(RULE, options))


def test_the_other_settings_can_be_changed_too(untidy):
    lines, events = ConsoleOptions(as_json=True), ConsoleOptions(events=True)
    again = history(untidy, "--json", "--min-nodes", 1, "--corroborate", 3)
    assert again == printed(Rule(0.05, 1, 3), lines)
    again = history(untidy, "--events", "--min-duration", 0, "--hold", 0)
    assert again == printed(RULE, events, EventOptions(0, 0)) != printed(RULE, events)


@pytest.mark.parametrize(
    "flags", [[], ["--per-node"], ["--events"], ["--pfa", 0.3], ["--occupancy"]]
)
@pytest.mark.parametrize("channel", ["433.05M:25k", "433050000:25000", "433.06M"])
def test_selecting_a_channel(untidy, flags, channel):
    wanted = [each for each in history_json(untidy, *flags) if each["channel"] == "433.05M:25k"]
    assert history_json(untidy, *flags, "--channel", channel) == wanted != []


def test_an_unknown_channel_is_named(untidy):
    with pytest.raises(CoopsenseError, match=r"no such channel.*433M:25k"):
        history(untidy, "--channel", "868M")


def test_selecting_by_time_epoch_and_decision(tmp_path):
    path = record(tmp_path / "h.db", epochs_of("..####.....###......"))

    def offsets(*flags, key="epoch"):
        return [each[key] - TEN_O_CLOCK for each in history_json(path, *flags)]

    window = ["--since", "2026-01-05T10:00:00.300Z", "--until", "2026-01-05 11:00:00.6+01:00"]
    assert offsets(*window) == [3, 4, 5]
    assert offsets(*window, "--events", key="first_epoch") == [2]
    assert offsets("--from-epoch", TEN_O_CLOCK + 7, "--to-epoch", TEN_O_CLOCK + 8) == [7, 8]
    assert offsets("--only", "present") == [2, 3, 4, 5, 11, 12, 13]
    assert offsets("--since", "2026-01-06") == []


def test_times_are_utc_in_any_zone(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        read = parse_moment("2026-01-05t10:00", 0)
    time.tzset()
    assert read == datetime(2026, 1, 5, 10, tzinfo=UTC).timestamp()
    assert parse_moment("2h", 10_000) == 2800
    for text in ("2026", "05/01/2026", "", "yesterday"):
        with pytest.raises(CoopsenseError, match="not a time"):
            parse_moment(text, 0)


def test_occupancy_splits_hours_adds_runs_and_leaves_out_the_unknown(tmp_path):
    path = record(tmp_path / "h.db", epochs_of("....####??......", TEN_O_CLOCK - 6))
    record(path, epochs_of("###.....", TEN_O_CLOCK + 100))
    record(path, epochs_of("??", TEN_O_CLOCK + 36_000 * 1000))
    fields = ("hour", "present", "absent", "unknown", "occupancy", "observed_s", "transmissions")
    rows = history_json(path, "--occupancy")
    assert [tuple(row[field] for field in fields) for row in rows] == [
        ("2026-01-05T09:00:00.000Z", 2, 4, 0, 2 / 6, 0.6, 1),
        ("2026-01-05T10:00:00.000Z", 5, 11, 2, 5 / 16, 1.6, 1),
        ("2026-02-16T02:00:00.000Z", 0, 0, 2, None, 0.0, 0),
    ]
    assert history_json(path, "--occupancy", "--pfa", 0.01) == rows
    assert {row["present"] for row in history_json(path, "--occupancy", "--pfa", 1e-9)} == {0}
    assert "31.25%" in history(path, "--occupancy")


def test_several_runs_keep_their_own_rule_and_plan(tmp_path):
    path = record(tmp_path / "h.db", epochs_of("###.", 0, RECORDED))
    record(path, epochs_of("##", 0, Plan(False, None)), rule=Rule(pfa=0.2))
    # Within one process: the clock is set back, then the plan changes during a transmission.
    record(path, epochs_of("..") + epochs_of("####") + epochs_of("#", plan=channel_plan(2)))
    runs = history_json(path, "--runs")
    assert [(run["mode"], run["pfa"], len(run["channels"])) for run in runs] == [
        ("replay", 0.01, 1),
        ("replay", 0.2, 1),
        ("live", 0.01, 1),
        ("live", 0.01, 1),
        ("live", 0.01, 2),
    ]
    assert len(history(path, "--runs").splitlines()) == 5
    assert [each["epoch"] for each in history_json(path, "--run", 2)] == [0, 1]
    assert [each["state"] for each in history_json(path, "--run", 4, "--events")] == ["cut"]
    assert len(history_json(path, "--since", "2026-01-01")) == 8
    untimed = [row for row in history_json(path, "--occupancy") if row["hour"] is None]
    assert [(row["run"], row["occupancy"]) for row in untimed] == [(1, 0.75), (2, 1.0)]


def test_a_transmission_whose_end_is_not_stored_reaches_to_the_last_epoch(tmp_path):
    with closing(recorder_for(tmp_path / "h.db")) as recorder:
        decider_for(recorder).decide(epochs_of("..#########", plan=channel_plan(2)))
        (event,) = history_json(tmp_path / "h.db", "--events", "--from-epoch", TEN_O_CLOCK + 8)
    assert (event["channel"], event["duration_s"], event["state"]) == ("433.025M:25k", 0.9, "cut")


@pytest.mark.parametrize("flags", [[], ["--events"], ["--occupancy"], ["--runs"]])
def test_csv_has_the_fields_and_numbers_of_the_json(untidy, flags):
    rows = list(csv.DictReader(io.StringIO(history(untidy, "--csv", *flags))))
    for row, line in zip(rows, history_json(untidy, *flags), strict=True):
        assert list(row) == list(line)
        for field, value in line.items():
            if not isinstance(value, list | dict):
                assert row[field] == ("" if value is None else str(value))


def test_names_in_csv_are_never_formulas(tmp_path):
    names = ("+1", "-1", " =1", AWKWARD_NAME, "@x", "plain, too")
    path = record(tmp_path / "h.db", epochs_of("#?", nodes=names))
    rows = list(csv.DictReader(io.StringIO(history(path, "--csv", "--per-node"))))
    assert {row["node"] for row in rows} == {"", "plain, too", *(f"'{name}" for name in names[:5])}
    assert (rows[0]["noise_db"], rows[0]["node_statistic"]) == ("-40.0", "9.0")
    assert rows[-1]["missing"].startswith('["+1"')


@pytest.mark.parametrize(
    "flags",
    ["--json --csv", "--events --occupancy", "--per-node", "--since 1h --until 2h"],
)
def test_flags_that_contradict_are_refused(untidy, flags):
    with pytest.raises(click.UsageError):
        history(untidy, *flags.split())
