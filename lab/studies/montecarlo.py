"""Run a study: thresholds from runs with the source off, then misses with it on."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.laws.intervals import binomial_interval
from coopsense.common.laws.null_law import threshold
from coopsense.lab.studies import blocks
from coopsense.lab.studies.blocks import Misses, Series
from coopsense.lab.studies.detectors import WITH_LAW
from coopsense.lab.studies.mac import mac_threshold, receiver_noise
from coopsense.lab.studies.noise_tally import NoiseTally
from coopsense.lab.studies.study import MAC_SUFFIX, Result, Study
from coopsense.lab.studies.workers import Workers

Progress = Callable[[int], None]


def run_study(
    study: Study, workers: Workers, progress: Progress = lambda runs: None
) -> list[Result]:
    """Results by SNR, then detector, then rate. `progress` is told of each batch of runs done."""
    noise = _tally_noise(study, workers, progress)
    results: list[Result] = []
    for snr_db in study.snrs_db:
        tallies = {label: noise[blocks.series_of(label, snr_db)] for label in study.labels}
        levels = {label: _levels(study, tally) for label, tally in tallies.items()}
        misses = reduce(add, _count_misses(study, snr_db, levels, workers, progress))
        for label, tally in tallies.items():
            results += _results(study, label, snr_db, tally, levels[label], misses)
    return results


def _tally_noise(study: Study, workers: Workers, progress: Progress) -> dict[Series, NoiseTally]:
    wanted = {blocks.series_of(label, snr_db) for label in study.labels for snr_db in study.snrs_db}
    tallies = {
        series: NoiseTally(study.noise_runs, max(study.pfas), _law_levels(study, series.label))
        for series in wanted
    }
    job = partial(blocks.noise_block, study)
    for block, values in workers.map(job, blocks.split(study, study.noise_runs)):
        for series, tally in tallies.items():
            tally.add(values[series])
        progress(block.runs)
    return tallies


def _count_misses(
    study: Study, snr_db: float, levels: dict[str, Floats], workers: Workers, progress: Progress
) -> Iterator[Misses]:
    job = partial(blocks.signal_block, study, snr_db, levels)
    for block, misses in workers.map(job, blocks.split(study, study.runs)):
        progress(block.runs)
        yield misses


def _law_levels(study: Study, label: str) -> Floats:
    """The asymptotic threshold of each rate; none for a detector that has no such law."""
    if study.mac_snr_db is not None and label.endswith(MAC_SUFFIX):
        noise = receiver_noise(study.mac_snr_db)
        return np.array([mac_threshold(study.nodes, pfa, noise) for pfa in study.pfas])
    return np.array([threshold(study.nodes, pfa) for pfa in study.pfas if label in WITH_LAW])


def _levels(study: Study, tally: NoiseTally) -> Floats:
    """A row for each rate: the sample threshold, its interval, and any asymptotic threshold."""
    levels = np.array([tally.thresholds(pfa) for pfa in study.pfas])
    return np.column_stack([levels, tally.fixed_levels]) if len(tally.fixed_levels) else levels


def _results(
    study: Study, label: str, snr_db: float, tally: NoiseTally, levels: Floats, misses: Misses
) -> Iterator[Result]:
    for row, pfa in enumerate(study.pfas):
        counts, level = misses.counts[label][row], float(levels[row, 0])
        low, high = _miss_interval(counts, study.runs)
        result = Result(
            detector=label,
            snr_db=snr_db,
            pfa=pfa,
            pmd=int(counts[0]) / study.runs,
            pmd_low=low,
            pmd_high=high,
            threshold=level,
            pfa_measured=tally.share_above(level),
            deflection=tally.deflection(misses.totals[label] / study.runs),
            runs=study.runs,
            noise_runs=tally.runs,
        )
        if len(tally.fixed_levels):
            alarms = int(tally.fixed_alarms[row])
            low, high = binomial_interval(alarms, tally.runs)
            result = replace(
                result,
                asymptotic_threshold=float(tally.fixed_levels[row]),
                asymptotic_pfa=alarms / tally.runs,
                asymptotic_pfa_low=low,
                asymptotic_pfa_high=high,
                asymptotic_pmd=int(counts[3]) / study.runs,
                theory_pmd=float(misses.theory[row]) / study.runs if label in WITH_LAW else None,
            )
        yield result


def _miss_interval(counts: Ints, runs: int) -> tuple[float, float]:
    """A 95% interval from two independent errors: of the count, and of the threshold."""
    pmd, at_low_threshold, at_high_threshold = (int(count) / runs for count in counts[:3])
    low, high = binomial_interval(int(counts[0]), runs)
    below = math.hypot(pmd - low, pmd - at_low_threshold)
    above = math.hypot(high - pmd, at_high_threshold - pmd)
    return max(pmd - below, 0.0), min(pmd + above, 1.0)
