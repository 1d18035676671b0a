"""The paper's section V as a set of studies, and their results as files."""

import csv
import io
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.laws import scenario
from coopsense.common.system.saving import replace_file
from coopsense.lab.studies.communication import communication_costs
from coopsense.lab.studies.costs import cpu_costs
from coopsense.lab.studies.detectors import LOCAL_SUMS
from coopsense.lab.studies.montecarlo import Progress, run_study
from coopsense.lab.studies.study import Rows, Study, least_runs
from coopsense.lab.studies.workers import Workers

FULL_RUNS = 100_000
QUICK_RUNS = 2_000

_CASES = {"m50": Study(), "m20": Study(window=20), "qam16": Study(signal="qam16")}
_SNRS_DB = tuple(float(snr_db) for snr_db in range(-21, -4, 2))
_PFAS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
_MAC_SNRS_DB = (-20.0, -15.0, -10.0, -5.0, 0.0, 10.0)
_CPU_RUNS = 10_000

RESULTS = (
    "topology",
    *(f"{kind}_{case}" for case in _CASES for kind in ("roc", "misses")),
    "deflection",
    "cpu_cost",
    "communication_cost",
    "false_alarms",
    "multiple_access",
)


@dataclass(frozen=True)
class Saved:
    result: str
    picture: str
    csv: str


class Reproduction:
    def __init__(self, folder: Path, runs: int, seed: int) -> None:
        self._folder, self._runs, self._seed = folder, runs, seed
        pfas = tuple(pfa for pfa in _PFAS if least_runs(pfa) <= runs)
        self._studies: list[tuple[str, Study]] = []
        for case, defaults in _CASES.items():
            study = replace(defaults, runs=runs, seed=seed)
            self._studies.append((f"roc_{case}", replace(study, pfas=pfas)))
            self._studies.append((f"misses_{case}", replace(study, snrs_db=_SNRS_DB)))
        for mac_snr_db in _MAC_SNRS_DB:
            study = Study(runs=runs, seed=seed, detectors=LOCAL_SUMS, mac_snr_db=mac_snr_db)
            self._studies.append(("multiple_access", study))

    @property
    def total_runs(self) -> int:
        return sum(study.total_runs for _, study in self._studies)

    def prepare(self, replace_files: bool) -> None:
        """Find out now, not after the simulation, whether the results can be saved."""
        import_extra("matplotlib", "plot", "reproduce")
        for path in (path for name in RESULTS for path in self._paths(name)):
            if path.is_dir() or (path.exists() and not replace_files):
                cure = "choose another --out" + ("" if path.is_dir() else ", or add --force")
                raise CoopsenseError(f"{path} exists already; {cure}")
        self._folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self._folder).close()

    def measure(self, workers: Workers, progress: Progress) -> dict[str, Rows]:
        """The rows of each of `RESULTS`."""
        tables: dict[str, Rows] = {name: [] for name in RESULTS}
        for name, study in self._studies:
            setting: dict[str, Any] = {"signal": study.signal, "window": study.window}
            if study.mac_snr_db is not None:
                setting["mac_snr_db"] = study.mac_snr_db
            tables[name] += [setting | asdict(row) for row in run_study(study, workers, progress)]
        positions_m = scenario.draw_positions(np.random.default_rng(self._seed), (Study.nodes,))
        return tables | {
            "topology": _topology(positions_m),
            "deflection": _deflection(tables["misses_m50"]),
            "cpu_cost": cpu_costs(min(self._runs, _CPU_RUNS), self._seed),
            "communication_cost": communication_costs(Study(seed=self._seed), positions_m),
            "false_alarms": _false_alarms(tables["roc_m50"] + tables["roc_m20"]),
        }

    def save(self, tables: dict[str, Rows]) -> Iterator[Saved]:
        from coopsense.lab.studies.figures import draw_png

        for name, rows in tables.items():
            picture, table = self._paths(name)
            replace_file(table, _as_csv(rows))
            replace_file(picture, draw_png(name, rows))
            yield Saved(name, str(picture), str(table))

    def _paths(self, name: str) -> tuple[Path, Path]:
        return self._folder / f"{name}.png", self._folder / f"{name}.csv"


def _topology(positions_m: Floats) -> Rows:
    places = [
        ("source", scenario.SOURCE_POSITION_M),
        *(("node", xy) for xy in positions_m.tolist()),
    ]
    return [{"kind": kind, "x_m": x_m, "y_m": y_m} for kind, (x_m, y_m) in places]


def _deflection(sweep: Rows) -> Rows:
    glrt, lmp = ([row for row in sweep if row["detector"] == label] for label in ("GLRT", "L-MP"))
    return [
        {
            "snr_db": joint["snr_db"],
            "glrt": joint["deflection"],
            "lmp": local["deflection"],
            "relative_difference": 1 - local["deflection"] / joint["deflection"],
        }
        for joint, local in zip(glrt, lmp, strict=True)
    ]


def _false_alarms(rocs: Rows) -> Rows:
    columns = ["window", "detector", "pfa", "asymptotic_threshold", "noise_runs"]
    columns += ["asymptotic_pfa", "asymptotic_pfa_low", "asymptotic_pfa_high"]
    measured = (row for row in rocs if row["asymptotic_pfa"] is not None)
    return [{column: row[column] for column in columns} for row in measured]


def _as_csv(rows: Rows) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
