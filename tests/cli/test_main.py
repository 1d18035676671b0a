"""What a user sees from the command line, above all when something is wrong."""

import os

import numpy as np
import pytest

from support.processes import refusal, run, run_json
from support.reports import write_recording


@pytest.fixture
def folder(tmp_path):
    write_recording(tmp_path / "good_250k.cu8", 1, 200_000, (100_000, 125_000))
    write_recording(tmp_path / "short_250k.cu8", 1, 100)
    (tmp_path / "empty_250k.cu8").touch()
    (tmp_path / "zeros_250k.cu8").write_bytes(bytes(100_000))
    samples = np.random.default_rng(1).standard_normal(100_000, np.float32)
    samples[5000] = np.nan
    samples.tofile(tmp_path / "nan_250k.cf32")
    return tmp_path


def test_threshold():
    [line] = run_json("threshold", "--nodes", 20, "--pfa", "1e-6")
    assert line["threshold"] == pytest.approx(50.315012, abs=1e-6)


def test_detect_with_no_flags_says_when_and_how_strong(folder):
    result = run("detect", "good_250k.cu8", cwd=folder)
    event, totals = result.stdout.splitlines()
    start_s, width_khz, length_ms, snr_db = (
        float(event.split(", ")[i].split()[0]) for i in (0, 2, 3, 4)
    )
    assert [start_s, start_s + length_ms / 1000] == pytest.approx([0.4, 0.5], abs=0.005)
    assert (width_khz, snr_db) == (250, 5)
    assert totals.startswith("1 transmission;")
    assert "noise estimated" in result.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("detect absent_250k.cu8", "absent_250k.cu8"),
        ("detect empty_250k.cu8", "is empty"),
        ("detect zeros_250k.cu8", "zeros_250k.cu8"),
        ("detect nan_250k.cf32", "NaN"),
        ("detect short_250k.cu8", "epoch"),
        ("detect good_250k.cu8 --rate 0", "impossible"),
        ("detect good_250k.cu8 ./good_250k.cu8", "given twice"),
        ("detect good_250k.cu8 --min-nodes 2", "needs 2 nodes"),
        ("node --fusion 127.0.0.1:9 --source empty_250k.cu8", "is empty"),
        ("threshold --nodes 5 --pfa 5", "impossible"),
    ],
)
def test_bad_input_gets_one_line_with_the_cause_and_the_cure(folder, command, cause):
    line = refusal(*command.split(), cwd=folder)
    assert cause in line
    assert "; " in line


@pytest.mark.parametrize(
    "variables",
    [{"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, {"PYTHONIOENCODING": "ascii"}],
    ids=["C locale", "ascii output"],
)
def test_accented_names_need_no_locale(tmp_path, variables):
    levels = np.random.default_rng(1).normal(-90, 1, (60, 2))
    np.savetxt(tmp_path / "été.csv", levels, "%.2f", ",", header="Zürich,Łódź", encoding="utf-8")
    arguments = "detect", "été.csv", "--column", "Łódź", "--json", "--per-node"
    expected = run_json(*arguments, cwd=tmp_path)
    assert "Łódź" in str(expected[0])
    assert run_json(*arguments, cwd=tmp_path, env=os.environ | variables) == expected
