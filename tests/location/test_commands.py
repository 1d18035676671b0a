"""`locate` and `survey` on each kind of input."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from coopsense.cli import locate, survey
from coopsense.common.errors import CoopsenseError
from coopsense.common.places.local_map import distance_m
from coopsense.offline.location.learning import validation
from support.places import CHART, START, Site, inside, scattered, stamp, walk

POWDER = Path(os.environ.get("COOPSENSE_RECORDINGS", "../shared/recordings")).parent / "powder"


def run(module, *args):
    result = CliRunner().invoke(module.command, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def located(*args):
    return [json.loads(line) for line in run(locate, *args, "--json").stdout.splitlines()]


def errors_m(found, points):
    return distance_m([(each["lat"], each["lon"]) for each in found], CHART.to_degrees(points))


@pytest.fixture
def site():
    return Site(scattered(12), shadow_db=2, fading_db=1)


@pytest.fixture
def sites(site, tmp_path):
    return ["--sites", site.write_sites(tmp_path / "sites.csv")]


@pytest.fixture
def table(site, tmp_path):
    """Silent but for rows 11 to 13."""
    snr_db = np.full((20, 12), -99.0)
    snr_db[10:13] = site.snr_db([(150, -100)] * 3, 15)
    return site.write_table(tmp_path / "levels.csv", snr_db)


def test_each_row_with_a_signal_gets_a_line_with_its_own_time(table, sites):
    found = located(table, *sites)
    assert [each["time"] for each in found] == [
        stamp(START + 4 * row).replace("Z", ".000Z") for row in (10, 11, 12)
    ]
    assert [each["row"] for each in found] == [11, 12, 13]
    assert errors_m(found, (150, -100)).max() < 80
    first = run(locate, table, *sites).stdout.splitlines()[0]
    assert f"{found[0]['lat']:.5f},{found[0]['lon']:.5f}  90% in " in first


def test_the_map_and_the_geojson_replace_only_their_own_kind(table, sites, site, tmp_path):
    saved = ["--geojson", tmp_path / "found.geojson", "--plot", tmp_path / "map.svg"]
    run(locate, table, *sites, *saved[:2])
    found = located(table, *sites, *saved)
    features = json.loads(saved[1].read_text())["features"]
    kinds = [feature["properties"]["kind"] for feature in features]
    assert kinds == ["receiver"] * 12 + ["region", "location"] * 3
    assert features[0]["geometry"]["coordinates"] == pytest.approx(site.sites["rx0"][::-1])
    assert inside(features[12]["geometry"], found[0]["lat"], found[0]["lon"])
    assert all(text in saved[3].read_text() for text in ("rx6", "90% region", "3 locations"))
    with pytest.raises(CoopsenseError, match="exists and is not by locate"):
        run(locate, table, *sites, "--geojson", table)


def test_a_receiver_that_never_stirs_is_silence(site, sites, tmp_path):
    rows = [
        f"{stamp(START + row)},{-80 if row == 15 else -100}" + ",-100" * 11 for row in range(20)
    ]
    (tmp_path / "whole_db.csv").write_text("\n".join([",".join(["time", *site.names]), *rows, ""]))
    (found,) = located(tmp_path / "whole_db.csv", *sites)
    assert (found["heard_by"], found["flags"]) == (["rx0"], ["few_nodes"])
    assert inside(found["region"], *CHART.to_degrees(site.points[0] + (20, 0)))


def test_missing_positions_are_explained(table, sites):
    with pytest.raises(CoopsenseError, match="give --sites"):
        run(locate, table)
    sites[1].write_text(sites[1].read_text().replace("rx5", "other"))
    assert "rx5 has no position" in run(locate, table, *sites).stderr
    sites[1].write_text(sites[1].read_text().replace("rx", "node"))
    with pytest.raises(CoopsenseError, match=r"finds 0 among rx0.*which has node0"):
        run(locate, table, *sites)


def test_recordings_give_a_line_for_each_transmission(site, sites, tmp_path):
    points, rng = [(200, 100), (-250, -50)], np.random.default_rng(0)
    tone = np.exp(2j * np.pi * 0.2 * np.arange(10_000))
    files = [tmp_path / f"{name}_433.92M_250k.cf32" for name in site.names]
    for path, levels_db in zip(files, site.snr_db(points, -2).T, strict=True):
        samples = rng.normal(0, 0.5**0.5, (125_000, 2)) @ [1, 1j]
        for start, snr_db in zip((50_000, 95_000), levels_db, strict=True):
            samples[start : start + 10_000] += 10 ** (snr_db / 20) * tone
        (samples / 100).astype(np.complex64).tofile(path)
    found = located(*files, *sites)
    assert [each["offset_s"] for each in found] == pytest.approx([0.2, 0.38], abs=0.01)
    assert [each["center_hz"] for each in found] == pytest.approx([433.97e6] * 2, abs=2e3)
    assert errors_m(found, points).max() < 100


@pytest.fixture
def walked(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "_ROWS_JUDGED", 25)
    site, track = Site(scattered(6), gains_db=6), walk(120, step_m=45, reach_m=400)
    lines = [
        f"{stamp(START + 4 * row)},{lat:.6f},{lon:.6f}\n"
        for row, (lat, lon) in enumerate(CHART.to_degrees(track))
    ]
    (tmp_path / "truth.csv").write_text("".join(["time,lat,lon\n", *lines]))
    table = site.write_table(tmp_path / "walk.csv", site.snr_db(track, 8))
    files = ["--sites", site.write_sites(tmp_path / "sites.csv"), "--truth", tmp_path / "truth.csv"]
    return site, track, [table, *files, "--out", tmp_path / "site.survey"]


def test_a_survey_reports_its_error_and_serves_a_single_row(walked, tmp_path):
    site, track, args = walked
    result = run(survey, *args, "--json")
    report = json.loads(result.stdout)
    assert "Surveying" in result.stderr
    assert report["rows"] == 25
    assert report["median_error_m"] < report["unsurveyed_median_error_m"]
    row = site.write_table(tmp_path / "row.csv", site.snr_db(track[50], 8))
    assert errors_m(located(row, "--survey", args[-1]), track[50]) < 100


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [("Z,", ",", "names no zone; give its --time-zone"), ("T15", "T17", "check the clocks")],
)
def test_clocks_that_disagree_are_explained(walked, tmp_path, old, new, complaint):
    truth = tmp_path / "truth.csv"
    truth.write_text(truth.read_text().replace(old, new))
    with pytest.raises(CoopsenseError, match=complaint):
        run(survey, *walked[2])
    assert not (tmp_path / "site.survey").exists()


@pytest.mark.skipif(not POWDER.is_dir(), reason=f"the campus readings are not in {POWDER}")
def test_scattered_rows_of_a_real_campus_are_located(tmp_path):
    header, *rows = (POWDER / "readings.csv").read_text().splitlines()
    truths = [line.split(",") for line in (POWDER / "truth.csv").read_text().splitlines()[1:]]
    truth = {time: (float(lat), float(lon)) for time, n, lat, lon, *_ in truths if n == "1"}
    picked = [row for row in rows if row[:19] in truth and row.startswith("2022-07-06")][::57]
    (tmp_path / "some.csv").write_text("\n".join([header, *picked]))
    found = located(tmp_path / "some.csv", "--sites", POWDER / "sites.csv")
    places = [truth[each["time"][:19].replace("T", " ")] for each in found]
    assert len(found) == len(picked) == 20
    assert np.median(distance_m([(each["lat"], each["lon"]) for each in found], places)) < 250
    assert sum(inside(each["region"], *at) for each, at in zip(found, places, strict=True)) >= 15
