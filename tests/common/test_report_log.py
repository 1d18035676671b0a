import gzip
import resource
from contextlib import closing

import numpy as np
import pytest

import coopsense
from coopsense.common.channels import Channel
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.wire.evidence import Box, Spectrum
from coopsense.common.wire.messages import Plan, decode_to_fusion, encode
from coopsense.common.wire.report_log import LogReader, LogWriter, is_report_log
from coopsense.fusion.outputs.lines import describe_event
from support.reports import make_report

# Every later release must read this.
VERSION_1 = (
    '{"format":"coopsense-report-log","version":1}\n'
    '{"type":"report","v":1,"id":"roof","boot":7,"seq":0,"epoch":17,"sent":1.8,'
    '"plan":{"live":true,"epoch_s":0.1,"channels":[]},"statistic":[2.5],"snr_db":[null],'
    '"noise_db":[-30.0],"clipping":0.0,"flags":[],"gaps":0}\n'
)


def append(path, epochs, **fields):
    with closing(LogWriter(path, print)) as log:
        log.write([make_report("roof", epoch, 1.0, **fields) for epoch in epochs])


def read(path):
    ledger = Ledger(print)
    runs = [[report.epoch for report in run] for run in LogReader(path, ledger).runs()]
    return runs, ledger.counts


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.partition("\n")[2].encode(),  # as from tail
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_version_1_is_read_however_it_was_saved(tmp_path, save):
    path = tmp_path / "log"
    path.write_bytes(save(VERSION_1))
    assert is_report_log(path)
    [[report]] = LogReader(path, Ledger(print)).runs()
    assert (report.id, report.epoch, report.statistic) == ("roof", 17, (2.5,))


def test_a_line_cut_off_by_a_crash_costs_only_itself(tmp_path):
    path = tmp_path / "log"
    append(path, [1, 2, 3])
    path.write_bytes(path.read_bytes()[:-30])
    append(path, [7, 8])
    assert read(path) == ([[1, 2, 7, 8]], {"damaged_line": 1})


@pytest.mark.parametrize("room", [0, 10, 100])
def test_a_disk_that_is_full_from_the_start_costs_only_the_reports_of_that_time(tmp_path, room):
    path, said, limits = tmp_path / "log", [], resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        log = LogWriter(path, said.append)
        log.write([make_report("roof", 1)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with closing(log):
        log.write([make_report("roof", 2)])
    assert is_report_log(path) and read(path)[0] == [[2]]
    assert "Sensing goes on" in said[0] and "again" in said[1]


@pytest.mark.parametrize("nodes", [["roof"], ["roof", "shed"]])
def test_a_log_that_was_begun_without_a_band_gives_radio_frequencies(tmp_path, nodes):
    plan = Plan(True, 0.1, band=Channel(433.92e6, 2.4e6))
    heard = {"boxes": (Box(0, 1, 433.94e6, 433.96e6, 20.0, 9.0),), "snr_db": (3.0,)}
    for node in nodes:
        with closing(LogWriter(tmp_path / node, print)) as log:
            log.write([make_report(node, epoch) for epoch in range(5)])
            log.write([make_report(node, epoch, 81.0, plan, **heard) for epoch in range(5, 9)])
    (event,) = coopsense.detect([tmp_path / node for node in nodes]).events
    assert event.band == "433.92M:2.4M" and ", 433.95 MHz, " in describe_event(event)


def test_a_clock_that_was_set_back_starts_a_new_run(tmp_path):
    append(tmp_path / "log", [5, 6, 2, 3])
    assert read(tmp_path / "log")[0] == [[5, 6], [2, 3]]


def test_changed_settings_are_refused_with_the_place(tmp_path):
    append(tmp_path / "log", [1, 2])
    append(tmp_path / "log", [3], plan=Plan(True, 0.2))
    with pytest.raises(CoopsenseError, match="line 4"):
        read(tmp_path / "log")


def test_another_file_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    with pytest.raises(CoopsenseError, match="name another file"):
        append(path, [1])
    assert path.read_text() == "mine"


def test_a_newer_log_is_refused(tmp_path):
    (tmp_path / "log").write_text(VERSION_1.replace('"version":1', '"version":2'))
    with pytest.raises(CoopsenseError, match="upgrade"):
        is_report_log(tmp_path / "log")


def test_an_older_log_is_continued_and_keeps_every_newer_field(tmp_path):
    path = tmp_path / "roof.log"
    path.write_text(VERSION_1)
    fields = {
        "plan": Plan(True, 0.1, band=Channel(433.92e6, 2.4e6)),
        "flags": ("image",),
        "flag_channels": {"image": (0,)},
        "boxes": (Box(0.25, 0.5, 433.9e6, 433.95e6, 12.5, np.float64(7)),),
        "lines_hz": (433.92e6,),
        "spectrum": Spectrum(433e6, 435e6, -60.0, 0.5, bytes(range(256)), b""),
        "position": (40.76, -111.84),
    }
    append(path, [18], **fields)
    [(older, newer)] = LogReader(path, Ledger(print)).runs()
    made = make_report("roof", 18, 1.0, **fields)
    assert (older.statistic, newer, decode_to_fusion(encode(made))) == ((2.5,), made, made)
