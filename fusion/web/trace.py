"""The recent past at several time scales, in a fixed amount of memory."""

import math
from collections import deque
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.results import Outcome, Timeline

SPANS_S = (30, 300, 3600, 86_400)
NO_DATA = 255  # in a row of occupancy, whose other values are percent
_COLUMNS = 300
_FEWEST_COLUMNS = 20
_ASSUMED_EPOCH_S = 0.1
# A column holds these for each channel. The last three are of its most significant epoch.
_PRESENT, _KNOWN, _P_VALUE, _STATISTIC, _THRESHOLD = range(5)
_UNKNOWN = (0, 0, math.inf, math.nan, math.nan)


def _merge(earlier: Floats, later: Floats) -> Floats:
    merged = np.where(later[_P_VALUE] <= earlier[_P_VALUE], later, earlier)
    merged[:_P_VALUE] = earlier[:_P_VALUE] + later[:_P_VALUE]
    return merged


class _Scale:
    def __init__(self, span_epochs: float) -> None:
        self.epochs_per_column = max(1, math.ceil(round(span_epochs / _COLUMNS, 6)))
        self.width = max(_FEWEST_COLUMNS, round(span_epochs / self.epochs_per_column))
        self.columns: deque[tuple[int, Floats]] = deque(maxlen=self.width)

    def add(self, epoch: int, values: Floats) -> None:
        number = epoch // self.epochs_per_column
        if self.columns and self.columns[-1][0] == number:
            self.columns[-1] = number, _merge(self.columns[-1][1], values)
        else:
            self.columns.append((number, values))


class Trace:
    """One thread may add while another reads: a column is replaced, never changed."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        epoch_s = timeline.plan.epoch_s or _ASSUMED_EPOCH_S
        self._scales = {span_s: _Scale(span_s / epoch_s) for span_s in SPANS_S}

    def add(self, outcome: Outcome) -> None:
        rows = [
            _UNKNOWN
            if each.decision == "unknown"
            else (each.decision == "present", 1, each.p_value, each.statistic, each.threshold)
            for each in outcome.decisions
        ]
        values = np.array(rows, dtype=np.float64).T
        for scale in self._scales.values():
            scale.add(outcome.closed.epoch, values)

    def view(self, span_s: int, channel: int) -> dict[str, Any]:
        """One channel's sums and every channel's occupancy, in columns that end at the present."""
        scale = self._scales[span_s]
        columns = scale.columns.copy()
        first = columns[-1][0] - scale.width + 1
        line = np.full((len(_UNKNOWN), scale.width), math.nan)
        counts = np.zeros((2, len(self.timeline.labels), scale.width))
        for number, values in columns:
            if number >= first:
                line[:, number - first] = values[:, channel]
                counts[:, :, number - first] = values[:_P_VALUE]
        present, known = counts
        percent = np.where(known > 0, np.ceil(100 * present / np.maximum(known, 1)), NO_DATA)
        first_epoch = first * scale.epochs_per_column
        with np.errstate(invalid="ignore"):
            totals = present.sum(axis=1) / known.sum(axis=1)
        return {
            "first_epoch": first_epoch,
            "first_time": self.timeline.unix_time(first_epoch),
            "epochs_per_column": scale.epochs_per_column,
            "unused_columns": max(0, columns[0][0] - first),
            "statistic": line[_STATISTIC].tolist(),
            "threshold": line[_THRESHOLD].tolist(),
            "occupancy": percent.astype(np.uint8).tobytes(),
            "totals": totals.tolist(),
        }
