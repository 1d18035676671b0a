"""Every row of a table reaches the decisions, at its own time."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coopsense.common.ledger import Ledger
from coopsense.node.layout import EpochOptions, choose_layout, describe_recording
from coopsense.node.pipeline import PipelineOptions
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.files.options import FileOptions
from coopsense.offline.nodes import OfflineNodes
from support.files import Opened, refused, write

START = datetime(2026, 1, 25, 10)
TEN = START.replace(tzinfo=UTC).timestamp()
LEVELS = np.random.default_rng(1).normal(-80, 1, 400).round(3)


def lines(seconds, pattern="{t},{v}", levels=LEVELS):
    return [
        pattern.format(t=START + timedelta(seconds=float(s)), v=v) + "\n"
        for s, v in zip(seconds, levels, strict=False)
    ]


@pytest.fixture
def nodes(tmp_path):
    def opened(*tables, **epochs):
        paths = [str(write(tmp_path / f"{n}.csv", "".join(t))) for n, t in enumerate(tables)]
        options = PipelineOptions(EpochOptions(**epochs), SensingOptions())
        return OfflineNodes(paths, FileOptions(), options, Ledger(print), print)

    return opened


def offsets(closed):
    return [each.timeline.offset_s(each.epoch) for each in closed]


def decibels(nodes):
    return 10 * np.log10(nodes.schedule.power())


@pytest.mark.parametrize("rows", [50, 400])
def test_rows_at_random_times_are_each_an_epoch_at_their_own_time(nodes, rows):
    seconds = np.random.default_rng(2).exponential(3, rows).cumsum().round(3)
    seconds[30:] += 200 * 86400
    found = nodes(lines(seconds, "{t}Z,{v}"))
    closed = list(found.epochs())
    times = [each.timeline.unix_time(each.epoch) for each in closed]
    assert_allclose(times, TEN + seconds, rtol=0, atol=1e-5)
    assert_allclose(decibels(found)[:, 0], LEVELS[:rows])
    assert (np.diff([each.epoch for each in closed]) == 1).mean() > 0.95


def test_a_pause_skips_epoch_numbers_and_the_row_before_it_ends(nodes):
    seconds = np.arange(60) % 10 * 2 + np.arange(60) // 10 * 5000
    found = nodes(lines(seconds))
    closed = list(found.epochs())
    assert offsets(closed) == list(seconds)
    assert [each.epoch for each in closed] == list(seconds // 2)
    assert (found.timeline.offset_s(10), found.timeline.local_time(2500)) == (20, TEN + 5000)


def test_a_few_lost_rows_are_listed(nodes):
    closed = list(nodes(lines(np.delete(np.arange(90), range(20, 50)))).epochs())
    assert offsets(closed) == list(range(90))
    assert [each.epoch for each in closed if each.absent] == list(range(20, 50))
    found = nodes(lines(np.delete(np.arange(90), range(20, 43))), windows=10)
    assert offsets(found.epochs()) == list(range(0, 90, 10))


def test_a_slower_stretch_is_no_pause(nodes):
    seconds = [*range(100), *range(100, 400, 10)]
    closed = list(nodes(lines(seconds)).epochs())
    assert ([each.epoch for each in closed], offsets(closed)) == (list(range(130)), seconds)


STAMPS = np.cumsum([0, *[13, 14, 250, 15, 13, 47] * 5])


def test_rows_that_share_a_stamp_stay_within_its_second(nodes):
    closed = list(nodes(lines(STAMPS.repeat(10))).epochs())
    assert_allclose(offsets(closed), (STAMPS[:, None] + np.arange(10) / 10).ravel())
    assert (np.diff([each.epoch for each in closed]) > 1).sum() == 10


def test_batches_fuse_by_their_stamps_and_each_session_starts_an_epoch(nodes):
    tables = lines(STAMPS[1:].repeat(10)), lines(STAMPS[:-1].repeat(10), levels=LEVELS[::-1])
    closed = list(nodes(*tables, windows=10).epochs())
    assert offsets(closed) == list(STAMPS)
    assert [len(each.reports) for each in closed] == [1, *[2] * 29, 1]


@pytest.mark.parametrize(("step", "phase"), [(13.9, 0), (14, 7), (14, 13), (14.1, 3)])
def test_nearly_the_same_schedule_fuses(nodes, step, phase):
    ours = np.arange(300) * 14.0
    theirs = (phase + np.arange(300) * step + np.random.default_rng(3).uniform(0, 1, 300)).round(2)
    schedule = nodes(lines(ours), lines(theirs)).schedule
    heard = np.isfinite(schedule.power())
    assert list(heard.sum(axis=0)) == [300, 300]
    assert heard.all(axis=1).sum() >= 297
    assert np.abs(schedule.times.starts[heard[:, 1]] - TEN - theirs).max() <= 0.75 * 14


def test_nodes_of_a_replay_share_the_faster_grid(tmp_path):
    opened = [
        Opened(write(tmp_path / f"{step}.csv", "".join(lines(np.arange(100) * step))))
        for step in (10, 10.2)
    ]
    recordings = [describe_recording(each.info, EpochOptions()) for each in opened]
    layout, _ = choose_layout(opened[1].info, EpochOptions(), SensingOptions(), recordings)
    (block,) = opened[1].sources[0].blocks(layout)
    epochs = np.flatnonzero(np.isfinite(block.power))
    assert (layout.epoch_s, len(epochs)) == (10, 100)
    assert np.abs(epochs * 10 - np.arange(100) * 10.2).max() <= 7.5


@pytest.mark.parametrize("order", ["time", "id", "newest", "none"])
@pytest.mark.parametrize("names", [("roof", "shed", "van"), ("1", "2", "3")])
def test_a_row_for_each_reading(nodes, order, names):
    expected = LEVELS[:240].reshape(80, 3).copy()
    expected[40:, 1] = expected[:60, 2] = np.nan
    rows, columns = np.nonzero(np.isfinite(expected))
    table = [
        f"{key},{START + timedelta(seconds=5 * row + 0.1 * column)},{names[column]},"
        f"{expected[row, column]},40.{key}\n"
        for key, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True))
    ]
    sorting = {
        "time": np.arange(len(table)),
        "id": np.argsort(columns, kind="stable"),
        "newest": np.arange(len(table))[::-1],
        "none": np.random.default_rng(1).permutation(len(table)),
    }
    found = nodes(["id,time,sensor,db,lat\n", *np.array(table)[sorting[order]]])
    assert found.names == list(names)
    assert_allclose(decibels(found), expected)
    assert_allclose(found.schedule.times.starts - TEN, np.arange(80) * 5)


def test_column_picks_ids_and_the_energy(tmp_path):
    rows = lines(np.arange(40), "{t},a,{v},0.5") + lines(np.arange(40), "{t},b,{v},1.5", -LEVELS)
    opened = Opened(
        write(tmp_path / "a.csv", "".join(["time,id,db,x\n", *rows])), columns=("B", "db")
    )
    assert [source.info.name for source in opened.sources] == ["a.csv:b"]
    assert_allclose(opened.decibels()[:, 0], -LEVELS[:40])


@pytest.mark.parametrize(
    "order",
    [np.random.default_rng(1).permutation(200), np.roll(range(200), 80), [*range(1, 200), 0]],
    ids=["shuffled", "joined the wrong way", "one late"],
)
def test_rows_out_of_order_are_sorted(tmp_path, order):
    opened = Opened(write(tmp_path / "a.csv", "".join(np.array(lines(range(200)))[order])))
    assert_allclose(opened.decibels()[:, 0], LEVELS[:200])
    assert "sorted" in opened.said


@pytest.mark.parametrize(
    "pattern",
    [
        "{t.year}-{t.month}-{t.day} {t.hour}:{t.minute}:{t.second}",
        "{t:%F_%H-%M-%S}",
        "{t:%F %H.%M.%S}",
        "{t:%a %b %d %T CET %Y}",
        "{t:%F %T} CEST",
    ],
)
def test_more_ways_to_write_a_time(tmp_path, pattern):
    info = Opened(write(tmp_path / "a.csv", "".join(lines(range(70), pattern + ", {v}")))).info
    assert (info.local_start, info.row_s, info.length) == (TEN, 1, 70)


def test_a_receiver_that_joins_late_is_read_without_a_header(tmp_path):
    levels = np.resize(LEVELS, 1200)
    text = "".join(f"{v},{f'{v - 3:.3f}' * (n >= 1100)}\n" for n, v in enumerate(levels))
    assert_allclose(Opened(write(tmp_path / "a.csv", text)).decibels()[1100:, 1], levels[1100:] - 3)


@pytest.mark.parametrize(
    ("pattern", "options", "flags"),
    [
        ("{t:%F at %Hh%M},{v}", {}, []),
        ("{t:%m/%d/%Y %T},{v}", {"date_order": "dmy"}, ["--date-order"]),
        ("{t},{v}?", {}, []),
        ("{t},{v},{v}", {}, []),
    ],
)
def test_an_error_names_only_a_flag_that_helps(tmp_path, pattern, options, flags):
    rows = lines(range(1000), levels=np.resize(LEVELS, 1000)) + lines(range(1000, 1400), pattern)
    message = refused(write(tmp_path / "a.csv", "".join(rows)), **options)
    assert "line 1001" in message
    assert [word for word in message.split() if word.startswith("--")] == flags
