"""What a reader must know before trusting a trial's figures."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from coopsense.common import health
from coopsense.common.text import plural
from coopsense.lab.trials.rates import ODD, bunching_p_value, excess_p_value
from coopsense.lab.trials.results import NodeResult, Summary
from coopsense.lab.trials.schedule import level_text
from coopsense.lab.trials.truth import Epochs
from coopsense.lab.trials.wording import duration, percent, span

_NOTABLE_SHARE = 0.05
_NAMES_SHOWN = 5


def cautions(epochs: Epochs, summary: Summary, nodes: list[NodeResult]) -> list[str]:
    return [
        *_ending(epochs),
        *_too_short(epochs, summary),
        *_bunching(epochs, summary),
        *_timing(epochs, summary),
        *_gaps(summary, nodes),
    ]


def _ending(epochs: Epochs) -> Iterator[str]:
    end = epochs.end
    sent = sum(stretch.level is not None for stretch in epochs.stretches)
    progress = f"after {sent:,} of {plural(epochs.header.bursts, 'burst')}"
    if end is None:
        yield f"The data stop {progress}: the trial was killed, or is still running."
        return
    if end.state != "complete":
        verb = "failed" if end.state == "failed" else "was interrupted"
        yield f"The trial {verb} {progress}: {end.reason}."
    if not end.transmitter_off:
        yield "The transmitter was not confirmed to be off at the end. Check it."


def _too_short(epochs: Epochs, summary: Summary) -> Iterator[str]:
    silent, needed = summary.epochs.silent, summary.silent_epochs_needed
    if summary.pfa_verdict == "too_short":
        limit = percent(min(summary.pfa * epochs.header.claim.pfa_factor, 1))
        advice = (
            f"About {needed:,} are needed, which is {duration(needed * summary.epoch_s)} of silence"
            if silent < needed
            else "The measured rate is high, so only a longer trial can tell"
        )
        yield (
            f"Too short to support a false-alarm rate of {percent(summary.pfa)}: "
            f"{plural(silent, 'silent epoch')} cannot show that it is under {limit}. {advice}."
        )
    if summary.pd_verdict == "too_short":
        evidence = (
            f"the interval, {span(summary.pd_interval)}, lies on both sides of it"
            if summary.pd_interval
            else "no epoch was scored at that level"
        )
        yield (
            f"Too short to support detection of {percent(summary.pd_target)} at "
            f"{level_text(summary.pd_level, summary.unit)}: {evidence}. Send more or longer bursts."
        )


def _bunching(epochs: Epochs, summary: Summary) -> Iterator[str]:
    if bunching_p_value(epochs.present[epochs.silent]) < ODD:
        yield (
            "False alarms come in bunches, so their interval is too narrow. "
            "Look for another transmitter, or for a drifting receiver."
        )
    if bunching_p_value(~epochs.present[epochs.sent(summary.pd_level)]) < ODD:
        yield (
            "Misses come in bunches, so the interval of detection is too narrow. "
            "Look for fading, or for a transmitter that is slow to start."
        )


def _timing(epochs: Epochs, summary: Summary) -> Iterator[str]:
    silences = [stretch.scored for stretch in epochs.stretches[1:] if stretch.level is None]
    firsts = [rows.start for rows in silences if rows.stop > rows.start]
    firsts = [row for row in firsts if epochs.decided[row]]
    hits = int(epochs.present[firsts].sum())
    if excess_p_value(hits, len(firsts), max(summary.pfa, summary.pfa_measured or 0)) < ODD:
        yield (
            f"{hits:,} of {plural(len(firsts), 'silence')} begin with an alarm, so the signal "
            "outlasts the guard. Make the report again with a longer --guard."
        )
    rows = np.flatnonzero(epochs.decided)
    if len(rows):
        lag_s = float((epochs.heard[rows] - (epochs.first + rows + 1) * summary.epoch_s).min())
        if lag_s < -max(epochs.guard_s, summary.epoch_s):
            yield (
                f"Decisions arrived up to {duration(-lag_s)} before their epochs ended, so the "
                "trial's clock is behind the nodes' by more than the guard. Synchronise them."
            )
        elif lag_s > epochs.guard_s + summary.epoch_s:
            yield (
                f"No decision arrived within {duration(lag_s)} of its epoch's end. That is "
                "harmless if the network is slow, but not if the trial's clock is ahead."
            )


def _gaps(summary: Summary, nodes: list[NodeResult]) -> Iterator[str]:
    counts = summary.epochs
    notable = _NOTABLE_SHARE * counts.total
    if counts.dropouts > notable:
        yield (
            f"{percent(counts.dropouts / counts.total)} of the epochs are dropouts. "
            "The rates describe only the time in which the network decided."
        )
    if away := [node.node for node in nodes if node.missed_epochs - counts.dropouts > notable]:
        yield f"The network often decided without {_names(away)}."
    for flag in Counter(flag for node in nodes for flag in node.flags):
        if flag == health.STEADY_LINE and summary.pd_verdict == "met":
            continue  # every dongle has spurs; they matter if the transmitter was taken for one
        if flagged := [node.node for node in nodes if node.flags.get(flag, 0) > notable]:
            yield f"Often flagged at {_names(flagged)}: {health.ADVICE.get(flag, flag)}."


def _names(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
