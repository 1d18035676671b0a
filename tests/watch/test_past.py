"""The page's list of transmissions, and what it reads from a history."""

import csv
import io
import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from coopsense.common.results import Timeline
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.web import page_view, transmissions
from coopsense.fusion.web.backdrop import Backdrop
from coopsense.fusion.web.board import Board
from coopsense.fusion.web.page_view import Page, Wanted
from coopsense.fusion.web.trace import NOT_DECIDED
from coopsense.fusion.web.waterfall import Seen
from support.outputs import (
    AWKWARD_NAME,
    TEN_O_CLOCK,
    decider_for,
    epochs_of,
    fetch,
    record,
    recorder_for,
)
from support.reports import RECORDED
from support.scene import ISM, POSITIONS, START_S, event_of, location_of, mixed_epochs, show

NOW = Wanted(30, None)


def page_on(path=None):
    return Page(Board(0.01, {}), path and Archive(path), Backdrop())


def settled(page, wanted):
    page.view(wanted, None)
    while page.keep_up():
        pass
    return page.view(wanted, None)


def starts(page, before_s=None):
    listed = page.transmissions(before_s and START_S + before_s, None)["list"]
    return [round(each["start"] - START_S, 3) for each in listed]


def table(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def test_the_events_of_an_emission_are_one_line_and_one_row(serve):
    site = serve()
    first = event_of(3, 0.34, channel="433.9M:25k", location=location_of(52, -4, ["outside"]))
    second = replace(first, channel="433.925M:25k", name=AWKWARD_NAME, location=None)
    show(site.board, mixed_epochs(range(1)), [first, second, event_of(1, 9, -2e4, "ongoing")])
    going, line = json.loads(fetch(site.port, "/transmissions").text)["list"]
    assert (going["state"], line["channels"]) == ("ongoing", [AWKWARD_NAME, "433.9 MHz"])
    assert (line["low_hz"], line["high_hz"]) == (433.912e6, 433.93e6)

    answer = fetch(site.port, "/transmissions.csv")
    assert "attachment" in answer.headers["Content-Disposition"]
    going, row = table(answer.text)
    assert (going["center_hz"], going["end"], going["duration_s"]) == ("-20000.0", "", "")
    assert (row["start"], row["duration_s"], row["lon"]) == (
        "2026-01-05T10:00:03.000Z",
        "0.34",
        "-4",
    )
    assert json.loads(row["names"]) == [AWKWARD_NAME]  # in a list, which no spreadsheet runs
    assert len(table(fetch(site.port, f"/transmissions.csv?end={START_S + 2}").text)) == 1
    assert fetch(site.port, "/transmissions.csv?end=0").text.count("\n") == 1


def test_memory_keeps_the_newest_and_those_that_are_on(monkeypatch):
    monkeypatch.setattr(transmissions, "MOST_WEIGHT", 3000)
    page = page_on()
    page.board.decided([], [event_of(0, 1, state="ongoing")])
    for start_s in range(1, 500):
        page.board.decided([], [event_of(start_s, 0.5, state="ongoing")])
        page.board.decided([], [event_of(start_s, 0.5)])
    assert starts(page) == [0, *range(499, 419, -1)]  # each weighs 37


@pytest.fixture
def restarted(tmp_path):
    """Two transmissions in 10 s, five seconds without a fusion center, and one more."""
    heard = lambda node, time_s: {434e6: 20} if 2 <= time_s % 5 < 3 else {}  # noqa: E731
    before, after = (
        mixed_epochs(seconds, heard, {"roof": ISM}, position=POSITIONS["roof"])
        for seconds in (range(10), range(15, 20))
    )
    path = record(tmp_path / "history.db", before)
    record(path, epochs_of("..####....", 0, RECORDED))
    page = page_on(path)
    return SimpleNamespace(page=page, go_on=lambda: record(path, after, page.board))


def test_a_restart_does_not_empty_the_page(restarted):
    page = restarted.page
    assert starts(page) == [7, 2]  # no node has come back yet
    view = settled(page, then := Wanted(30, START_S + 10))
    assert (view["trace"]["totals"], view["senders"]) == ([0.2], ["roof"])
    assert max(page.waterfall(then, view["bands"][0]["id"], Seen())["levels"]) == 2 * (40 + 20)
    oldest = int(page.transmissions(None, None)["list"][-1]["id"])
    assert page.transmissions(START_S, oldest)["detail"]["positions"] == {"roof": POSITIONS["roof"]}

    restarted.go_on()
    assert (starts(page), starts(page, 7.5), starts(page, 1)) == ([17, 7, 2], [7, 2], [])
    five = [0] * 20 + [100] * 10 + [0] * 20
    for wanted in (NOW, Wanted(30, START_S + 20)):
        view = settled(page, wanted)
        cells = list(view["trace"]["occupancy"])
        assert cells == [NOT_DECIDED] * 100 + five * 2 + [NOT_DECIDED] * 50 + five
    slots = page.waterfall(NOW, view["bands"][0]["id"], Seen())["slots"]
    assert [slot - TEN_O_CLOCK for slot in slots] == [*range(100), *range(150, 200)]
    for span_s in (300, 3600, 86_400):  # a column may hold both runs
        trace = settled(page, Wanted(span_s, None))["trace"]
        assert trace["totals"] == [0.2] and 50 in trace["statistic"]


def test_the_csv_goes_beyond_the_list_and_beyond_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(transmissions, "MOST_WEIGHT", 0)
    monkeypatch.setattr(page_view, "LISTED", 10)
    monkeypatch.setattr(page_view, "_CSV_ROWS_PER_TURN", 7)
    page = page_on(tmp_path / "history.db")
    assert starts(page) == []  # the file is made a moment after the page
    record(tmp_path / "history.db", epochs_of("###......." * 60), page.board)
    assert len(page.board.log.newest_first()) == transmissions.RECENT_EVENTS
    assert starts(page) == [*range(59, 49, -1)] and page.transmissions(None, None)["more"]
    rows = table(b"".join(page.csv(None)).decode())
    assert [row["start"] for row in rows] == [
        f"2026-01-05T10:00:{second:02}.000Z" for second in reversed(range(60))
    ]


def test_what_a_killed_center_left_on_is_cut(tmp_path):
    with closing(recorder_for(tmp_path / "history.db")) as recorder:
        decider_for(recorder).decide(epochs_of(".." + "#" * 20))
    (line,) = page_on(tmp_path / "history.db").transmissions(None, None)["list"]
    assert (line["state"], line["end"] - START_S) == ("cut", pytest.approx(2.2))


def test_a_history_that_cannot_be_read_leaves_what_is_in_memory(serve, tmp_path):
    (path := tmp_path / "history.db").write_text("something else")
    site = serve(history=path)
    show(site.board, mixed_epochs(range(1)), [event_of(0, 0.5)])
    assert len(json.loads(fetch(site.port, "/transmissions").text)["list"]) == 1
    trouble = json.loads(fetch(site.port, "/view").text)["history_trouble"]
    assert "not a coopsense history" in trouble
    assert fetch(site.port, "/transmissions.csv").status == 503


def test_a_page_that_stays_open_reads_the_history_once(restarted, monkeypatch):
    page = restarted.page
    restarted.go_on()
    settled(page, Wanted(3600, None))
    monkeypatch.delattr(Archive, "columns")
    for second in range(20, 25):
        show(page.board, mixed_epochs(range(second, second + 1), plans={"roof": ISM}))
        assert page.waterfall(Wanted(3600, START_S + second), "roof", Seen())["slots"]
        assert settled(page, Wanted(3600, None))["trace"]["totals"] == [
            30 / (100 + 10 * second - 140)
        ]


def test_a_replay_keeps_its_local_times_and_leaves_the_history_out(restarted):
    page, epochs = restarted.page, epochs_of("....", 0, RECORDED)
    for closed in epochs:
        closed.timeline = Timeline(RECORDED, local_origin=START_S)
    local = {"local_start": "2026-01-05T10:00:00.100", "local_end": "2026-01-05T10:00:00.300"}
    show(page.board, epochs, [event_of(0.1, 0.2, start=None, end=None, **local)])
    window = page.view(NOW, None)["window"]
    assert (window["clock"], window["end"]) == ("local", pytest.approx(START_S + 0.4, abs=1e-3))
    assert starts(page) == [0.1]
