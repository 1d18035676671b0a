"""The batched GLRT against scipy's trust-constr, on the same runs.

Targets: at least 500 times faster, and 2 log T never lower by more than 1e-5. The peer minimises
the paper's eq. GMLE as printed, from the same start, with its default settings. Both answers are
scored by that dense formula. A second peer is also given the exact gradient.

    python benchmarks/glrt.py [--runs 40] [--json]
"""

import argparse
import json
import math
import os
import sys
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import optimize

from coopsense.common.laws.lmp import estimate_theta
from coopsense.lab.studies.blocks import Block, observe
from coopsense.lab.studies.glrt import estimate_joint_theta
from coopsense.lab.studies.study import Study

BATCH_RUNS = 500
BATCH_REPEATS = 10
LEAST_SPEEDUP = 500
MOST_SHORTFALL = 1e-5
CASES = {"noise": (0, False), "-20 dB": (-20, True), "-10 dB": (-10, True)}
CASES |= {"0 dB": (0, True), "20 dB": (20, True)}


def model(theta, z, window):
    covariance = np.outer(theta, theta) + np.diag(1 + 2 * theta)
    return covariance, z - math.sqrt(window) * theta[:, None]


def cost(theta, z, window):
    """-2 log likelihood per window."""
    covariance, centred = model(theta, z, window)
    squares = np.sum(centred * np.linalg.solve(covariance, centred))
    return np.linalg.slogdet(covariance)[1] + squares / z.shape[1]


def gradient(theta, z, window):
    covariance, centred = model(theta, z, window)
    inverse = np.linalg.inv(covariance)
    whitened = inverse @ centred
    slope = inverse - whitened @ whitened.T / z.shape[1]
    return 2 * (slope @ theta + np.diag(slope) - math.sqrt(window) * whitened.mean(axis=1))


def trust_constr(z, window, jacobian):
    start, bounds = estimate_theta(z, window), optimize.Bounds(0, np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = optimize.minimize(cost, start, (z, window), "trust-constr", jacobian, bounds=bounds)
    return np.maximum(found.x, 0)


def timed(work):
    start_s = time.process_time()
    return work(), time.process_time() - start_s


def compare(case, runs):
    study = Study()
    z = observe(study, Block(0, max(runs, BATCH_RUNS)), *CASES[case]).z
    answers, ours_s = timed(
        lambda: [estimate_joint_theta(z, study.window) for _ in range(BATCH_REPEATS)]
    )
    ours_us = 1e6 * ours_s / BATCH_REPEATS / len(z)
    for peer, jacobian in (("trust-constr", None), ("with gradient", gradient)):
        theirs, theirs_s = timed(
            lambda given=jacobian: [trust_constr(run, study.window, given) for run in z[:runs]]
        )
        shortfall = study.windows * max(
            cost(ours, run, study.window) - cost(other, run, study.window)
            for ours, other, run in zip(answers[0], theirs, z, strict=False)
        )
        peer_us = 1e6 * theirs_s / runs
        yield {
            "case": case,
            "peer": peer,
            "ours_us": ours_us,
            "peer_us": peer_us,
            "speedup": peer_us / ours_us,
            "shortfall": float(shortfall),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40, help="runs that the peers solve per case")
    parser.add_argument("--json", action="store_true")
    flags = parser.parse_args()
    line = (
        "{case:<8}{peer:<15}{peer_us:>9,.0f} us, ours {ours_us:.1f} us: {speedup:,.0f} times; "
        "worst shortfall {shortfall:.1e}"
    )
    met = True
    for case in CASES:
        for row in compare(case, flags.runs):
            print(json.dumps(row) if flags.json else line.format(**row), flush=True)
            met &= row["speedup"] >= LEAST_SPEEDUP and row["shortfall"] <= MOST_SHORTFALL
    sys.exit(0 if met else "a target was missed")


if __name__ == "__main__":
    main()
