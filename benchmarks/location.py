"""How well transmitters are located: on the POWDER campus, and on simulated sites.

    python benchmarks/location.py [--every N]

The campus's blocks of time are dealt into three parts. Each part is located as a table of its own,
so that its floors come from it alone, with a survey that `survey` made from the other two. Every
Nth row with one transmitter is judged, and one that gets no location counts as a miss.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
import pandas as pd
from measuring import COOPSENSE, Targets, run_measured

from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.fusion.location.fix import find_fix
from coopsense.offline.job import JobOptions
from coopsense.offline.location.learning.site import learn_site
from coopsense.offline.location.pooling import DEFAULT_POOL_S
from coopsense.offline.location.readings import PowerTable
from coopsense.offline.location.surveying import make_survey
from coopsense.offline.location.table_fixes import TableFixes
from support.places import CHART, Site, anywhere, inside, scattered, walk

POWDER = Path(os.environ.get("COOPSENSE_RECORDINGS", "../shared/recordings")).parent / "powder"
PARTS = 3
MISSED = (np.inf, False, np.inf, False)


class Campus:
    def __init__(self, every: int) -> None:
        self.power = pd.read_csv(POWDER / "readings.csv", index_col="time")
        truth = pd.read_csv(POWDER / "truth.csv", index_col="time")
        blocks = pd.read_csv(POWDER / "tags.csv", index_col="time")["block"].to_numpy()
        self.sites = pd.read_csv(POWDER / "sites.csv", index_col="id")
        self.count, self.truth = truth["count"].to_numpy(), truth[["lat", "lon"]].to_numpy()
        self.part = np.searchsorted(np.unique(blocks[self.count == 1]), blocks) % PARTS
        self.month = self.power.index.str[:7].to_numpy()
        self.judged = (self.count == 1) & (np.arange(len(blocks)) % every == 0)

    def table(self, rows, survey=None) -> PowerTable:
        power = self.power[rows].dropna(axis=1, how="all")
        times_s = pd.to_datetime(power.index).to_numpy("datetime64[s]").astype(float)
        positions = self.sites.loc[power.columns].to_numpy()
        return PowerTable(list(power.columns), positions, times_s, power.to_numpy(), survey)

    def survey(self, rows, folder: Path):
        self.power[rows].to_csv(folder / "part.csv")
        options = JobOptions(sites=POWDER / "sites.csv")
        return make_survey(
            [str(folder / "part.csv")], POWDER / "truth.csv", options, lambda _: None
        )

    def locate(self, rows, survey=None, pool_s=DEFAULT_POOL_S) -> list[tuple]:
        fixes, truth = TableFixes(self.table(rows, survey), survey, pool_s), self.truth[rows]
        return [
            judge(fixes.fix(row), truth[row]) if row in fixes.rows else MISSED
            for row in np.flatnonzero(self.judged[rows])
        ]

    def centroid_errors_m(self, rows) -> np.ndarray:
        """Of the receivers that hear it, weighted by their amplitude over their own floor."""
        readings = self.table(rows).readings()
        chart = LocalMap.around(readings.positions.tolist())
        weights = np.where(readings.heard, 10 ** (readings.snr_db / 20), 1e-9)
        points = weights @ chart.to_metres(readings.positions) / weights.sum(axis=1, keepdims=True)
        return distance_m(chart.to_degrees(points), self.truth[rows])[self.judged[rows]]


def judge(fix, truth) -> tuple:
    found = fix.location(None)
    error_m = float(distance_m((found.lat, found.lon), truth))
    flagged = bool({"outside", "maybe_far"} & set(found.flags))
    return error_m, inside(found.region, *truth), found.area_m2 / 1e4, flagged


def errors_text(errors_m) -> str:
    median_m, p90_m = np.quantile(errors_m, [0.5, 0.9], method="higher")
    return f"{median_m:.0f} m, {p90_m:.0f} m"


def show(targets: Targets, what: str, results, most_m=None, most_ha=None) -> None:
    errors_m, held, areas_ha, _ = np.array(results, float).T
    median_m, coverage, area_ha = np.median(errors_m), held.mean(), np.median(areas_ha)
    if most_m is None:
        targets.show(what, f"{errors_text(errors_m)}; {coverage:.0%} in {area_ha:.0f} ha")
        return
    targets.show(f"{what}: median, p90", errors_text(errors_m), f"{most_m} m", median_m <= most_m)
    targets.show("  the region holds", f"{coverage:.1%}", "85-97%", 0.85 <= coverage <= 0.97)
    targets.show("  its median area", f"{area_ha:.0f} ha", f"{most_ha} ha", area_ha <= most_ha)


def on_campus(targets: Targets, campus: Campus, folder: Path) -> None:
    parts = [campus.part == part for part in range(PARTS)]
    targets.show("rows judged", str(campus.judged.sum()))
    centroids = np.concatenate([campus.centroid_errors_m(rows) for rows in parts])
    targets.show("weighted centroid: median, p90", errors_text(centroids))
    surveys = [campus.survey(~rows, folder) for rows in parts]
    for what, given, most in (
        ("no survey", [None] * PARTS, (200, 144)),
        ("survey", surveys, (110, 67)),
    ):
        for label, pool_s, limits in ((what, DEFAULT_POOL_S, most), ("  with --pool 0", 0, ())):
            results = [campus.locate(r, s, pool_s) for r, s in zip(parts, given, strict=True)]
            show(targets, label, np.concatenate(results), *limits)

    name, power = "cbrssdr1-honors-comp", campus.power
    floor_db = power[name].quantile(0.03)
    over = (10 ** ((power[name] - floor_db) / 10) - 10**0.3).clip(lower=0)
    louder = power.assign(**{name: floor_db + 10 * np.log10(10**0.3 + over * 10**3.2)})
    show(targets, "the first part, with its survey", campus.locate(parts[0], surveys[0]))
    campus.power = louder
    show(targets, "  with one receiver 32 dB louder", campus.locate(parts[0], surveys[0]))
    campus.power = power

    pairs = campus.count == 2
    fixes = TableFixes(campus.table(campus.month == "2022-04"), None, DEFAULT_POOL_S)
    poor = ["poor_fit" in fixes.fix(row).location(None).flags for row in np.flatnonzero(pairs)[::4]]
    targets.show("rows with two transmitters flagged poor_fit", f"{np.mean(poor):.0%}")

    july = campus.survey(campus.month == "2022-07", folder)
    for month in ("2022-04", "2022-11"):
        show(targets, f"{month}, no survey", campus.locate(campus.month == month))
        show(targets, "  with July's survey", campus.locate(campus.month == month, july))

    files = [POWDER / "readings.csv", "--sites", POWDER / "sites.csv"]
    cost = run_measured(
        [*COOPSENSE, "survey", *files, "--truth", POWDER / "truth.csv", "--out", folder / "all"]
    )
    figure = f"{cost.wall_s:.0f} s ({cost.cpu_s:.0f} s CPU)"
    targets.show("the survey of all rows", figure, "60 s", cost.wall_s < 60)


def simulated(targets: Targets, trials: int = 100) -> None:
    """Each trial has new shadows, and one reading at each receiver."""
    line = np.linspace((-500, 0), (500, 0), 5)
    for what, points, reach_m, law in (
        ("4 receivers", scattered(4), (0, 500), {}),
        ("8 receivers", scattered(8), (0, 500), {}),
        ("8, open ground", scattered(8), (0, 500), {"exponent": 2.2, "shadow_db": 3}),
        ("20, city, odd gains", scattered(20), (0, 500), {"exponent": 4, "gains_db": 6}),
        ("5 in a line", line, (0, 500), {}),
        ("8, 2 radii out", scattered(8), (750, 1250), {}),
        ("8, 5 radii out", scattered(8), (2000, 3000), {}),
    ):
        results = []
        for seed in range(trials):
            site = Site(points, seed, **law)
            point = anywhere(1, site.rng, *reach_m)[0]
            power_db = 12 + 10 * site.exponent * np.log10(max(reach_m[0] / 500, 1))
            if (levels := site.levels(site.snr_db(point, power_db)[0])).heard.any():
                results.append(judge(find_fix(levels), CHART.to_degrees(point)))
        show(
            targets,
            f"simulated: {what} ({np.mean([r[3] for r in results]):.0%} flagged far)",
            results,
        )


def speed(targets: Targets) -> None:
    site, track = Site(scattered(30)), walk(600)
    power_db = site.power_db(site.snr_db(track))
    readings = PowerTable(site.names, site.positions, 4.0 * np.arange(600), power_db).readings()
    survey = learn_site(readings, CHART.to_degrees(track), {})
    for what, given in (("a fix and its region from 30 nodes", None), ("  with a survey", survey)):
        began = time.process_time()
        for row in range(0, 600, 6):
            find_fix(readings.levels(row), given).location(None)
        each_ms = (time.process_time() - began) * 10
        targets.show(what, f"{each_ms:.1f} ms CPU", "20 ms", each_ms < 20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=5, metavar="N")
    every, targets = parser.parse_args().every, Targets()
    speed(targets)
    simulated(targets)
    if not POWDER.is_dir():
        sys.exit(f"{POWDER} is absent; set COOPSENSE_RECORDINGS to the folder beside it")
    with tempfile.TemporaryDirectory() as folder:
        on_campus(targets, Campus(every), Path(folder))
    targets.exit()


if __name__ == "__main__":
    main()
