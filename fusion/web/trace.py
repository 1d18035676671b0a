"""Each channel's recent decisions at several time scales, in a fixed amount of memory."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.results import Key, Outcome
from coopsense.fusion.history.archive import Column
from coopsense.fusion.moments import moment
from coopsense.fusion.web.timescale import SLOTS, SPANS_S, Window, slots_of

# In a row of occupancy, whose other values are percent.
NO_DATA, NOT_DECIDED = 255, 254
# A column holds these for each channel. The last three are of its most significant epoch.
_PRESENT, _KNOWN, _DECIDED, _P_VALUE, _STATISTIC, _THRESHOLD = range(6)
_BLANK = np.array([0, 0, 0, math.inf, math.nan, math.nan])
_UNKNOWN = (0, 0, 1, math.inf, math.nan, math.nan)

Figures = tuple[float | None, ...]  # one channel's, in that order


def _padded(column: Floats, channels: int) -> Floats:
    if (more := channels - len(column)) <= 0:
        return column
    return np.concatenate([column, np.tile(_BLANK, (more, 1))])


def _merge(earlier: Floats, later: Floats) -> Floats:
    earlier = _padded(earlier, len(later))
    merged = np.where((later[..., _P_VALUE] <= earlier[..., _P_VALUE])[..., None], later, earlier)
    merged[..., :_P_VALUE] = earlier[..., :_P_VALUE] + later[..., :_P_VALUE]
    return merged


class Trace:
    """One thread may add while another reads: a column is replaced, never changed."""

    def __init__(self, spans_s: Iterable[int] = SPANS_S) -> None:
        self.rows: dict[Key, int] = {}
        self.names: dict[Key, str | None] = {}
        self.start_s, self.end_s = math.inf, -math.inf
        self._rings: dict[int, list[tuple[int, Floats] | None]] = {
            span_s: [None] * SLOTS for span_s in spans_s
        }

    def add(self, outcome: Outcome) -> None:
        timeline, epoch = outcome.closed.timeline, outcome.closed.epoch
        figures: list[Figures] = [
            _UNKNOWN
            if each.decision == "unknown"
            else (each.decision == "present", 1, 1, each.p_value, each.statistic, each.threshold)
            for each in outcome.decisions
        ]
        self.names.update(zip(timeline.keys, timeline.names, strict=True))
        self._add(moment(timeline, epoch), moment(timeline, epoch + 1), timeline.keys, figures)

    def add_columns(self, start_s: float, end_s: float, columns: Sequence[Column]) -> None:
        figures: list[Figures] = [
            (c.present, c.known, 1, c.p_value or 0, c.statistic, c.threshold)
            if c.known
            else _UNKNOWN
            for c in columns
        ]
        self._add(start_s, end_s, [column.key for column in columns], figures)

    def _add(
        self, start_s: float, end_s: float, keys: Sequence[Key], figures: Sequence[Figures]
    ) -> None:
        self.start_s, self.end_s = min(self.start_s, start_s), max(self.end_s, end_s)
        rows = [self.rows.setdefault(key, len(self.rows)) for key in keys]
        column = np.full((len(self.rows), len(_BLANK)), _BLANK)
        column[rows] = figures
        for span_s, ring in self._rings.items():
            for slot in slots_of(start_s, end_s, span_s)[-SLOTS:]:
                held = ring[slot % SLOTS]
                if held is None or held[0] < slot:
                    ring[slot % SLOTS] = slot, column
                elif held[0] == slot:
                    ring[slot % SLOTS] = slot, _merge(held[1], column)

    def columns(self, window: Window, keys: Sequence[Key]) -> Floats:
        """By slot, channel and figure. What its own scale has forgotten comes from a coarser."""
        grid = np.tile(_BLANK, (SLOTS, len(keys), 1))
        rows = np.array([self.rows.get(key, math.inf) for key in keys])
        wanted = [slot for slot in window.slots if (slot + 1.5) * window.slot_s > self.start_s]
        for span_s, ring in self._rings.items():
            held = dict(filter(None, ring.copy()))
            if span_s < window.span_s or not held:
                continue
            oldest, forgotten = max(held) + 1 - SLOTS, []
            for slot in wanted:
                if (own := slot * window.span_s // span_s) < oldest:
                    forgotten.append(slot)
                elif (column := held.get(own)) is not None:
                    known = rows < len(column)
                    grid[slot - window.slots.start, known] = column[rows[known].astype(np.intp)]
            wanted = forgotten
        return grid


def trace_view(
    trace: Trace, stored: Trace | None, window: Window, keys: Sequence[Key], chosen: Key | None
) -> tuple[list[Key], dict[str, Any]]:
    """The occupancy of `keys` and of all else that was decided, and the sums of one of them.

    `stored` is from the history. It ends where `trace` begins, or else is the finer of the two.
    """
    every = list(dict.fromkeys([*keys, *trace.rows, *(stored.rows if stored else ())]))
    grid = trace.columns(window, every)
    if stored:
        past = stored.columns(window, every)
        finer = (past[..., _DECIDED] > 0)[..., None]
        grid = _merge(past, grid) if stored.end_s <= trace.start_s else np.where(finer, past, grid)
    shown = grid[..., _DECIDED].any(axis=0) | (np.arange(len(every)) < len(keys))
    keys = [key for key, is_shown in zip(every, shown, strict=True) if is_shown]
    if not keys:
        return [], {}
    present, known, decided, _, statistic, threshold = grid[:, shown].T
    percent = np.where(known > 0, np.ceil(100 * present / np.maximum(known, 1)), NO_DATA)
    row = keys.index(chosen) if chosen in keys else 0
    with np.errstate(invalid="ignore"):
        totals = present.sum(axis=1) / known.sum(axis=1)
    return keys, {
        "row": row,
        "statistic": statistic[row].tolist(),
        "threshold": threshold[row].tolist(),
        "occupancy": np.where(decided > 0, percent, NOT_DECIDED).astype(np.uint8).tobytes(),
        "totals": totals.tolist(),
    }
