"""From labelled epochs to a trial's results."""

import math
import statistics
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.epochs import iso_time
from coopsense.common.laws.null_law import threshold
from coopsense.lab.trials import rates, scoring
from coopsense.lab.trials.cautions import cautions
from coopsense.lab.trials.rates import Rate, share
from coopsense.lab.trials.results import (
    VERSION,
    Burst,
    Calibration,
    Counts,
    Dropout,
    LevelResult,
    NodeResult,
    Results,
    Roc,
    Summary,
)
from coopsense.lab.trials.truth import NOT_HEARD, Epochs, NodeColumn, Stretch

_ROC_POINTS = 60
# A node's report is zero in half of all silent epochs, so its curve has no points past this.
_ROC_LAST_PFA = 0.4


def analyse(epochs: Epochs) -> Results:
    levels = sorted({*epochs.header.levels, epochs.header.claim.level})
    nodes = [_node(epochs, name, column, levels) for name, column in epochs.nodes.items()]
    bursts = [burst for stretch in epochs.stretches if (burst := _burst(epochs, stretch))]
    by_level = [
        _level(epochs, level, [node.pd[index] for node in nodes], bursts)
        for index, level in enumerate(levels)
    ]
    summary = _summary(epochs, by_level)
    summary.warnings = cautions(epochs, summary, nodes)
    events = scoring.score_events(epochs)
    if epochs.scene:
        summary.signals = scoring.sum_up(epochs, events)
        summary.stray_events = sum(event.signal is None for event in events)
    curves = _calibration(epochs), _roc(epochs, levels)
    return Results(VERSION, summary, nodes, bursts, _dropouts(epochs), *curves, events)


def _summary(epochs: Epochs, levels: list[LevelResult]) -> Summary:
    header, start, end = epochs.header, epochs.start, epochs.end
    claim = header.claim
    alarms = share(epochs.present[epochs.silent])
    claimed = next(result for result in levels if result.level == claim.level)
    pfa_verdict = rates.judge_false_alarms(alarms, start.pfa, claim.pfa_factor)
    pd_verdict = rates.judge_detection(claimed.pd, claim.pd)
    return Summary(
        version=VERSION,
        title=header.title,
        state=end.state if end else "cut",
        reason=end.reason if end else None,
        start=iso_time(start.time),
        duration_s=round(len(epochs) * start.epoch_s, 6),
        channel=start.channel,
        epoch_s=start.epoch_s,
        guard_s=epochs.guard_s,
        nodes=len(epochs.nodes),
        pfa=start.pfa,
        pfa_measured=alarms.rate,
        pfa_interval=_interval(alarms),
        pfa_verdict=pfa_verdict,
        false_alarms=alarms.hits,
        silent_epochs_needed=rates.silent_epochs_needed(start.pfa, claim.pfa_factor),
        pd_level=claim.level,
        unit=header.unit,
        pd_target=claim.pd,
        pd_measured=claimed.pd.rate,
        pd_interval=_interval(claimed.pd),
        pd_verdict=pd_verdict,
        pd_typical_node=claimed.pd_typical_node,
        pd_best_node=claimed.pd_best_node,
        delay_s=claimed.delay_s,
        too_short="too_short" in (pfa_verdict, pd_verdict),
        epochs=Counts(
            total=len(epochs),
            silent=alarms.epochs,
            signal=int((epochs.decided & ~np.isnan(epochs.level)).sum()),
            left_out=int((epochs.decided & ~epochs.clear).sum()),
            dropouts=int((~epochs.decided).sum()),
        ),
        levels=levels,
        warnings=[],
    )


def _interval(rate: Rate) -> tuple[float, float] | None:
    return None if rate.low is None or rate.high is None else (rate.low, rate.high)


def _known(values: Floats) -> Floats:
    known: Floats = values[~np.isnan(values)]
    return known


def _median(values: Iterable[float]) -> float | None:
    middle = statistics.median(list(values) or [math.inf])
    return middle if math.isfinite(middle) else None


def _node(epochs: Epochs, name: str, column: NodeColumn, levels: list[float]) -> NodeResult:
    statistic = column.spread(column.statistic, len(epochs))
    alone = threshold(1, epochs.start.pfa)
    snr_db = column.spread(column.snr_db, len(epochs))
    claimed = epochs.sent(epochs.header.claim.level) & ~np.isnan(statistic)
    # A node gives no SNR where it sees no signal. Leaving those out would flatter it.
    typical_db = _median(np.nan_to_num(snr_db[claimed], nan=-math.inf, neginf=-math.inf).tolist())
    return NodeResult(
        name,
        share(_known(statistic[epochs.silent]) > alone),
        [share(_known(statistic[epochs.sent(level)]) > alone) for level in levels],
        None if typical_db is None else round(typical_db, 2),
        int(np.isnan(statistic).sum()),
        dict(column.flags),
    )


def _burst(epochs: Epochs, stretch: Stretch) -> Burst | None:
    """Delays count from the end of the switch. The guard applies to `pd` only."""
    rows = slice(epochs.row_at(stretch.start), epochs.row_at(stretch.end))
    if stretch.level is None or not epochs.decided[rows].any():
        return None
    delay_s = heard_after_s = None
    if epochs.present[rows].any():
        row = rows.start + int(epochs.present[rows].argmax())
        delay_s = round(epochs.time_of(row + 1) - stretch.start, 4)
        heard_after_s = round(float(epochs.heard[row]) - stretch.start, 4)
    return Burst(
        stretch.level,
        round(stretch.start - epochs.time_of(0), 4),
        round(min(stretch.end, epochs.time_of(len(epochs))) - stretch.start, 4),
        round(stretch.start - stretch.began, 4),
        share(epochs.present[stretch.scored][epochs.decided[stretch.scored]]),
        delay_s,
        heard_after_s,
    )


def _level(epochs: Epochs, level: float, alone: list[Rate], bursts: list[Burst]) -> LevelResult:
    node_rates = [rate.rate for rate in alone if rate.rate is not None]
    delays = [burst.delay_s for burst in bursts if burst.level == level]
    found = [delay for delay in delays if delay is not None]
    return LevelResult(
        level,
        share(epochs.present[epochs.sent(level)]),
        _median(node_rates),
        max(node_rates, default=None),
        len(delays),
        len(found),
        _median(math.inf if delay is None else delay for delay in delays),
        max(found, default=None),
    )


def _dropouts(epochs: Epochs) -> list[Dropout]:
    rows = np.flatnonzero(~epochs.decided).tolist()
    # Within a run of rows, a row's number less its place in the list stays the same.
    keys = ((row - place, epochs.reasons.get(row, NOT_HEARD)) for place, row in enumerate(rows))
    dropouts, place = [], 0
    for (_, reason), run in groupby(keys):
        length = sum(1 for _ in run)
        dropouts.append(Dropout(round(rows[place] * epochs.start.epoch_s, 6), length, reason))
        place += length
    return dropouts


def _calibration(epochs: Epochs) -> list[Calibration]:
    p_values = _known(epochs.p_value[epochs.silent])
    if not len(p_values):
        return []
    steps = (float(f"{digit}e-{power}") for power in range(1, 9) for digit in (1, 2, 5))
    asked = {pfa for pfa in steps if 1 / len(p_values) <= pfa < 0.5} | {epochs.start.pfa}
    return [Calibration(pfa, share(p_values < pfa)) for pfa in sorted(asked)]


def _roc(epochs: Epochs, levels: list[float]) -> list[Roc]:
    silent = epochs.silent
    if (count := int(silent.sum())) < 10:
        return []
    alarms = np.unique(np.geomspace(1, _ROC_LAST_PFA * count, _ROC_POINTS).round())
    pfa = alarms / count
    sent = [epochs.sent(level) for level in levels]

    def curves(score: Floats) -> list[Floats | None]:
        return [_detection(_known(score[silent]), _known(score[rows]), pfa) for rows in sent]

    alone = [curves(node.spread(node.statistic, len(epochs))) for node in epochs.nodes.values()]
    result = []
    for index, together in enumerate(curves(-epochs.p_value)):
        each = [curve for node in alone if (curve := node[index]) is not None]
        if together is not None:
            typical = np.median(each, axis=0).tolist() if each else []
            result.append(Roc(levels[index], pfa.tolist(), together.tolist(), typical))
    return result


def _detection(silent: Floats, signal: Floats, pfa: Floats) -> Floats | None:
    """The share of `signal` above the level that at most `pfa` of `silent` exceed."""
    if not (len(silent) and len(signal)):
        return None
    bars = np.sort(silent)[::-1][np.floor(pfa * len(silent) + 1e-9).astype(int)]
    found: Floats = 1 - np.searchsorted(np.sort(signal), bars, side="right") / len(signal)
    return found
