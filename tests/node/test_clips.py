"""Clips in simulated time, where a sample's value is the time it was taken, and from a radio."""

import errno
import json
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest
import sigmf
from click.testing import CliRunner

from coopsense.cli import detect
from coopsense.cli.options.clips import keep_clips
from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import VERSION, Notice
from coopsense.node.clips.clipper import Clipper
from coopsense.node.clips.folder import ClipFolder
from coopsense.node.clips.plan import ClipOptions
from coopsense.node.sigmf_writer import Piece, SigmfWriter
from coopsense.node.sources.base import IqEpochs, SourceInfo
from coopsense.node.sources.radios.open import open_radio
from coopsense.node.sources.radios.options import RadioOptions
from support.processes import json_lines
from support.radios import LAYOUT, emulated

ORIGIN = 1_800_000_000  # 2027-01-15T08:00:00Z
FLAGS = {"peers": (), "listen": None, "position": None}


def notice(start, end, state="ended", emission=None, channel=None, origin=ORIGIN):
    emission = round(1000 * (origin + start)) if emission is None else emission
    times = origin + start, origin + end
    return Notice(VERSION, emission, channel, state, *times, 433.92e6, 20e3, ("roof", "shed"))


class Node:
    def __init__(self, folder, name="roof", rate_hz=1000, samples=None, **options):
        self.folder, self.said, self.ticks = folder, [], 0
        self._rate_hz, self._samples = rate_hz, samples or (lambda times: np.repeat(times, 2))
        info = SourceInfo(
            "radio", live=True, rate_hz=rate_hz, center_hz=433.9e6, position=(40, -111)
        )
        options = ClipOptions(**options)
        clips = ClipFolder(folder, name, options.size_bytes, self.said.append)
        self.clipper = Clipper(clips, info, 0.1, options, self.said.append)
        self._lost = 0

    def until(self, time_s, *notices, lose=False):
        """Run up to then, and get the notices."""
        count = self._rate_hz // 10
        while self.ticks < round(10 * time_s):
            times = self.ticks / 10 + np.arange(count) / self._rate_hz
            if not lose:
                values = self._samples(times).astype(np.float32)
                self.clipper.ring.add(Piece(values, ORIGIN + times[0], self._lost))
            self._lost = (self._lost + count) * lose
            self.ticks += 1
            self.clipper.work(ORIGIN + self.ticks / 10)
        self.clipper.notices.extend(notices)
        return self

    def clips(self):
        """For each clip: the times of its first and last sample, and of each annotation's."""
        found = []
        for path in sorted(self.folder.glob("2027*_roof.sigmf-data")):
            times = np.fromfile(path, np.complex64).real.astype(float)
            marks = [
                times[each["core:sample_start"] :][: each["core:sample_count"]]
                for each in json.loads(path.with_suffix(".sigmf-meta").read_text())["annotations"]
            ]
            found.append([(round(span[0], 3), round(span[-1], 3)) for span in (times, *marks)])
        return found


def test_a_clip_has_the_transmission_its_margins_and_its_exact_time(tmp_path):
    node = Node(tmp_path).until(11.5, notice(10.25, 10.5, "ongoing"))
    node.until(12, notice(10.25, 11, channel=None)).until(20)
    assert node.clips() == [[(8.25, 12.999), (10.25, 10.999)]]
    clip = sigmf.fromfile(tmp_path / "20270115T080010_250Z_roof.sigmf-meta")
    clip.validate()
    assert clip.get_captures()[0]["core:datetime"] == "2027-01-15T08:00:08.250000Z"
    assert clip.get_global_field("core:geolocation")["coordinates"] == [-111, 40]
    (mark,) = clip.get_annotations()
    assert (mark["core:freq_lower_edge"], mark["core:freq_upper_edge"]) == (433.91e6, 433.93e6)
    assert mark["core:comment"] == "heard by roof, shed; emission 1800000010250"
    assert not node.said


def test_transmissions_close_together_share_a_clip_and_channels_share_a_box(tmp_path):
    node = Node(tmp_path).until(11, *(notice(10, 10.5, channel=name) for name in "ab"))
    node.until(12, notice(11.5, 11.6)).until(21, notice(20, 20.1)).until(30)
    assert node.clips() == [
        [(8, 13.599), (10, 10.499), (11.5, 11.599)],
        [(18, 22.099), (20, 20.099)],
    ]


def test_one_glob_finds_a_transmission_at_every_node_whatever_shares_its_clip(tmp_path):
    first, second = notice(10, 10.5), notice(11.52, 11.6, emission=1000 * ORIGIN + 11_500)
    roof = Node(tmp_path / "roof", size_bytes=110_000).until(11, first).until(12, second).until(20)
    Node(tmp_path / "shed", "shed").until(12, second).until(20)
    found = sorted(tmp_path.glob("*/20270115T080011_500Z_*.sigmf-meta"))
    assert [path.parent.name for path in found] == ["roof", "shed"]
    for clip in map(sigmf.fromfile, found):
        (mark,) = clip.get_annotations()
        assert clip.read_samples()[mark["core:sample_start"]].real == pytest.approx(11.52)
    assert CliRunner().invoke(detect.command, list(map(str, found))).exit_code == 0
    roof.until(31, notice(30, 33)).until(40)
    assert {path.stem for path in roof.folder.iterdir()} == {"20270115T080030_000Z_roof"}


def test_a_busy_band_gives_clips_of_bounded_length_that_hold_every_transmission(tmp_path):
    node = Node(tmp_path)
    for second in range(5, 40):
        node.until(second + 0.5, notice(second, second + 0.1))
    clips = node.until(50).clips()
    assert [start for _, *marks in clips for start, _ in marks] == list(range(5, 40))
    assert all(last - first < 14 for (first, last), *_ in clips)


def test_of_an_endless_transmission_only_the_start_is_saved_and_only_once(tmp_path):
    node = Node(tmp_path).until(11, notice(10, 11, "ongoing"))
    node.until(30, notice(10, 30, "ongoing")).until(40, notice(10, 39.5)).until(50)
    assert node.clips() == [[(8, 21.999), (10, 21.999)]]
    assert "its end is not in this clip" in next(tmp_path.glob("*-meta")).read_text()


def test_a_gap_keeps_later_samples_and_boxes_at_their_time(tmp_path):
    node = Node(tmp_path).until(9).until(9.5, lose=True).until(11, notice(10, 10.5)).until(20)
    assert node.clips() == [[(8, 12.499), (10, 10.499)]]
    _, after = json.loads(next(tmp_path.glob("*-meta")).read_text())["captures"]
    assert (after["core:sample_start"], after["core:global_index"]) == (1000, 1500)


def test_an_outage_or_a_stop_finishes_the_clip_and_no_samples_make_none(tmp_path):
    node = Node(tmp_path).until(11, notice(10, 10.5)).until(20, notice(19, 19.5), lose=True)
    node.until(30, lose=True).until(41, notice(40, 41, "ongoing"))
    node.clipper.work(ORIGIN + 41, last=True)
    assert node.clips() == [[(8, 10.999), (10, 10.499)], [(38, 40.999), (40, 40.999)]]


def test_a_notice_that_comes_too_late_is_explained(tmp_path):
    node = Node(tmp_path).until(30, notice(10, 11)).until(40)
    assert not node.clips()
    assert ["after its samples were gone" in remark for remark in node.said] == [True]


def test_the_size_limit_deletes_only_its_own_oldest_clips_also_after_a_restart(tmp_path):
    others = [tmp_path / name for name in ("20200101T000000_000Z_shed.sigmf-data", "a.sigmf-data")]
    for path in others:
        path.write_bytes(bytes(200_000))
    for start in range(10, 70, 10):
        node = Node(tmp_path, size_bytes=130_000)
        node.ticks = 10 * (start - 5)
        node.until(start + 1, notice(start, start + 0.1)).until(start + 5)
        assert sum(path.stat().st_size for path in tmp_path.glob("*_roof.*")) <= 130_000
    assert [marks[1][0] for marks in node.clips()] == [40, 50, 60]
    assert all(path.exists() for path in others)


def test_a_clip_over_the_limit_is_cut_short(tmp_path):
    node = Node(tmp_path, size_bytes=45_000).until(11, notice(10, 11, "ongoing")).until(30)
    assert node.clips() == [[(8, 11.499), (10, 11.499)]]
    assert "cut short" in node.said[0]


def test_a_full_disk_costs_clips_only_while_it_lasts(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    node = Node(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(SigmfWriter, "_save_meta", full)
        node.until(11, notice(10, 10.5)).until(21, notice(20, 20.5)).until(25)
    assert not list(tmp_path.iterdir())
    assert node.until(31, notice(30, 30.5)).until(40).clips() == [[(28, 32.499), (30, 30.499)]]
    assert "(No space left on device); sensing goes on" in node.said[0]
    assert node.said[1:] == ["clips are saved again; 2 could not be"]


def test_detect_finds_the_transmission_again_in_the_clips_of_all_nodes(tmp_path):
    rng = np.random.default_rng(3)
    for name, power in ("roof", 1), ("shed", 0.5), ("deaf", 0):

        def samples(times, power=power):
            on = np.repeat((times >= 5.3) & (times < 5.8), 2)
            return 0.01 * rng.standard_normal(len(on)) * np.sqrt(1 + power * on)

        Node(tmp_path, name, 100_000, samples).until(6.5, notice(5.3, 5.8)).until(8)
    files = map(str, tmp_path.glob("*.sigmf-meta"))
    (event,) = json_lines(CliRunner().invoke(detect.command, [*files, "--events", "--json"]).stdout)
    times = [datetime.fromisoformat(event[key]).timestamp() - ORIGIN for key in ("start", "end")]
    assert times == pytest.approx([5.3, 5.8], abs=0.02)


def test_a_radio_s_clip_has_every_sample_at_its_true_time(tmp_path):
    flags = FLAGS | {"clips": tmp_path / "new", "margin_s": 0.1}
    with emulated() as (control, (spec,)):
        source, tell = keep_clips(open_radio(spec, RadioOptions(), print), flags, "a/b")
        with closing(source.blocks(LAYOUT)) as blocks:
            epochs = (block for block in blocks if isinstance(block, IqEpochs))
            next(epochs)
            control.power(20)
            on = control.on().time
            next(block for block in epochs if block.first_epoch * 0.1 > on + 0.2)
            tell(notice(0, time.time() - on, "ongoing", origin=on))
    (path,) = tmp_path.glob("new/*_a-b.sigmf-meta")
    clip = sigmf.fromfile(path)
    assert "R820T" in clip.get_global_field("core:hw")
    power = np.abs(clip.read_samples()) ** 2
    edge = np.argmax(power > 30 * power[:1000].mean())
    assert edge == pytest.approx(clip.get_annotations()[0]["core:sample_start"], abs=0.04 * 250e3)


@pytest.mark.parametrize(
    ("info", "flags", "words"),
    [
        (SourceInfo("scan", "power", live=True), {}, "has none"),
        (SourceInfo("file"), {}, "detect --annotate"),
        (SourceInfo("radio", live=True), {"peers": ["a"]}, "needs a fusion center"),
        (SourceInfo("radio", live=True), {"clips": __file__}, "another folder"),
    ],
)
def test_what_cannot_give_clips_is_refused(tmp_path, info, flags, words):
    flags = FLAGS | flags | {"clips": tmp_path / flags.get("clips", "clips")}
    with pytest.raises(CoopsenseError, match=words):
        keep_clips(type("Source", (), {"info": info}), flags, "roof")
