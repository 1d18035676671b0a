import csv
from pathlib import Path

import pytest
from click.testing import CliRunner

from coopsense.cli import reproduce
from coopsense.common.errors import CoopsenseError
from coopsense.lab.studies.reproduce import RESULTS
from support.processes import json_lines


def invoke(*flags):
    arguments = ["--quick", "--workers", "1", "--json", *map(str, flags)]
    return CliRunner().invoke(reproduce.command, arguments, catch_exceptions=False)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_result_is_a_picture_and_a_table(tmp_path, monkeypatch):
    # Enough that a ROC's first point expects over 20 misses.
    monkeypatch.setattr(reproduce, "QUICK_RUNS", 1000)
    (tmp_path / "topology.csv").write_text("old")
    saved = json_lines(invoke("--out", tmp_path, "--force").stdout)
    assert [line["result"] for line in saved] == list(RESULTS)
    assert len(list(tmp_path.iterdir())) == 2 * len(RESULTS)
    for line in saved:
        assert Path(line["picture"]).read_bytes().startswith(b"\x89PNG")
        assert len(rows_of(Path(line["csv"]))) > 5

    assert [row["kind"] for row in rows_of(tmp_path / "topology.csv")] == ["source"] + ["node"] * 20
    settings = {"m50": ("gaussian", "50"), "m20": ("gaussian", "20"), "qam16": ("qam16", "50")}
    for case, setting in settings.items():
        for kind in ("roc", "misses"):
            rows = [r for r in rows_of(tmp_path / f"{kind}_{case}.csv") if r["detector"] == "L-MP"]
            assert {(row["signal"], row["window"]) for row in rows} == {setting}
            for column in ("pmd", "theory_pmd"):
                assert float(rows[0][column]) > float(rows[-1][column])


def test_a_users_file_is_not_replaced_unasked(tmp_path):
    (tmp_path / "deflection.csv").write_text("mine")
    with pytest.raises(CoopsenseError, match=r"deflection\.csv exists already.*--force"):
        invoke("--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
