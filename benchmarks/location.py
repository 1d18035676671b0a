"""How well transmitters are located: at three real sites, and at simulated ones.

    python benchmarks/location.py [--every N] [speed simulated poor_fit packets campus live]

Each error stands beside that of the centroid of the receivers that hear it, weighted by amplitude,
on the same rows. A row that gets no location counts as a miss.

The campus's blocks of time are dealt into three parts. Each part is located as a table of its own,
with a survey of the other two, and every Nth row with one transmitter is judged. `live` takes the
same rows one by one, and uses nothing that came after each.
"""

import argparse
import logging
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
from scipy.spatial.distance import cdist

import coopsense
from coopsense.common.places.local_map import LocalMap, distance_m
from coopsense.fusion.location.finder import Finder
from coopsense.fusion.location.fix import find_fix
from coopsense.fusion.location.hearing import Heard
from coopsense.fusion.location.region import show_area, show_metres
from coopsense.offline.location.learning.site import learn_site
from coopsense.offline.location.pooling import DEFAULT_POOL_S
from coopsense.offline.location.readings import PowerTable
from coopsense.offline.location.survey_file import read_survey
from coopsense.offline.location.table_fixes import TableFixes
from support.places import CHART, SQUARE, Site, anywhere, inside, scattered, walk

DATA = Path(os.environ.get("COOPSENSE_RECORDINGS", "../shared/recordings")).parent
POWDER, RSSI = DATA / "powder", DATA / "rssi"
PARTS = 3
EARLIER_ROWS = 300  # of its day, from which a live row's floors come
SURVEYED_UNTIL = "2022-07-07"


def centroid(positions, level_db) -> np.ndarray:
    """`level_db` is NaN at the receivers that do not hear it. If none does, all count alike."""
    chart = LocalMap.around(positions.tolist())
    weights = np.nan_to_num(10 ** (level_db / 20), nan=1e-20)
    return chart.to_degrees(weights @ chart.to_metres(positions) / weights.sum())


def centroid_of(levels) -> np.ndarray:
    return centroid(levels.positions, np.where(levels.heard, levels.snr_db, np.nan))


def judge(found, simple, truth) -> tuple:
    """Its error, the centroid's, whether the region holds, its area, and whether it warns."""
    simple_m = float(distance_m(simple, truth))
    if found is None or found.region is None:
        return np.inf, simple_m, False, np.inf, False
    error_m = float(distance_m((found.lat, found.lon), truth))
    flagged = bool({"outside", "maybe_far"} & set(found.flags))
    return error_m, simple_m, inside(found.region, *truth), found.area_m2, flagged


def show(targets: Targets, what: str, results, most_m=None, calibrated=True) -> None:
    error_m, simple_m, held, area_m2, flagged = np.array(results, float).T
    ours, simple = np.quantile([error_m, simple_m], [0.5, 0.9], axis=1, method="higher").T
    targets.show(
        f"{what}: {np.isfinite(error_m).sum()} of {len(error_m)} rows",
        f"median {show_metres(ours[0])} (centroid {show_metres(simple[0])}), "
        f"p90 {show_metres(ours[1])} ({show_metres(simple[1])})",
        f"{most_m:g} m" if most_m else "",
        not most_m or ours[0] <= most_m,
    )
    targets.show(
        f"    the region holds ({flagged.mean():.0%} flagged outside or far)",
        f"{held.mean():.1%} in {show_area(np.median(area_m2))}",
        "85-96%" if calibrated else "",
        not calibrated or 0.85 <= held.mean() <= 0.96,
    )


def packets(targets: Targets, folder: Path) -> None:
    """Through the Python API, with default options."""
    survey, city = folder / "antwerp.survey", RSSI / "antwerp"
    track, sites = city / "truth_survey.csv", city / "sites.csv"
    coopsense.survey(city / "readings_survey.csv", truth=track, out=survey, sites=sites)
    for what, site, more, most_m in (
        ("the room", RSSI / "room", {}, 3.0),
        ("Antwerp", city, {}, 440),
        ("Antwerp, survey", city, {"survey": survey}, 190),
    ):
        level_db = pd.read_csv(site / "readings.csv", index_col="time")
        positions = pd.read_csv(site / "sites.csv", index_col="id").loc[level_db.columns].to_numpy()
        truth = pd.read_csv(site / "truth.csv", index_col="time").to_numpy()
        found = coopsense.locate(site / "readings.csv", sites=site / "sites.csv", **more)
        by_row = {each.row - 1: each for each in found}
        results = [
            judge(by_row.get(row), centroid(positions, own_db), truth[row])
            for row, own_db in enumerate(level_db.to_numpy())
        ]
        show(targets, what, results, most_m)
    targets.show("    the survey's nearest neighbour", show_metres(nearest_neighbour_m(city)))


def nearest_neighbour_m(site: Path) -> float:
    """By the Euclidean distance between rows, with the weakest level for "not heard"."""
    rows, known, truth, places = (
        pd.read_csv(site / f"{name}.csv", index_col="time")
        for name in ("readings", "readings_survey", "truth", "truth_survey")
    )
    weakest_db = known.min(axis=None)
    nearest = cdist(rows.fillna(weakest_db), known.fillna(weakest_db)).argmin(axis=1)
    return float(np.median(distance_m(places.to_numpy()[nearest], truth.to_numpy())))


class Campus:
    def __init__(self, every: int) -> None:
        self.power = pd.read_csv(POWDER / "readings.csv", index_col="time")
        truth = pd.read_csv(POWDER / "truth.csv", index_col="time")
        blocks = pd.read_csv(POWDER / "tags.csv", index_col="time")["block"].to_numpy()
        self.sites = pd.read_csv(POWDER / "sites.csv", index_col="id")
        self.count, self.truth = truth["count"].to_numpy(), truth[["lat", "lon"]].to_numpy()
        self.part = np.searchsorted(np.unique(blocks[self.count == 1]), blocks) % PARTS
        self.month, self.day = (self.power.index.str[:size].to_numpy() for size in (7, 10))
        self.judged = (self.count == 1) & (np.arange(len(blocks)) % every == 0)

    def table(self, rows, survey=None) -> PowerTable:
        power = self.power.iloc[rows].dropna(axis=1, how="all")
        times_s = pd.to_datetime(power.index).to_numpy("datetime64[s]").astype(float)
        positions = self.sites.loc[power.columns].to_numpy()
        return PowerTable(list(power.columns), positions, times_s, power.to_numpy(), survey)

    def survey(self, rows, folder: Path):
        table, out = folder / "part.csv", folder / "part.survey"
        self.power[rows].to_csv(table)
        coopsense.survey(table, truth=POWDER / "truth.csv", out=out, sites=POWDER / "sites.csv")
        return read_survey(out)

    def locate(self, rows, survey=None) -> list[tuple]:
        fixes = TableFixes(self.table(rows, survey), survey, DEFAULT_POOL_S)
        readings, truth = self.table(rows).readings(DEFAULT_POOL_S), self.truth[rows]
        return [
            judge(
                fixes.fix(row).location(None) if row in fixes.rows else None,
                centroid_of(readings.levels(row)),
                truth[row],
            )
            for row in np.flatnonzero(self.judged[rows])
        ]

    def live_levels(self, row: int):
        """One reading at each receiver, over a floor from the day's rows up to this one."""
        first = np.searchsorted(self.day, self.day[row])
        rows = np.unique(np.linspace(first, row, EARLIER_ROWS).round().astype(int))
        return self.table(rows).readings().levels(-1)


def campus(targets: Targets, site: Campus, folder: Path) -> None:
    parts = [site.part == part for part in range(PARTS)]
    surveys = [site.survey(~rows, folder) for rows in parts]
    for what, given, most_m in (("campus", [None] * PARTS, 152), ("campus, survey", surveys, 84)):
        results = [site.locate(*each) for each in zip(parts, given, strict=True)]
        show(targets, what, np.concatenate(results), most_m)

    name, power = "cbrssdr1-honors-comp", site.power
    floor_db = power[name].quantile(0.03)
    over = (10 ** ((power[name] - floor_db) / 10) - 10**0.3).clip(lower=0)
    louder = power.assign(**{name: floor_db + 10 * np.log10(10**0.3 + over * 10**3.2)})
    show(targets, "its first part, survey", results[0], calibrated=False)
    site.power = louder
    show(targets, "one receiver 32 dB louder", site.locate(parts[0], surveys[0]), calibrated=False)
    site.power = power

    july = site.survey(site.month == "2022-07", folder)
    for month in ("2022-04", "2022-11"):
        for what, given in ((month, None), (f"{month}, July's survey", july)):
            show(targets, what, site.locate(site.month == month, given), calibrated=False)

    april = site.month == "2022-04"
    fixes = TableFixes(site.table(april), None, DEFAULT_POOL_S)
    for count in (1, 2):
        rows = np.intersect1d(np.flatnonzero(site.count[april] == count), fixes.rows)[::3]
        poor = sum("poor_fit" in fixes.fix(row).location(None).flags for row in rows)
        targets.show(f"poor_fit in April, transmitters: {count}", f"{poor} of {len(rows)}")

    # Two transmitters are made from two rows of one day.
    rows = np.flatnonzero((site.day == "2022-07-11") & (site.count == 1))
    first, second = rows[::8], np.random.default_rng(0).permutation(rows[::8])
    both = np.fmax(power.iloc[first].to_numpy(), power.iloc[second].to_numpy())
    site.power = power.copy()
    site.power.iloc[first] = both
    fixes = TableFixes(site.table(rows), None, 0)
    for count, some in ((1, fixes.rows[fixes.rows % 8 == 4]), (2, fixes.rows[fixes.rows % 8 == 0])):
        poor = sum("poor_fit" in fixes.fix(row).location(None).flags for row in some)
        targets.show(f"poor_fit in July, transmitters: {count}", f"{poor} of {len(some)}")

    files = [POWDER / "readings.csv", "--sites", POWDER / "sites.csv"]
    cost = run_measured(
        [*COOPSENSE, "survey", *files, "--truth", POWDER / "truth.csv", "--out", folder / "all"]
    )
    targets.show("the survey of all rows", f"{cost.cpu_s:.0f} s CPU", "60 s", cost.cpu_s < 60)


def live(targets: Targets, site: Campus, folder: Path) -> None:
    """Through the fusion center's own finder, with a survey of earlier days only."""
    sites = {name: tuple(position) for name, position in site.sites.iterrows()}
    levels = {row: site.live_levels(row) for row in np.flatnonzero(site.judged)}

    def located(finder: Finder, row: int) -> tuple:
        own = levels[row]
        snr_db = dict(zip(own.names, np.where(own.heard, own.snr_db, None), strict=True))
        fix = finder.fix(Heard(snr_db, {}, None, limit_db=own.snr_db.min()))
        return judge(fix and fix.location(None), centroid_of(own), site.truth[row])

    plain = Finder(sites)
    results = {row: located(plain, row) for row in levels}
    show(targets, "campus, live", list(results.values()))
    later = [row for row in levels if site.day[row] >= SURVEYED_UNTIL]
    show(targets, "its last two days", [results[row] for row in later], calibrated=False)
    earlier = (site.month == "2022-07") & (site.day < SURVEYED_UNTIL)
    surveyed = Finder(sites, site.survey(earlier, folder))
    show(targets, "those, with an earlier survey", [located(surveyed, row) for row in later])


def simulated(targets: Targets, trials: int = 400) -> None:
    """Each trial has new shadows, and one reading at each receiver."""
    line = np.linspace((-500, 0), (500, 0), 5)
    for what, points, reach_m, law in (
        ("4 receivers", scattered(4), (0, 500), {}),
        ("a square and its middle", SQUARE, (0, 500), {}),
        ("8 receivers", scattered(8), (0, 500), {}),
        ("8, open ground", scattered(8), (0, 500), {"exponent": 2.2, "shadow_db": 3}),
        ("20, city, odd gains", scattered(20), (0, 500), {"exponent": 4, "gains_db": 6}),
        ("5 in a line", line, (0, 500), {}),
        ("8, from 1 km away", scattered(8), (750, 1250), {}),
        ("8, from 2.5 km away", scattered(8), (2000, 3000), {}),
    ):
        results = []
        for seed in range(trials):
            site = Site(points, seed, **law)
            point = anywhere(1, site.rng, *reach_m)[0]
            power_db = 12 + 10 * site.exponent * np.log10(max(reach_m[0] / 500, 1))
            if (levels := site.levels(site.snr_db(point, power_db)[0])).heard.any():
                found = find_fix(levels).location(None)
                results.append(judge(found, centroid_of(levels), CHART.to_degrees(point)))
        show(targets, what, results)


def poor_fit(targets: Targets, trials: int = 100) -> None:
    """How often it is raised for one transmitter, for two, and for a receiver 30 dB too loud."""
    for count in (5, 10, 20):
        raised = np.zeros(3)
        for seed in range(trials):
            site = Site(scattered(count), seed)
            one, other = site.snr_db(anywhere(2, site.rng))
            both = 10 * np.log10(10 ** (one / 10) + 10 ** (other / 10))
            faulty = one + 30 * (np.arange(count) == seed % count)
            fixes = [find_fix(site.levels(snr_db)) for snr_db in (one, both, faulty)]
            raised += ["poor_fit" in fix.location(None).flags for fix in fixes]
        figure = ", ".join(f"{share:.0%}" for share in raised / trials)
        targets.show(f"poor_fit, {count} receivers: one, two, a faulty one", figure)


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
    parser.add_argument("only", nargs="*")
    arguments, targets = parser.parse_args(), Targets()
    logging.getLogger("coopsense").setLevel(logging.ERROR)

    def wanted(*parts):
        return [part for part in parts if part.__name__ in arguments.only or not arguments.only]

    for part in wanted(speed, simulated, poor_fit):
        part(targets)
    if wanted(packets, campus, live) and not (POWDER.is_dir() and RSSI.is_dir()):
        sys.exit(f"{POWDER} or {RSSI} is absent; set COOPSENSE_RECORDINGS to a folder beside them")
    with tempfile.TemporaryDirectory() as folder:
        for part in wanted(packets):
            part(targets, Path(folder))
        for part in wanted(campus, live):
            part(targets, Campus(arguments.every), Path(folder))
    targets.exit()


if __name__ == "__main__":
    main()
