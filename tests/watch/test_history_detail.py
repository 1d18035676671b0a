"""All that a decision, a report and an event hold comes back as it went in."""

import csv
import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import to_builtins
from msgspec.structs import replace

from coopsense.common.channels import Channel
from coopsense.common.events import Location
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.wire.evidence import Box, Spectrum
from coopsense.common.wire.messages import Plan, Report
from coopsense.fusion.history import digits
from coopsense.fusion.history.archive import Archive
from coopsense.fusion.rule import Rule
from support.outputs import (
    TEN_O_CLOCK,
    channel_plan,
    epochs_of,
    event_of,
    history,
    history_json,
    record,
    recorder_for,
)
from support.reports import LIVE, close_epoch, make_report, mixed_epoch

TEN = TEN_O_CLOCK / 10
A, B = Channel(433e6, 25e3), Channel(868e6, 25e3)
NUMBERS = (
    st.none() | st.integers(-(2**53), 2**53) | st.floats(allow_nan=False, allow_infinity=False)
)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(NUMBERS, max_size=6), min_size=1, max_size=3))
def test_packed_numbers_come_back_exactly_in_python_and_in_sql(lists):
    packed = digits.pack(lists)
    with closing(sqlite3.connect(":memory:")) as database:
        (text,) = database.execute(f"SELECT {digits.unpack_in_sql('?')}", [packed]).fetchone()
    assert repr(digits.unpack(packed)) == repr(json.loads(text)) == repr(lists)


def stored_outcomes(path):
    return list(Archive(path).outcomes(with_reports=True))


def test_every_field_of_a_report_is_kept_or_known_not_to_be(tmp_path):
    plan = Plan(False, 0.5, (A, B), ("door", None), Channel(650e6, 1e9))
    told = {
        "snr_db": (-3.25, None),
        "noise_db": (-40.125, 1e-7),
        "clipping": 1 / 3,
        "flags": ("image", "standing"),
        "flag_channels": {"image": (1,)},
        "boxes": (Box(0.25, 0.5, 433e6, 433.01e6, 12.5),),
        "lines_hz": (),
        "position": (40.76, -111.84),
    }
    blank = {"boot": 0, "seq": 0}
    others = {"v", "id", "epoch", "plan", "statistic", "sent", "gaps", "spectrum"}
    others |= {"detections", "scores", "rise", "ppm"}
    assert {*told, *blank, *others} == set(Report.__struct_fields__)
    epochs = []
    for epoch in range(1022, 1026):  # over the end of a glossary
        full = make_report("full", epoch, (1e300, 5e-324), plan, **told | blank)
        bare = make_report(
            "bare", epoch, (0.0, None), plan, **blank, boxes=() if epoch % 2 else None
        )
        epochs.append(
            ClosedEpoch(Timeline(plan, 1e9, 2e9), epoch, {"full": full, "bare": bare}, [])
        )
    assert stored_outcomes(record(tmp_path / "h.db", epochs)) == Rule().decide(epochs)
    first, second = history_json(tmp_path / "h.db", "--to-epoch", 1022)
    assert (first["name"], first["flags"]) == ("door", ["standing"])
    assert second["flags"] == ["image", "standing"]


def test_a_channel_that_comes_and_goes_does_not_split_the_others(tmp_path):
    old, new = Plan(True, 0.1, (B,)), Plan(True, 0.1, (A,), ("door",))
    searching, slow = Plan(True, 0.1, band=Channel(144e6, 2e6)), Plan(True, 1.0)
    epochs = []
    for offset in range(30):
        nodes = {"old": (old, 20.0 * (5 <= offset < 25))}
        if 10 <= offset < 20:
            nodes |= {"new": (new, 0.25), "searching": (searching, 0.5)}
        epochs.append(mixed_epoch(TEN_O_CLOCK + offset, nodes, boot=0, seq=0, sent=None))
        if offset % 10 == 9:
            epochs.append(close_epoch(int(TEN) + offset // 10, {"slow": 0.0}, (), slow))
    outcomes, event = Rule().decide(epochs), event_of(5, 24, channel=B.label)
    with closing(recorder_for(tmp_path / "h.db")) as recorder:
        for number, outcome in enumerate(outcomes):
            told = {7: [replace(event, state="ongoing", last_epoch=TEN_O_CLOCK + 7)], 31: [event]}
            recorder.decided([outcome], told.get(number, []))
    path = tmp_path / "h.db"
    assert [run["epoch_s"] for run in history_json(path, "--runs")] == [0.1, 1.0]
    assert history_json(path, "--events") == [to_builtins(event)]
    fast = [each for each in outcomes if each.closed.timeline.plan.epoch_s == 0.1]
    assert [each.decisions for each in stored_outcomes(path)[:30]] == [x.decisions for x in fast]
    assert history(path, "--json", "--pfa", 0.01) == history(path, "--json")
    fields = "channel", "name", "band", "present", "absent"
    assert [[row[x] for x in fields] for row in history_json(path, "--occupancy", "--run", 1)] == [
        [B.label, None, None, 20, 10],
        [A.label, "door", None, 0, 10],
        [None, None, "144M:2M", 0, 10],
    ]
    assert len(history_json(path, "--channel", "144.5M")) == 10
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT DISTINCT node, channel FROM reports WHERE run = 1 ORDER BY 2"
        assert database.execute(query).fetchall() == [("old", 0), ("new", 1), ("searching", 2)]


def test_simultaneous_events_with_all_their_fields(tmp_path):
    ring = [[-111.0, 40.0], [-111.1, 40.0], [-111.0, 40.1], [-111.0, 40.0]]
    place = Location(None, 40.0, -111.0, {"type": "Polygon", "coordinates": [ring]}, 9.5, ["a"], [])
    local = {"local_start": "2026-01-05T11:00:00.012", "local_end": "2026-01-05T11:00:00.387"}
    low = event_of(0, 3, center_hz=433.9e6, bandwidth_hz=18e3, location=place, name="=x", **local)
    high = event_of(0, 5, center_hz=434.1e6, emission=8, heard_by=["b"], snr_db=12.5)
    begun = [replace(each, state="ongoing", location=None) for each in (low, high)]
    epochs = [
        close_epoch(TEN_O_CLOCK + offset, {"a": 9.0}, (), LIVE, position=(40.0, offset))
        for offset in range(8)
    ]
    with closing(recorder_for(path := tmp_path / "h.db")) as recorder:
        recorder.decided(Rule().decide(epochs[:6]), begun)
        recorder.decided([], [replace(low, state="ongoing")])
        assert [each["location"] for each in history_json(path, "--events")] == [
            None,
            to_builtins(place),
        ]
        recorder.decided(Rule().decide(epochs[6:]), [low, high])
    assert history_json(path, "--events") == to_builtins([low, high])
    assert [(each.events, each.positions) for each in Archive(path).transmissions()] == [
        ([low], {"a": (40.0, 7.0)}),
        ([high], {"a": (40.0, 7.0)}),
    ]
    row, _ = csv.DictReader(io.StringIO(history(path, "--events", "--csv")))
    assert (row["center_hz"], row["name"]) == ("433900000.0", "'=x")
    assert json.loads(row["location"]) == to_builtins(place)


def test_a_transmission_over_channels_is_one_line_and_one_entry(tmp_path):
    outcomes = Rule().decide(epochs_of("." * 20, plan=channel_plan(3)))
    left, middle, right = outcomes[0].closed.timeline.labels
    wide = [event_of(2, 9, channel=left), event_of(8, 12, channel=middle)]
    narrow = event_of(5, 10, channel=right, emission=8)
    with closing(recorder_for(path := tmp_path / "h.db")) as recorder:
        recorder.decided(outcomes, [wide[0], narrow, wide[1]])
    assert len(history_json(path, "--events")) == 3
    assert [("1.1 s" in line) for line in history(path, "--events").splitlines()] == [False, True]
    assert list(Archive(path).newest_events()) == [narrow, *wide]
    assert list(Archive(path).newest_events(TEN + 0.4)) == wide


def test_spectra_are_thinned_to_their_peaks(tmp_path):
    def closed(offset):
        power = np.full(1024, 20, np.uint8)
        power[:4], power[601] = 0, 100 if offset == 35 else 20
        spectrum = Spectrum(1e6, 2e6, -70.0, 0.5, power.tobytes(), bytes([16] * 1024))
        return close_epoch(TEN_O_CLOCK + offset, {"a": 0.0}, (), LIVE, spectrum=spectrum)

    archive = Archive(record(tmp_path / "h.db", map(closed, range(0, 150, 5))))
    first, second = archive.spectra(TEN, TEN + 60)
    assert (first.start, first.end, second.start) == pytest.approx(
        (TEN, TEN + 9.6, TEN + 9.6), abs=1e-3
    )

    def levels(past, codes):
        return {code and past.spectrum.base_db + code * past.spectrum.step_db for code in codes}

    assert levels(first, first.spectrum.power[150:151]) == {-20}
    assert levels(second, second.spectrum.power) == {0, -60} and len(second.spectrum.power) == 256
    assert levels(second, second.spectrum.floor) == {-62}
    assert archive.spectra(TEN + 1, TEN + 2, "a") == [first]
    assert archive.spectra(TEN, TEN + 60, "b") == []
