"""`coopsense.simulate` and `coopsense.plan`. Their keywords are the commands' flags."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar, get_args

from coopsense.common.errors import CoopsenseError
from coopsense.common.laws.null_law import check_pfa
from coopsense.common.laws.scenario import Signal
from coopsense.common.units import parse_hz, parse_seconds
from coopsense.fusion.events.options import EventOptions
from coopsense.lab.studies.cluster import Cluster
from coopsense.lab.studies.detectors import DETECTORS
from coopsense.lab.studies.montecarlo import run_study
from coopsense.lab.studies.planning import MAX_NODES, Goal, Plan, make_plan
from coopsense.lab.studies.search_sensitivity import Search
from coopsense.lab.studies.sensitivity import Fading
from coopsense.lab.studies.study import MOST, Result, Study
from coopsense.lab.studies.workers import MAX_WORKERS, Workers

Choice = TypeVar("Choice", bound=str)


def simulate(
    *,
    nodes: int = Study.nodes,
    window: int = Study.window,
    windows: int = Study.windows,
    snr: float | Iterable[float] = Study.snrs_db,
    signal: Signal = Study.signal,
    pfa: float = 0.01,
    runs: int = Study.runs,
    detector: str | Iterable[str] = (),
    mac_snr: float | None = None,
    seed: int = Study.seed,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Result]:
    """Compare detectors by Monte Carlo in the paper's scenario: a result for each SNR and detector.

    SNRs are in dB, and no `detector` means all. The work is done in this process, or in `workers`
    new ones, or on the Dask scheduler at the address `cluster`; the results are the same.
    `progress` is told how many runs are done, and of how many.

    >>> (result,) = simulate(snr=-11, pfa=0.1, runs=2000, detector="L-MP")
    >>> result.pmd_low < 0.0098 < result.pmd_high
    True
    """
    if not (snrs_db := _several(snr, lambda each: _decibels("snr", each))):
        raise CoopsenseError("snr is empty; give at least one SNR in dB")
    study = Study(
        nodes=_whole("nodes", nodes, 1, MOST["nodes"]),
        window=_whole("window", window, 1, MOST["window"]),
        windows=_whole("windows", windows, 1, MOST["windows"]),
        signal=_choice("signal", signal, get_args(Signal)),
        snrs_db=snrs_db,
        pfas=(_probability("pfa", pfa),),
        runs=_whole("runs", runs, 1, MOST["runs"]),
        seed=_whole("seed", seed, 0, float("inf")),
        detectors=_several(detector, lambda each: _choice("detector", each, DETECTORS))
        or Study.detectors,
        mac_snr_db=None if mac_snr is None else _decibels("mac_snr", mac_snr),
    )
    with open_workers(workers, cluster) as pool:
        return run_study(study, pool, counting(progress, study.total_runs))


def plan(
    *,
    nodes: int | None = None,
    time: float | str | None = None,
    snr: float | None = None,
    bandwidth: float | str = 2.4e6,
    pfa: float = 0.01,
    pd: float = 0.9,
    noise_uncertainty: float = 0.0,
    fading: Fading = "none",
    search: float | str | None = None,
    false_events: float | str | None = None,
) -> Plan:
    """From two of `nodes`, `time` and `snr`, find the least of the third that reaches `pd`.

    With all three, find the detection probability. `time` is in seconds and `bandwidth` in Hz,
    or either is text such as "100ms" or "25k". `snr` and `noise_uncertainty` are in dB.
    With `search`, the width of the band that is searched, `time` and `bandwidth` are the signal's,
    and `false_events` takes the place of `pfa`.

    >>> round(plan(nodes=4, time="100ms", bandwidth="25k").snr_db)
    -14
    """
    time = parse_seconds(time) if isinstance(time, str) else time
    bandwidth = parse_hz(bandwidth) if isinstance(bandwidth, str) else bandwidth
    goal = Goal(
        pfa=check_pfa(_probability("pfa", pfa)),
        pd=_probability("pd", pd),
        bandwidth_hz=_number("bandwidth", bandwidth, 1, 1e10),
        nodes=None if nodes is None else _whole("nodes", nodes, 1, MAX_NODES),
        time_s=None if time is None else _number("time", time, 1e-6, 1e10),
        snr_db=None if snr is None else _decibels("snr", snr),
        noise_uncertainty_db=_decibels("noise_uncertainty", noise_uncertainty),
        fading=_choice("fading", fading, get_args(Fading)),
    )
    if search is None:
        if false_events is not None:
            raise CoopsenseError("false events are those of a search; give its band as --search")
        return make_plan(goal)
    search = parse_hz(search) if isinstance(search, str) else search
    if false_events is None:
        false_events = EventOptions().false_events_s
    false_events = parse_seconds(false_events) if isinstance(false_events, str) else false_events
    band_hz = _number("search", search, 1e3, 1e10)
    between_s = _number("false_events", false_events, 1, 1e12)
    return make_plan(replace(goal, search=Search(band_hz, between_s, goal.bandwidth_hz)))


def open_workers(workers: int | None, cluster: str | None) -> Workers:
    if cluster is None:
        return Workers(1 if workers is None else _whole("workers", workers, 1, MAX_WORKERS))
    if workers is not None:
        raise CoopsenseError("a cluster has its own workers; give --cluster or --workers, not both")
    return Cluster(str(cluster))


def counting(progress: Callable[[int, int], None], total: int) -> Callable[[int], None]:
    """Tell `progress` that the work begins, and then the sum of what the result is called with."""
    done = 0

    def add(runs: int) -> None:
        nonlocal done
        progress(done := done + runs, total)

    add(0)
    return add


def _number(name: str, value: Any, low: float, high: float, what: str = "a number") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise CoopsenseError(f"{name} is {value!r:.40}; give {what} from {low:,g} to {high:,g}")
    return float(value)


def _whole(name: str, value: Any, low: float, high: float) -> int:
    """1e6 will do."""
    if not _number(name, value, low, high, "a whole number").is_integer():
        raise CoopsenseError(f"{name} is {value!r}; give a whole number")
    return int(value)


def _decibels(name: str, value: Any) -> float:
    return _number(name, value, -200, 200, "a number of dB")


def _probability(name: str, value: Any) -> float:
    return _number(name, value, 0, 1, "a probability, not a percentage,")


def _choice(name: str, value: Choice, choices: Iterable[str]) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise CoopsenseError(f"{name} is {value!r:.40}; give one of {', '.join(choices)}")
    return value


def _several(values: Any, checked: Callable[[Any], Any]) -> tuple[Any, ...]:
    """One value or many, each once."""
    values = values.tolist() if hasattr(values, "tolist") else values
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(dict.fromkeys(map(checked, values if many else [values])))
