"""A trial's folder: the report's files, all made from the stored data alone."""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import msgspec

from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.lab.trials.analysis import analyse
from coopsense.lab.trials.journal import FILE_NAME, holds_a_trial, read_journal
from coopsense.lab.trials.page import render_page
from coopsense.lab.trials.rates import Rate, rate_of
from coopsense.lab.trials.results import Results, Summary
from coopsense.lab.trials.truth import Epochs, label_epochs

PAGE = "report.html"
Rows = Iterator[Sequence[object]]


def prepare_folder(folder: Path) -> None:
    """Make a folder for a new trial or report, unless something in it would be overwritten."""
    if os.path.lexists(folder / FILE_NAME):
        raise holds_a_trial(folder)
    for name in (PAGE, "report.json", *_TABLES):
        if os.path.lexists(folder / name):
            raise CoopsenseError(f"{folder / name} would be overwritten; give --out a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise CoopsenseError(f"cannot write in {folder}; give --out another folder")


def write_report(trial: Path, folder: Path, guard_s: float | None = None) -> Summary:
    epochs = label_epochs(read_journal(trial / FILE_NAME), guard_s)
    results = analyse(epochs)
    if folder.resolve() != trial.resolve():
        prepare_folder(folder)
    with _whole(folder / "report.json") as file:
        file.write(msgspec.json.format(msgspec.json.encode(results), indent=1).decode() + "\n")
    for name, rows in _TABLES.items():
        with _whole(folder / name) as file:
            csv.writer(file).writerows(map(_cells, rows(epochs, results)))
    with _whole(folder / PAGE) as file:
        file.write(render_page(epochs, results))
    return results.summary


@contextmanager
def _whole(path: Path) -> Iterator[TextIO]:
    """A file that appears complete or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _cells(row: Iterable[object]) -> list[object]:
    return [_cell(value) for value in row]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def _rate(rate: Rate) -> tuple[object, ...]:
    return rate.epochs, rate.hits, rate.rate, rate.low, rate.high


_RATE = ("epochs", "present", "rate", "low", "high")


def _epoch_rows(epochs: Epochs, _results: Results) -> Rows:
    yield "epoch", "time", "truth", "level", "decision", "statistic", "p_value"
    for row in range(len(epochs)):
        level = epochs.level[row]
        truth = "left_out" if not epochs.clear[row] else "off" if math.isnan(level) else "on"
        verdict = "present" if epochs.present[row] else "absent"
        yield (
            epochs.first + row,
            iso_time(epochs.time_of(row)),
            truth,
            level,
            verdict if epochs.decided[row] else "unknown",
            epochs.statistic[row],
            epochs.p_value[row],
        )


def _level_rows(_epochs: Epochs, results: Results) -> Rows:
    summary = results.summary
    yield "truth", "level", *_RATE, "typical_node", "best_node", "delay_s"
    alarms = rate_of(summary.false_alarms, summary.epochs.silent)
    yield "off", None, *_rate(alarms), None, None, None
    for at in summary.levels:
        yield "on", at.level, *_rate(at.pd), at.pd_typical_node, at.pd_best_node, at.delay_s


def _node_rows(_epochs: Epochs, results: Results) -> Rows:
    yield "node", "truth", "level", *_RATE
    for node in results.nodes:
        yield node.node, "off", None, *_rate(node.pfa)
        for at, pd in zip(results.summary.levels, node.pd, strict=True):
            yield node.node, "on", at.level, *_rate(pd)


def _burst_rows(_epochs: Epochs, results: Results) -> Rows:
    yield "level", "start_s", "duration_s", "switch_s", *_RATE, "delay_s", "heard_after_s"
    for burst in results.bursts:
        times = (burst.start_s, burst.duration_s, burst.switch_s)
        yield burst.level, *times, *_rate(burst.pd), burst.delay_s, burst.heard_after_s


def _roc_rows(_epochs: Epochs, results: Results) -> Rows:
    yield "level", "pfa", "pd", "pd_typical_node"
    for curve in results.roc:
        typical = curve.pd_typical_node or [math.nan] * len(curve.pfa)
        for point in zip(curve.pfa, curve.pd, typical, strict=True):
            yield curve.level, *point


_TABLES = {
    "epochs.csv": _epoch_rows,
    "levels.csv": _level_rows,
    "nodes.csv": _node_rows,
    "bursts.csv": _burst_rows,
    "roc.csv": _roc_rows,
}
