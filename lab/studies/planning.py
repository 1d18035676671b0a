"""Size a network: of nodes, time and SNR, two are given and the third is found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from scipy import optimize

from coopsense.common.errors import CoopsenseError
from coopsense.lab.studies.search_sensitivity import LONGEST_S, Search
from coopsense.lab.studies.sensitivity import (
    MIN_SAMPLES,
    Fading,
    Network,
    detection_probability,
    snr_wall_db,
)

Unknown = Literal["snr_db", "nodes", "time_s", "pd"]
Chance = Callable[[Network], float]  # of detection

MAX_NODES = 10_000
MAX_SAMPLES = 10**15
MIN_PD, MAX_PD = 0.001, 0.99999  # the H1 law is good to about 1e-8
MAX_UNCERTAINTY_DB = 20.0
_SNR_RANGE_DB = (-150.0, 150.0)


@dataclass(frozen=True)
class Goal:
    pfa: float
    pd: float
    bandwidth_hz: float
    nodes: int | None = None
    time_s: float | None = None
    snr_db: float | None = None
    noise_uncertainty_db: float = 0.0
    fading: Fading = "none"
    search: Search | None = None  # else the band is one that is known


@dataclass(frozen=True)
class Plan:
    """docs/studies.md explains the fields. What cannot be reached is None."""

    solved_for: Unknown
    reachable: bool
    nodes: int | None
    time_s: float | None
    snr_db: float | None
    samples: int | None
    pfa: float
    pd: float
    pd_reached: float | None
    bandwidth_hz: float
    noise_uncertainty_db: float
    fading: Fading
    snr_wall_db: float | None
    search_hz: float | None = None
    false_events_s: float | None = None


def make_plan(goal: Goal) -> Plan:
    """The least of what `goal` leaves open; with nothing open, its detection probability."""
    unknown = _unknown(goal)
    _check(goal)
    start = Network(
        goal.nodes or 1,
        _samples(goal) or MIN_SAMPLES,
        goal.snr_db or 0.0,
        goal.pfa,
        goal.noise_uncertainty_db,
        goal.fading,
    )
    search = goal.search
    chance = search.detection_probability if search else detection_probability
    longest = max(round(LONGEST_S * goal.bandwidth_hz), MIN_SAMPLES) if search else MAX_SAMPLES
    found = _solve(unknown, start, goal.pd, chance, longest)
    reached = chance(found) if found else None
    nodes = found.nodes if found else goal.nodes
    return Plan(
        solved_for=unknown,
        reachable=reached is not None and reached >= goal.pd,
        nodes=nodes,
        time_s=goal.time_s or (found.samples / goal.bandwidth_hz if found else None),
        snr_db=found.snr_db if found else goal.snr_db,
        samples=found.samples if found else _samples(goal),
        pfa=goal.pfa,
        pd=goal.pd,
        pd_reached=reached,
        bandwidth_hz=goal.bandwidth_hz,
        noise_uncertainty_db=goal.noise_uncertainty_db,
        fading=goal.fading,
        snr_wall_db=snr_wall_db(
            goal.noise_uncertainty_db, nodes or MAX_NODES, goal.pd, goal.fading
        ),
        search_hz=search.band_hz if search else None,
        false_events_s=search.false_events_s if search else None,
    )


def _unknown(goal: Goal) -> Unknown:
    names: tuple[Unknown, ...] = ("snr_db", "nodes", "time_s")
    unknown = [name for name in names if getattr(goal, name) is None]
    if len(unknown) > 1:
        raise CoopsenseError(
            "there is too little to plan from; give two of --nodes, --time and --snr, "
            "such as --nodes 5 --time 100ms"
        )
    return unknown[0] if unknown else "pd"


def _check(goal: Goal) -> None:
    if goal.pd <= goal.pfa or not MIN_PD <= goal.pd <= MAX_PD:
        raise CoopsenseError(
            f"a detection probability of {goal.pd:g} cannot be planned for; give --pd above "
            f"the false-alarm rate of {goal.pfa:g} and from {MIN_PD:g} to {MAX_PD:g}, "
            "such as 0.9 for 90%"
        )
    if not 0 <= goal.noise_uncertainty_db <= MAX_UNCERTAINTY_DB:
        raise CoopsenseError(
            f"a noise uncertainty of {goal.noise_uncertainty_db:g} dB is out of range; "
            f"give 0 to {MAX_UNCERTAINTY_DB:g} dB, which counts both ways"
        )
    if goal.search and goal.noise_uncertainty_db:
        raise CoopsenseError("a search learns its noise; leave out --noise-uncertainty")
    if goal.search and goal.bandwidth_hz > goal.search.band_hz / 2:
        raise CoopsenseError(
            "a search finds faint signals that fill at most half of its band; give the signal's "
            "width as --bandwidth, such as 12k"
        )
    samples = _samples(goal)
    if samples is not None and not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        raise CoopsenseError(
            f"that time and bandwidth make {samples:.3g} samples; "
            f"choose them to make {MIN_SAMPLES} to {MAX_SAMPLES:.0e}"
        )


def _samples(goal: Goal) -> int | None:
    return None if goal.time_s is None else round(goal.time_s * goal.bandwidth_hz)


def _solve(
    unknown: Unknown, start: Network, pd: float, chance: Chance, most_samples: int
) -> Network | None:
    def reaches(network: Network) -> bool:
        return chance(network) >= pd

    if unknown == "snr_db":
        return _weakest_signal(start, pd, chance)
    if unknown == "nodes":
        return _fewest(lambda count: replace(start, nodes=count), 1, MAX_NODES, reaches)
    if unknown == "time_s":
        return _fewest(lambda n: replace(start, samples=n), MIN_SAMPLES, most_samples, reaches)
    return start


def _weakest_signal(start: Network, pd: float, chance: Chance) -> Network:
    """The SNR that just reaches `pd`, rounded up to 0.001 dB."""

    def surplus(snr_db: float) -> float:
        return chance(replace(start, snr_db=snr_db)) - pd

    low, high = _SNR_RANGE_DB
    if surplus(low) >= 0:
        raise CoopsenseError(
            f"a detection probability of {pd:g} is what noise alone gives; raise --pd"
        )
    root = optimize.brentq(surplus, low, high, xtol=1e-5)
    return replace(start, snr_db=math.ceil((root + 2e-5) * 1000) / 1000)


def _fewest(
    build: Callable[[int], Network], least: int, most: int, reaches: Callable[[Network], bool]
) -> Network | None:
    """The network of the smallest count that is enough, to one part in 100,000."""
    short, enough = least - 1, least
    while not reaches(build(enough)):
        if enough == most:
            return None
        short, enough = enough, min(8 * enough, most)
    while enough - short > max(1, enough // 100_000):
        middle = (short + enough) // 2
        if not reaches(build(middle)):
            short = middle
        else:
            enough = middle
    return build(enough)
