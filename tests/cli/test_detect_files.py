"""`detect` on each kind of file, and its annotations and pictures."""

import csv
import gzip
import json
import sys
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
import sigmf
from click.testing import CliRunner
from matplotlib.image import imread

from coopsense.cli.detect import command
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.base import Layout
from coopsense.offline.drawing.overview import COLUMNS, Columns, Watched
from coopsense.offline.drawing.picture import Picture
from support.files import Opened, chunk, core, encode, noise, wav, write, write_sigmf
from support.processes import json_lines, refusal, run_json

EPOCH = ["--window", 50, "--windows", 10]  # 5 ms
SIGNAL = noise(100_000)
SIGNAL[120_000:140_000] += np.tile([0.25, 0, 0, 0.25, -0.25, 0, 0, -0.25], 2500)  # at +25 kHz
CU8 = encode(SIGNAL, "cu8")
NAME = "a_433M_100k.cu8"


def detect(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def decisions(*arguments):
    return json_lines(detect(*arguments, "--json").stdout)


def spans(*arguments):
    return [(e["first_epoch"], e["last_epoch"]) for e in decisions(*arguments, "--events")]


def error(*arguments):
    with pytest.raises(CoopsenseError) as caught:
        detect(*arguments)
    return str(caught.value)


def recording(base, data=CU8, captures=(), **fields):
    return write_sigmf(base, data, captures, **{"sample_rate": 100_000} | fields)


def annotations(path):
    """As the `sigmf` package reads them, once it has validated the file."""
    loaded = sigmf.fromfile(path)
    loaded.validate()
    return loaded.get_annotations()


@pytest.mark.parametrize("flags", [[], ["--channels", 4], ["--noise-power", 0.0099]])
def test_one_signal_in_any_form_gives_the_same_decisions(tmp_path, flags):
    forms = [
        write(tmp_path / "a_100k.cs8", encode(SIGNAL, "ci8")),
        write(tmp_path / "a_100k.complex32s", encode(SIGNAL, "ci16")),
        write(tmp_path / "a_100k.cfile.gz", gzip.compress(encode(SIGNAL, "cf32"), 1)),
        write(tmp_path / "a.wav", wav(encode(SIGNAL, "ci24"), 24, rate=100_000, size=0)),
        recording(tmp_path / "b", encode(SIGNAL, "cf64_be"), datatype="cf64_be"),
        recording(
            tmp_path / "c",
            CU8[:22_222] + b"header" + CU8[22_222:],
            [core(sample_start=0), core(sample_start=11_111, header_bytes=6)],
        ),
    ]
    flags = [*flags, "--epoch", "5ms"]
    expected = decisions(write(tmp_path / "a_100k.cu8", CU8), *flags)
    assert {"present", "absent"} == {each["decision"] for each in expected}
    for path in forms:
        found = decisions(path, *flags)
        assert [d["decision"] for d in found] == [d["decision"] for d in expected], path.name
        np.testing.assert_allclose(
            *([d["statistic"] for d in each] for each in (found, expected)), rtol=1e-3, atol=1e-3
        )


def test_the_real_command_reads_a_pipe_and_refuses_in_one_line(tmp_path):
    piped = run_json(
        "detect", "-", "--rate", "100k", *EPOCH, input=CU8.decode("latin-1"), encoding="latin-1"
    )
    assert piped == decisions(write(tmp_path / "a_100k.cu8", CU8), *EPOCH)
    assert "all zeros" in refusal("detect", write(tmp_path / NAME, bytes(9000)))


def test_datetime_aligns_nodes(tmp_path):
    late = (SIGNAL + noise(100_000, 2))[2 * 20_130 :]
    paths = [
        recording(tmp_path / name, encode(values, "cu8"), [core(sample_start=0, datetime=time)])
        for name, values, time in [
            ("late", late, "2026-01-05T10:00:00.2013Z"),
            ("early", SIGNAL, "2026-01-05T10:00:00Z"),
        ]
    ]
    found = decisions(*paths, *EPOCH)
    assert [each["nodes"] for each in found] == [1] * 41 + [2] * 159
    assert found[120]["time"] == "2026-01-05T10:00:00.600Z"
    assert spans(*paths, *EPOCH, "--pfa", 1e-6) == [(120, 139)]
    for path, start in zip(paths, (60_000 - 20_130, 60_000), strict=True):
        detect(*paths, *EPOCH, "--pfa", 1e-6, "--annotate", path)
        assert [each["core:sample_start"] for each in annotations(path)] == [start]


def levels(path, first, zone="", step_s=1):
    values = np.random.default_rng(first).normal(-80, 0.1, 100)
    values[60:70] += 5
    times = [datetime(2026, 1, 5) + timedelta(seconds=n * step_s) for n in range(100)]
    return write(
        path,
        "".join(f"{t}{zone},{v:.3f}\n" for t, v in zip(times[first:], values[first:], strict=True)),
    )


def test_local_times_align_nodes_and_are_not_mixed_with_utc(tmp_path):
    roof, shed = levels(tmp_path / "roof" / "a.csv", 0), levels(tmp_path / "shed" / "a.csv", 20)
    found = decisions(roof, shed)
    assert (found[0]["missing"], found[0]["time"]) == ([str(shed)], None)
    assert spans(roof, shed, "--pfa", 1e-6) == [(60, 69)]
    utc = levels(tmp_path / "utc.csv", 10, "Z")
    assert "--time-zone" in error(roof, utc)
    assert spans(roof, utc, "--time-zone", "UTC", "--pfa", 1e-6) == [(60, 69)]
    assert spans(roof, levels(tmp_path / "slow.csv", 1, step_s=1.01), "--pfa", 1e-6) == [(60, 69)]


def test_columns_are_nodes_and_an_empty_cell_is_missing(tmp_path):
    rows = [f"{a:.3f};{b:.3f}\n" for a, b in np.random.default_rng(1).normal(-80, 1, (50, 2))]
    rows[7] = rows[7].split(";")[0] + ";\n"
    found = decisions(write(tmp_path / "a.csv", "roof;shed\n" + "".join(rows).replace(".", ",")))
    assert [each["nodes"] for each in found] == [2] * 7 + [1] + [2] * 42


def test_both_names_of_a_pair_are_one_node(tmp_path):
    path = recording(tmp_path / "a")
    assert decisions(path, path.with_suffix(".sigmf-data"), *EPOCH)[0]["nodes"] == 1


def test_every_real_recording_is_read(recordings):
    lengths = {}
    for path in sorted(recordings.glob("*/*")):
        if path.name == "hackrf_sweep.csv":
            assert Opened(path).power().shape == (1, 2040)
        elif path.suffix != ".tsv":
            opened = Opened(path)
            data = opened.samples(4096) if opened.info.kind == "iq" else opened.power()
            assert np.isfinite(data).all()
            lengths[path.name] = opened.info.length
            if path.parent.name not in ("quiet", "bursts"):
                stations = path.name.startswith(("rtl_power_fm", "rtl_power_wide"))
                verdicts = {each["decision"] for each in decisions(path)}
                assert verdicts == {"present"} if stations else "absent" in verdicts
    assert lengths["dmr_call_48k.sigmf-meta"] == 81_600
    assert (lengths["rtl_power_wide.csv"], lengths["rtl_power_75min.csv"]) == (7, 450)
    assert (lengths["usrp_off.dat"], lengths["q01_433.92M_250k.cu8"]) == (1000, 49_152)


STRICT = [*EPOCH, "--pfa", 1e-6]


@pytest.mark.parametrize("name", [NAME, "a_433000000Hz.wav"])
def test_annotations_make_a_plain_file_a_sigmf_recording(tmp_path, name):
    content = wav(encode(SIGNAL, "ci16"), rate=100_000, after=chunk(b"LIST", bytes(40)))
    path, meta = write(tmp_path / name, CU8 if name == NAME else content), tmp_path / "a.sigmf-meta"
    detect(path, *STRICT, "--annotate", meta)
    (found,) = annotations(meta)
    assert found.items() >= core(sample_start=60_000, sample_count=10_000).items()
    assert 433.023e6 < found["core:freq_lower_edge"] < 433.025e6 < found["core:freq_upper_edge"]
    assert found["core:freq_upper_edge"] < 433.027e6
    assert decisions(meta, *STRICT) == decisions(path, *STRICT)


def test_annotating_keeps_all_that_was_there(tmp_path):
    own = [core(sample_start=n, label="mine ✓") | {"x:y": [2**70, 0.1]} for n in (5, 90_000)]
    path = write_sigmf(
        tmp_path / "a",
        CU8,
        [],
        own,
        sample_rate=1e5,
        extensions=[{"name": "x", "version": "1.0.0", "optional": True}],
    )
    before = json.loads(path.read_text())
    path.chmod(0o640)
    detect(path, *STRICT, "--annotate", path)
    first, ours, last = annotations(path)
    assert ([first, last], ours["core:generator"]) == (own, "coopsense")
    assert json.loads(path.read_text()) | {"annotations": own} == before
    assert path.stat().st_mode & 0o777 == 0o640
    edited = write(path, path.read_text().replace("transmission", "door bell")).read_bytes()
    detect(path, *STRICT, "--annotate", path)
    assert path.read_bytes() == edited
    detect(path, *STRICT, "--channel", "gate=25k:10k", "--epochs", 130, "--annotate", path)
    assert [each["core:label"] for each in annotations(path)][1:3] == ["door bell", "gate"]


def test_a_transmission_over_several_channels_is_one_box(tmp_path):
    path = recording(tmp_path / "a")
    flags = [*STRICT, "--channel", "22k:6k", "--channel", "28k:6k"]
    assert len(decisions(path, *flags, "--events")) == 2
    line, totals = detect(path, *flags, "--annotate", path).stdout.splitlines()
    assert line.startswith("0.600 s, 25 kHz, ")
    assert totals.startswith("1 transmission;")
    assert len(annotations(path)) == 1


def test_annotating_renews_only_the_right_hash_of_a_collection(tmp_path):
    paths = [recording(tmp_path / name) for name in "ab"]
    collection = sigmf.SigMFCollection([path.name for path in paths], base_path=tmp_path)
    collection.tofile(tmp_path / "both")
    before = json.loads((tmp_path / "both.sigmf-collection").read_text())
    stale = write(
        tmp_path / "old.sigmf-collection", json.dumps(before).replace('sh": "', 'sh": "0')
    )
    unchanged = stale.read_bytes()
    detect(paths[0], *STRICT, "--annotate", paths[0])
    assert len(annotations(paths[0])) == 1
    sigmf.fromfile(tmp_path / "both.sigmf-collection").verify_stream_hashes()
    assert stale.read_bytes() == unchanged


def test_a_wav_of_many_chunks_gets_a_capture_for_each(tmp_path):
    data = encode(SIGNAL, "ci16")
    later = [data[start : start + 100_000] for start in range(100_000, len(data), 100_000)]
    after = b"".join(chunk(b"note", bytes(10)) + chunk(b"data", each) for each in later)
    path = write(tmp_path / "a.wav", wav(data[:100_000], rate=100_000, after=after))
    meta = tmp_path / "a.sigmf-meta"
    detect(path, *STRICT, "--annotate", meta)
    assert len(json.loads(meta.read_text())["captures"]) == 4
    assert decisions(meta, *STRICT) == decisions(path, *STRICT)


def test_annotations_count_stored_samples_across_a_gap(tmp_path):
    captures = [core(sample_start=1000), core(sample_start=31_000, global_index=36_000)]
    path, copy = recording(tmp_path / "a", CU8, captures, offset=1000), tmp_path / "b.sigmf-meta"
    before = path.read_bytes()
    detect(path, *STRICT, "--annotate", copy)
    assert [(a["core:sample_start"], a["core:sample_count"]) for a in annotations(copy)] == [
        (61_000, 10_000)
    ]
    assert path.read_bytes() == before
    assert spans(copy, *STRICT) == [(130, 149)]


def test_annotations_in_another_folder_are_metadata_only(tmp_path):
    path, meta = write(tmp_path / "in" / NAME, CU8), tmp_path / "a.sigmf-meta"
    assert "metadata only" in detect(path, *STRICT, "--annotate", meta).stderr
    assert len(annotations(meta)) == 1


def test_no_file_is_lost_to_an_output(tmp_path):
    path, other = write(tmp_path / NAME, CU8), recording(tmp_path / "other")
    broken, photo = write(tmp_path / "b.sigmf-meta", "{notes"), write(tmp_path / "a.png", "photo")
    latin = recording(tmp_path / "c", author="NAME")
    write(latin, latin.read_text().replace("NAME", "café").encode("cp1252"))
    table = levels(tmp_path / "a.csv", 0)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert ".sigmf-meta" in error(path, "--annotate", path)
    assert "another recording" in error(path, "--annotate", other)
    assert "not valid JSON" in error(path, "--annotate", broken)
    assert "--encoding" in error(latin, "--annotate", latin)
    assert "--events" in error(table, "--annotate", tmp_path / "new.sigmf-meta")
    assert "exists" in error(path, "--plot", photo)
    assert ".png" in error(path, "--plot", path)
    assert "folder" in error(path, "--plot", tmp_path / "no" / "a.png")
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_the_picture_shows_the_signal_where_it_is(tmp_path, monkeypatch):
    figures, draw = [], Picture.draw
    monkeypatch.setattr(Picture, "draw", lambda self: figures.append(draw(self)) or figures[-1])
    path, picture = write(tmp_path / f"$x^$ {NAME}", CU8), tmp_path / "a.png"
    assert decisions(path, *STRICT, "--plot", picture) == decisions(path, *STRICT)
    assert imread(picture).shape[1] > 1000
    spectrum, _, strip = figures[0].axes[:3]
    levels_db, (start, end, low, high) = (
        spectrum.images[0].get_array(),
        spectrum.images[0].get_extent(),
    )
    row, column = np.unravel_index(levels_db.argmax(), levels_db.shape)
    assert 0.6 <= start + (end - start) * (column + 0.5) / levels_db.shape[1] <= 0.7
    assert low + (high - low) * (row + 0.5) / len(levels_db) == pytest.approx(433.025, abs=3e-4)
    assert spectrum.patches[0].get_bbox().intervalx == pytest.approx([0.6, 0.7], abs=0.003)
    assert list(np.flatnonzero(strip.images[0].get_array()[0] == 2)) == list(range(120, 140))


def test_a_tables_picture_replaces_an_earlier_one(tmp_path):
    picture = tmp_path / "a.svg"
    for name in ("first.csv", "second.csv"):
        detect(levels(tmp_path / name, 0), "--plot", picture)
    assert "second.csv" in picture.read_text()


def test_plot_says_how_to_get_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[plot]" in error(write(tmp_path / NAME, CU8), "--plot", tmp_path / "a.png")


def test_columns_widen_and_keep_means_and_peaks():
    values = np.random.default_rng(1).random((4 * COLUMNS, 2))
    values[5] = np.nan
    for peak, join in ((False, np.nanmean), (True, np.nanmax)):
        columns = Columns(2, peak)
        for places in np.array_split(np.arange(len(values)), 7):
            columns.add(places, values[places])
        np.testing.assert_allclose(columns.values(), join(values.reshape(-1, 4, 2), axis=1))


def test_watching_a_long_recording_takes_little_memory(tmp_path):
    layout = Layout(10_000, 10, None)
    watched = Watched(Opened(write(tmp_path / NAME, CU8 * 60)).sources[0], layout, 0)
    tracemalloc.start()
    epochs = sum(len(block.values) for block in watched.blocks(layout))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert epochs == 60
    assert peak < 6e6


def test_two_bands_are_told_apart_in_words_and_in_the_picture(tmp_path):
    paths = [write(tmp_path / f"{mhz}_{mhz}M_100k.cu8", CU8) for mhz in (433, 868)]
    result = detect(*paths, *STRICT, "--decisions", "--plot", tmp_path / "a.svg")
    assert "2 nodes, 433 MHz (100 kHz) and 868 MHz (100 kHz), epochs of 5 ms" in result.stderr
    assert "868 MHz (100 kHz)  absent" in result.stdout.splitlines()[1]
    assert "2 transmissions" in (tmp_path / "a.svg").read_text()


def test_local_times_are_shown_as_local(tmp_path):
    path = levels(tmp_path / "a.csv", 0)
    local, utc = (detect(path, "--pfa", 1e-6, *zone) for zone in ([], ["--time-zone", "+01:00"]))
    assert local.stdout.startswith("2026-01-05 00:01:00 local, 10 s, ")
    assert utc.stdout.startswith("2026-01-04 23:01:00 UTC, 10 s, ")
    assert ("--time-zone" in local.stderr, "--time-zone" in utc.stderr) == (True, False)


def test_csv_has_the_rows_of_json_and_keeps_text_text(tmp_path):
    flags = [write(tmp_path / "=a_433M_100k.cu8", CU8), *STRICT, "--channel", "@x=433.025M:10k"]
    for more in ([], ["--events"], ["--per-node"]):
        rows = list(csv.DictReader(detect(*flags, *more, "--csv").stdout.splitlines()))
        assert [row["channel"] for row in rows] == [d["channel"] for d in decisions(*flags, *more)]
        assert {row["name"] for row in rows} == {"'@x"}
    assert rows[0]["node"] == "'=a_433M_100k.cu8"
    assert detect(*flags, "--events", "--epochs", 5, "--csv").stdout.count("\n") == 1


def test_a_sites_settings_apply_but_not_those_of_its_radios(tmp_path, monkeypatch):
    path = write(tmp_path / NAME, CU8)
    plain = decisions(path)
    site = write(
        tmp_path / "site.toml",
        '[site]\nepoch = "20ms"\n[node]\nrate = "2.4M"\nchannels = 4\n'
        "[fusion]\npfa = 0.1\nepochs = 3\n[detect]\npfa = 0.001\n",
    )
    expected = decisions(path, "--epoch", "20ms", "--channels", 4, "--pfa", 0.001)
    assert decisions(path, "--config", site) == expected
    monkeypatch.setenv("COOPSENSE_CONFIG", str(site))
    monkeypatch.setenv("COOPSENSE_RATE", "1M")
    assert decisions(path) == plain


def test_a_receiver_with_too_few_rows_is_missing(tmp_path):
    values = np.random.default_rng(1).normal(-80, 1, 50)
    rows = [f"{value:.3f},{'-70' * (row == 7)}\n" for row, value in enumerate(values)]
    result = detect(write(tmp_path / "a.csv", "roof,shed\n" + "".join(rows)), "--json")
    assert {(d["nodes"], *d["missing"]) for d in json_lines(result.stdout)} == {(1, "shed")}
    assert "shed is left out of every decision" in result.stderr
    assert "at least" in error(write(tmp_path / "b.csv", "roof,shed\n-80,-81\n-81,-80\n"))
