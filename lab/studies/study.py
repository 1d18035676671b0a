"""What a Monte Carlo study asks, and what it answers."""

import math
from dataclasses import dataclass
from typing import Any

from coopsense.common.errors import CoopsenseError
from coopsense.common.laws.null_law import check_pfa
from coopsense.common.laws.scenario import Signal
from coopsense.lab.studies.detectors import DETECTORS, LOCAL_SUMS

Rows = list[dict[str, Any]]  # a table of results, as its CSV file holds it

MAC_SUFFIX = "-MAC"
MAX_ENERGIES = 1_000_000  # nodes x windows: one run has to fit in a block
MOST = {"nodes": 10_000, "window": 10**9, "windows": 100_000, "runs": 10**12}
MAX_SNRS = 100
SNR_RANGE_DB = (-100.0, 60.0)
_LEAST_ALARMS = 10
_ENOUGH_ALARMS = 100_000


@dataclass(frozen=True)
class Study:
    """The defaults are the paper's."""

    nodes: int = 20
    window: int = 50
    windows: int = 10
    signal: Signal = "gaussian"
    snrs_db: tuple[float, ...] = (-11.0,)
    pfas: tuple[float, ...] = (0.1,)
    runs: int = 100_000
    seed: int = 0
    detectors: tuple[str, ...] = tuple(DETECTORS)
    mac_snr_db: float | None = None

    def __post_init__(self) -> None:
        if self.nodes * self.windows > MAX_ENERGIES:
            raise CoopsenseError(
                f"{self.nodes:,} nodes with {self.windows:,} windows each are too many; "
                f"keep their product within {MAX_ENERGIES:,}, with longer windows if need be"
            )
        if len(self.snrs_db) > MAX_SNRS:
            raise CoopsenseError(f"{len(self.snrs_db)} SNRs are too many; give up to {MAX_SNRS}")
        low, high = SNR_RANGE_DB
        for snr_db in (*self.snrs_db, self.mac_snr_db or 0):
            if not low <= snr_db <= high:
                raise CoopsenseError(
                    f"an SNR of {snr_db:g} dB is out of range; give {low:g} to {high:g} dB"
                )
        if self.mac_snr_db is not None and not self.over_mac:
            raise CoopsenseError(
                "none of these detectors is a sum that a multiple-access channel can form; "
                f"add --detector {' or '.join(LOCAL_SUMS)}"
            )
        for pfa in self.pfas:
            if self.runs < least_runs(check_pfa(pfa)):
                raise CoopsenseError(
                    f"{self.runs:,} runs are too few to set a threshold for a false-alarm rate "
                    f"of {pfa:g}; give --runs {least_runs(pfa):.12g} or more, or another --pfa"
                )

    @property
    def over_mac(self) -> tuple[str, ...]:
        """The detectors that are also sent over the multiple-access channel."""
        if self.mac_snr_db is None:
            return ()
        return tuple(label for label in self.detectors if label in LOCAL_SUMS)

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.detectors, *(label + MAC_SUFFIX for label in self.over_mac))

    @property
    def noise_runs(self) -> int:
        """H0 runs stop once they fix the rate to 0.3%, which bounds the values held in memory."""
        return min(self.runs, math.ceil(_ENOUGH_ALARMS / max(self.pfas)))

    @property
    def total_runs(self) -> int:
        return self.noise_runs + self.runs * len(self.snrs_db)


def least_runs(pfa: float) -> int:
    """The fewest H0 runs that leave enough on each side of the threshold to place it."""
    return math.ceil(round(_LEAST_ALARMS / min(pfa, 1 - pfa), 6))


@dataclass(frozen=True)
class Result:
    """One detector at one SNR and rate. docs/studies.md explains the fields."""

    detector: str
    snr_db: float
    pfa: float
    pmd: float
    pmd_low: float
    pmd_high: float
    threshold: float
    pfa_measured: float
    deflection: float | None
    runs: int
    noise_runs: int
    asymptotic_threshold: float | None = None
    asymptotic_pfa: float | None = None
    asymptotic_pfa_low: float | None = None
    asymptotic_pfa_high: float | None = None
    asymptotic_pmd: float | None = None
    theory_pmd: float | None = None
