"""One block of Monte Carlo runs: what a worker does.

A block's random numbers depend on the seed, the hypothesis and the block's number alone. So the
number of workers changes nothing, and all SNRs share their networks and noise, which keeps the
curves smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coopsense.common.arrays import Floats, Ints
from coopsense.common.laws import scenario
from coopsense.common.laws.lmp import normalize_energy
from coopsense.common.laws.null_law import threshold
from coopsense.lab.studies.detectors import DETECTORS, GENIE, WITH_LAW, Observation
from coopsense.lab.studies.h1_law import miss_probability, noncentrality
from coopsense.lab.studies.mac import receiver_noise
from coopsense.lab.studies.study import MAC_SUFFIX, Study

_BLOCK_ENERGIES = 100_000
_MAX_BLOCK_RUNS = 5_000
_ROOT_PSI_STEPS = 128


class Block(NamedTuple):
    number: int
    runs: int


class Series(NamedTuple):
    """The H0 values of a detector. Only the genie's depend on the SNR that it expects."""

    label: str
    snr_db: float | None


@dataclass(frozen=True)
class Misses:
    """Sums over a block's runs with the source on."""

    counts: dict[str, Ints]  # the runs at or under each of a detector's levels
    totals: dict[str, float]  # of its statistic
    theory: Floats  # the misses that the asymptotic law expects at each rate

    def __add__(self, other: "Misses") -> "Misses":
        return Misses(
            {label: count + other.counts[label] for label, count in self.counts.items()},
            {label: total + other.totals[label] for label, total in self.totals.items()},
            self.theory + other.theory,
        )


def series_of(label: str, snr_db: float) -> Series:
    return Series(label, snr_db if label == GENIE else None)


def split(study: Study, runs: int) -> Iterator[Block]:
    size = min(max(_BLOCK_ENERGIES // (study.nodes * study.windows), 1), _MAX_BLOCK_RUNS)
    for number, first in enumerate(range(0, runs, size)):
        yield Block(number, min(size, runs - first))


def observe(study: Study, block: Block, snr_db: float, source_on: bool) -> Observation:
    """Draw a new network for each run, and the energies that it measures."""
    rng = np.random.default_rng([block.number, source_on, 0, study.seed])
    theta = scenario.draw_theta(
        rng, scenario.draw_positions(rng, (block.runs, study.nodes)), snr_db
    )
    heard = theta if source_on else np.zeros_like(theta)
    power = scenario.draw_window_power(rng, heard, study.window, study.windows, study.signal)
    return Observation(normalize_energy(power, 1, study.window), study.window, theta)


def noise_block(study: Study, block: Block) -> dict[Series, Floats]:
    """Every detector's values with the source off."""
    seen = observe(study, block, 0, source_on=False)
    blind = replace(study, detectors=tuple(name for name in study.detectors if name != GENIE))
    values = {
        Series(label, None): statistic
        for label, statistic in _statistics(blind, block, seen, source_on=False).items()
    }
    for snr_db in study.snrs_db if GENIE in study.detectors else ():
        expecting = replace(seen, theta=seen.theta * 10 ** (snr_db / 10))
        values[Series(GENIE, snr_db)] = DETECTORS[GENIE](expecting)
    return values


def signal_block(study: Study, snr_db: float, levels: dict[str, Floats], block: Block) -> Misses:
    """Count the misses at each detector's `levels` with the source on."""
    seen = observe(study, block, snr_db, source_on=True)
    values = _statistics(study, block, seen, source_on=True)
    return Misses(
        {
            label: np.searchsorted(np.sort(values[label]), levels[label], "right")
            for label in values
        },
        {label: float(statistic.sum()) for label, statistic in values.items()},
        _theory(study, seen.theta) * block.runs,
    )


def _statistics(
    study: Study, block: Block, seen: Observation, source_on: bool
) -> dict[str, Floats]:
    values = {label: DETECTORS[label](seen) for label in study.detectors}
    if study.mac_snr_db is not None:
        rng = np.random.default_rng([block.number, source_on, 1, study.seed])
        noise = rng.normal(0, receiver_noise(study.mac_snr_db), block.runs)
        values |= {label + MAC_SUFFIX: values[label] + noise for label in study.over_mac}
    return values


def _theory(study: Study, theta: Floats) -> Floats:
    if not set(WITH_LAW) & set(study.detectors):
        return np.zeros(len(study.pfas))
    # A grid leaves a few hundred distinct values to transform, and moves the mean by under 0.1%.
    root_psi = np.sqrt(noncentrality(theta, study.window, study.windows))
    psi = np.square(np.round(root_psi * _ROOT_PSI_STEPS) / _ROOT_PSI_STEPS)
    return np.array([miss_probability(psi, threshold(study.nodes, pfa)) for pfa in study.pfas])
