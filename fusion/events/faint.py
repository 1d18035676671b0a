"""Faint signals: the paper's test, made at every frequency and over several lengths of time.

For each tile of 1, 4, 16 or 64 steps by 1, 2, 4... cells, each node has a z-score u. The sum of
max(u, 0)^2 over the nodes is held against the paper's law, at a rate that leaves as few false
events as are asked for. Few signals have the size of a tile, so one that comes near to passing has
its edges fitted, and is tested again. A CUSUM then follows its end.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from coopsense.common import health
from coopsense.common.arrays import Cells, Floats, Ints
from coopsense.common.laws.null_law import threshold
from coopsense.common.wire.evidence import LONGEST_TILE, SCORE_STEPS
from coopsense.fusion.events.cell_map import STEPS, CellMap
from coopsense.fusion.events.findings import Finding, Span, Transmission
from coopsense.fusion.events.options import Timing

HEARD, HEARD_RATE = 3.72, 1e-4  # the z-score at which a node hears it, and how often noise does
_HEIGHTS = (1, 4, 16, LONGEST_TILE)
_FITS_PER_S = 0.1  # so many tiles of noise come near enough to passing to be fitted
FITS = 8  # a fitted tile counts as so many tests; measured on noise
_OVER = 8.0  # the log of the odds at which a signal has ended
_MOST_OPEN = 64


@dataclass(eq=False)
class _Followed:
    finding: Finding
    steps: range
    band: Span
    weights: Cells  # by node, of length 1
    scores: Cells  # by node, over all of it


class FaintSearch:
    """With `left_out`, so many of the largest scores of each tile do not count."""

    def __init__(self, cells: CellMap, timing: Timing, left_out: int) -> None:
        self.map, self._timing, self._left_out = cells, timing, left_out
        self._open: list[_Followed] = []

    def explain(self, transmission: Transmission, span: Span, band: Span) -> None:
        """Take a strong signal's cells out of the search, and note who hears it faintly."""
        cells = self.map
        steps, inner = cells.steps_of(span), cells.cells_of(band)
        margin_hz = (band[1] - band[0]) / 2 + cells.cell_hz
        steps = range(max(steps.start, transmission.explained), steps.stop)
        if not steps or inner.stop <= inner.start:
            return
        transmission.explained = steps.stop
        if len(cells.nodes) > 1:
            width = inner.stop - inner.start
            sums = cells.sums(steps, inner).sum(axis=0)
            # Over long times the floor's error counts too, so each step's is taken at its worst.
            variances = cells.variance(_HEIGHTS[-2], width) * len(steps) / _HEIGHTS[-2]
            powers = (
                cells.snr(sums, width * len(steps))
                * len(steps)
                * width
                / np.maximum(cells.reach[1] - cells.reach[0], 1)
            )
            added = np.array([sums, variances, powers])
            known = transmission.evidence
            transmission.evidence = added + np.pad(
                known, ((0, 0), (0, added.shape[1] - known.shape[1]))
            )
            scores = transmission.evidence[0] / np.sqrt(transmission.evidence[1])
            lasted = max((span[1] - span[0]) / cells.step_epochs, 1e-9)
            transmission.faintly = {
                cells.nodes[k]: _decibels(transmission.evidence[2, k] / lasted)
                for k in np.flatnonzero(scores > HEARD).tolist()
            }
        cells.clear(steps, cells.cells_of((band[0] - margin_hz, band[1] + margin_hz)))

    def search(self) -> list[Finding]:
        """After each new step: follow the open findings, and give the new ones."""
        for followed in list(self._open):
            self._follow(followed)
        cells, known = self.map, len(self._open)
        if cells.cells < 2:
            return []
        firsts, ends = _tiles(cells.cells)
        for height in _HEIGHTS:
            if (cells.now + 1) % max(height // 2, 1):
                continue
            steps = range(cells.now + 1 - height, cells.now + 1)
            sums, margins = self._test(steps, firsts, ends)
            if margins.max() <= 1:
                continue
            for followed in self._open:
                margins[self._touching(followed, firsts, ends)] = 0
            for _ in range(_MOST_OPEN - len(self._open)):
                if margins[best := int(margins.argmax())] <= 1:
                    break
                followed = self._begin(steps, slice(firsts[best], ends[best]), sums[best])
                if self._passes(followed):
                    self._open.append(followed)
                margins[self._touching(followed, firsts, ends)] = margins[best] = 0
        return [followed.finding for followed in self._open[known:]]

    def close(self) -> None:
        """No more scores come."""
        for followed in self._open:
            followed.finding.open = False
        self._open = []

    def _test(self, steps: range, firsts: Ints, ends: Ints) -> tuple[Cells, Floats]:
        """Each tile's sum of scores by node, and its statistic over its threshold."""
        cells, terms = self.map, self._terms(steps, firsts, ends)
        tests = self._tests_per_s()
        near = max(self._timing.false_share(tests), min(_FITS_PER_S / tests, 0.01))
        levels = np.full(len(cells.nodes) + 1, np.inf)
        for count in np.flatnonzero(np.bincount(terms)[1:]).tolist():
            levels[count + 1] = max(threshold(count + 1, near), 1e-9)
        levels, powers = levels[terms], np.log2(ends - firsts).astype(int)
        widths = np.float32(2) ** np.arange(powers[-1] + 1, dtype=np.float32)
        weights = 1 / cells.variance(len(steps), widths[:, None])
        sums = np.empty((len(firsts), len(cells.nodes)), np.float32)
        totals = np.empty(len(firsts), np.float32)
        halves, start = cells.sums(steps), 0
        for power, count in enumerate(np.bincount(powers).tolist()):
            own = sums[start : start + count]
            if power:
                apart = min(power, 2)  # tiles of two cells or more overlap by half
                np.add(halves[::apart][:count], halves[apart::apart][:count], out=own)
            else:
                own[:] = halves
            totals[start : start + count] = _squares(own) @ weights[power]
            halves, start = own, start + count
        if left_out := min(self._left_out, len(cells.nodes)):
            over = np.flatnonzero(totals > levels)
            squares = _squares(sums[over]) * weights[powers[over]]
            totals[over] = np.partition(squares, -left_out, axis=1)[:, :-left_out].sum(axis=1)
        return sums, totals / levels

    def _terms(self, steps: range, firsts: Ints, ends: Ints) -> Ints:
        return np.maximum(self.map.listeners(steps, firsts, ends) - self._left_out, 0)

    def _tests_per_s(self) -> float:
        return tests_per_step(self.map.cells) / self.map.step_epochs * self._timing.per_s

    def _passes(self, followed: _Followed) -> bool:
        own = self.map.cells_of(followed.band)
        (terms,) = self._terms(followed.steps, np.array([own.start]), np.array([own.stop])).tolist()
        squares = np.sort(followed.scores)[::-1][self._left_out :] ** 2
        rate = self._timing.false_share(FITS * self._tests_per_s())
        return bool(terms and squares.sum() > threshold(terms, rate))

    def _touching(self, followed: _Followed, firsts: Ints, ends: Ints) -> Ints:
        own = self.map.cells_of(followed.band)
        return np.flatnonzero((firsts <= own.stop) & (own.start <= ends))

    def _begin(self, steps: range, cells: slice, sums: Cells) -> _Followed:
        deviations = np.sqrt(self.map.variance(len(steps), cells.stop - cells.start))
        scores = (np.maximum(sums, 0) / deviations).astype(np.float32)
        # Each node's own score is rough, so all count for something. The more their spread is only
        # noise, the more alike they count (James-Stein), lest the first tile seem the strongest.
        heard = (sums / deviations)[self.map.reach[2] >= steps.start]
        trust = max(1 - max(len(heard) - 3, 0) / max(float(heard.var()) * len(heard), 1e-9), 0)
        weights = trust * scores + (2 - trust) * scores.mean()
        finding = Finding(0, 0, counts=True, flags={health.FAINT}, blur=2 * self.map.step_epochs)
        followed = _Followed(
            finding, steps, self.map.band_of(cells), weights / np.linalg.norm(weights), scores
        )
        self._fit(followed)
        self._fit(followed)
        return followed

    def _follow(self, followed: _Followed) -> None:
        cells = self.map
        steps, own = (
            cells.steps_of((followed.finding.start, followed.finding.end)),
            cells.cells_of(followed.band),
        )
        if not (
            steps
            and 2 * np.count_nonzero(cells.sums(steps[-4:], own).any(axis=1)) > own.stop - own.start
        ):
            # It was part of a strong signal, which has taken its cells.
            followed.finding.open = False
            self._open.remove(followed)
            return
        silence = self._fit(followed)
        pause = cells.now + 1 - followed.steps.stop
        held = pause * cells.step_epochs > self._timing.between(sharp=False)
        followed.finding.silence_seen = pause > 0
        if held and (silence > _OVER or pause > LONGEST_TILE):
            followed.finding.open = False
            self._open.remove(followed)
            low_hz, high_hz = followed.band
            steps = range(
                max(followed.steps.start - 1, cells.now - STEPS + 1), followed.steps.stop + 1
            )
            cells.clear(steps, cells.cells_of((low_hz - cells.cell_hz, high_hz + cells.cell_hz)))

    def _fit(self, followed: _Followed) -> float:
        """Move its edges to where they are most likely. Gives the log odds that it has ended."""
        cells, old = self.map, followed.steps
        inner = cells.cells_of(followed.band)
        reach = max(inner.stop - inner.start, 2)
        around = slice(max(inner.start - reach, 0), min(inner.stop + reach, cells.cells))
        window = range(max(old.start - max(len(old), 4), cells.now - STEPS + 1, 0), cells.now + 1)
        block = cells.block(window, around)
        weights = np.pad(followed.weights, (0, block.shape[2] - len(followed.weights)))
        evidence = np.einsum("scn,n->sc", block, weights / SCORE_STEPS)  # with no copy as floats
        rows = slice(max(old.start - window.start, 0), max(old.stop - window.start, 1))
        columns = slice(inner.start - around.start, inner.stop - around.start)
        columns = _likeliest(evidence[rows].mean(axis=0), columns)
        width = columns.stop - columns.start
        profile = evidence[:, columns].sum(axis=1) / math.sqrt(width)
        rows = _likeliest(profile, rows)
        level = float(profile[rows].mean())
        # A start that is about to leave the map stays.
        start = (
            old.start if cells.now - old.start > STEPS - _HEIGHTS[-2] else window.start + rows.start
        )
        followed.steps = range(max(start, 0), window.start + rows.stop)
        followed.band = cells.band_of(
            slice(around.start + columns.start, around.start + columns.stop)
        )
        sums = block[rows, columns].sum(axis=0, dtype=np.int16).sum(axis=0, dtype=np.float32)
        sums /= SCORE_STEPS
        self._describe(followed, sums, rows.stop - rows.start, width)
        return -level * float(np.sum(profile[rows.stop :] - level / 2))

    def _describe(self, followed: _Followed, sums: Cells, steps: int, width: int) -> None:
        cells, finding = self.map, followed.finding
        scores = np.maximum(sums, 0) / np.sqrt(cells.variance(steps, width))
        followed.scores = scores.astype(np.float32)
        snr = cells.snr(sums, steps * width)
        powers = snr * width / np.maximum(cells.reach[1] - cells.reach[0], 1)
        levels = {
            node: _decibels(power)
            for node, power in compress(zip(cells.nodes, powers.tolist(), strict=True), scores > 0)
        }
        hearers = {cells.nodes[k] for k in np.flatnonzero(scores > HEARD).tolist()}
        finding.start, finding.end = (
            step * cells.step_epochs for step in (followed.steps.start, followed.steps.stop)
        )
        finding.band, finding.score = followed.band, float(np.linalg.norm(scores))
        finding.snr_db = _decibels(snr[scores.argmax()])
        finding.heard = {node: levels[node] for node in hearers}
        finding.unheard = levels
        others = int(np.count_nonzero(cells.reach[2] >= followed.steps.start)) - 1
        rest = float(scores @ scores - scores.max() ** 2)
        finding.shared = others > 0 and rest > threshold(others, HEARD_RATE)


def tests_per_step(cells: int) -> float:
    return len(_tiles(cells)[0]) * sum(1 / max(height // 2, 1) for height in _HEIGHTS)


@lru_cache(maxsize=16)
def _tiles(cells: int) -> tuple[Ints, Ints]:
    """The first cell and the end of each tile, narrowest first. None is over half of the band."""
    widths = [1 << power for power in range(max(cells // 2, 1).bit_length())]
    firsts = [np.arange(0, cells - width + 1, max(width // 2, 1)) for width in widths]
    ends = [first + width for first, width in zip(firsts, widths, strict=True)]
    return np.concatenate(firsts), np.concatenate(ends)


def _squares(sums: Cells) -> Cells:
    """max(u, 0)^2."""
    squares: Cells = np.maximum(sums, np.zeros(sums.shape[1], np.float32))  # faster than with 0
    squares *= squares
    return squares


def _likeliest(values: Cells, run: slice) -> slice:
    """The run of values that most likely holds a signal as strong as in `run` (a CUSUM)."""
    sums = np.append(0, np.cumsum(values - max(float(values[run].mean()), 1e-6) / 2))
    # It is the same signal, so the two runs overlap.
    first = np.minimum(np.arange(len(sums)), run.stop) - 1
    gains = sums - np.minimum.accumulate(sums)[first.clip(0)]
    end = run.start + 1 + int(gains[run.start + 1 :].argmax())
    return slice(int(sums[: min(end, run.stop)].argmin()), end)


def _decibels(ratio: float) -> float | None:
    return round(10 * math.log10(ratio), 2) if ratio > 0 else None
