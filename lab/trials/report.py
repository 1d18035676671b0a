"""A trial's folder: the report's files, all made from the stored data alone."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from coopsense.common.epochs import iso_time
from coopsense.common.errors import CoopsenseError
from coopsense.common.system.saving import replace_file
from coopsense.fusion.outputs.spreadsheet import write_csv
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
    document = msgspec.json.format(msgspec.json.encode(results), indent=1)
    replace_file(folder / "report.json", document + b"\n")
    for name, rows in _TABLES.items():
        replace_file(folder / name, _as_csv(rows(epochs, results)))
    replace_file(folder / PAGE, render_page(epochs, results).encode())
    return results.summary


def _as_csv(rows: Rows) -> bytes:
    columns, text = [str(name) for name in next(rows)], io.StringIO()
    write_csv(text, columns, (dict(zip(columns, map(_cell, row), strict=True)) for row in rows))
    return text.getvalue().encode()


def _cell(value: object) -> object:
    if not isinstance(value, float):
        return value
    return None if math.isnan(value) else float(f"{value:.10g}")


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


def _event_rows(_epochs: Epochs, results: Results) -> Rows:
    plain = ("signal", "burst", "start_s", "duration_s", "center_hz", "bandwidth_hz", "heard_by")
    yield *plain, "lat", "lon", "area_m2", "true_lat", "true_lon", "error_m", "in_region"
    for event in results.events:
        found = [getattr(event.location, name, None) for name in ("lat", "lon", "area_m2")]
        truth = (*(event.true_position or (None, None)), event.error_m, event.in_region)
        yield *(getattr(event, name) for name in plain), *found, *truth


_TABLES = {
    "epochs.csv": _epoch_rows,
    "levels.csv": _level_rows,
    "nodes.csv": _node_rows,
    "bursts.csv": _burst_rows,
    "roc.csv": _roc_rows,
    "events.csv": _event_rows,
}
