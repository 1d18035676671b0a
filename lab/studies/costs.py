"""What the detectors cost in processor time: the last column of the paper's table III."""

import time
from dataclasses import replace

from coopsense.lab.studies.blocks import observe, split
from coopsense.lab.studies.detectors import DETECTORS
from coopsense.lab.studies.study import Rows, Study

_PAPER_CPU_US = {
    "GLRT": 53_921,
    "L-MP": 6.5,
    "MD": 0.4,
    "SD": 0.5,
    "SMC": 11.5,
    "SSE": 91.5,
    "ME": 81,
    "RD": 0.5,
}
_CPU_SNR_DB = -10.0


def cpu_costs(runs: int, seed: int) -> Rows:
    """Each detector's processor time per run, in batches, beside the time that the paper gives."""
    study = Study(seed=seed)
    spent_s = dict.fromkeys(DETECTORS, 0.0)
    for block in split(study, runs):
        seen = observe(study, block, _CPU_SNR_DB, source_on=True)
        for label, detector in DETECTORS.items():
            unshared = replace(seen)  # so that SSE and ME each pay for the eigenvalues
            start_s = time.thread_time()
            detector(unshared)
            spent_s[label] += time.thread_time() - start_s
    return [
        {
            "detector": label,
            "cpu_us": 1e6 * total_s / runs,
            "paper_cpu_us": _PAPER_CPU_US.get(label),
        }
        for label, total_s in spent_s.items()
    ]
