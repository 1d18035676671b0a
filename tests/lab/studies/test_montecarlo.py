import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from coopsense.common.errors import CoopsenseError
from coopsense.common.laws.null_law import p_value, threshold
from coopsense.lab.studies.mac import mac_threshold
from coopsense.lab.studies.montecarlo import run_study
from coopsense.lab.studies.noise_tally import NoiseTally
from coopsense.lab.studies.study import Study
from coopsense.lab.studies.workers import Workers
from support.bounds import TAIL, assert_rate, count_bounds

# Worked out apart from this code, from 100,000 runs of the paper's scenario at -11 dB.
REFERENCE_MISSES = {"L-MP": 0.0099, "SMC": 0.014, "MD": 0.021, "ME": 0.035, "SD": 0.040}


def by_label(study):
    return {result.detector: result for result in run_study(study, Workers(1))}


@pytest.fixture(scope="module")
def paper():
    return by_label(Study(runs=30_000, detectors=("LR", "calibrated", *REFERENCE_MISSES)))


@pytest.mark.parametrize("label", REFERENCE_MISSES)
def test_the_reference_miss_probabilities(paper, label):
    result = paper[label]
    error = (result.pmd_high - result.pmd_low) / 2 / stats.norm.isf(0.025)
    error *= np.sqrt(1 + result.runs / 100_000)  # the reference has its own
    assert abs(result.pmd - REFERENCE_MISSES[label]) < stats.norm.isf(TAIL / 2) * error
    assert result.pfa_measured == 0.1


def test_the_genie_is_best(paper):
    assert all(paper["LR"].pmd_high < row.pmd_low for row in paper.values() if row.detector != "LR")


def test_the_asymptotic_threshold_is_exact_for_calibrated_and_low_for_lmp(paper):
    assert paper["L-MP"].asymptotic_threshold == threshold(20, 0.1)
    assert_rate(paper["calibrated"].asymptotic_pfa * 30_000, 30_000, 0.1)
    assert paper["L-MP"].asymptotic_pfa * 30_000 > count_bounds(30_000, 0.1)[1]
    assert paper["MD"].asymptotic_pfa is None


def test_long_windows_bring_both_laws_true():
    study = Study(nodes=5, window=100_000, snrs_db=(-27,), runs=10_000, detectors=("GLRT", "L-MP"))
    for result in by_label(study).values():
        assert_rate(result.asymptotic_pfa * study.runs, study.runs, 0.1)
        assert_rate(result.asymptotic_pmd * study.runs, study.runs, result.theory_pmd)


def test_many_short_windows_do_not_bring_the_null_law_true():
    # Energies are skewed, so the score's variance is M + 6 + 6 / M, not the model's M + 2.
    study = Study(nodes=2, window=10, windows=400, runs=10_000, detectors=("L-MP",))
    alarms = by_label(study)["L-MP"].asymptotic_pfa * study.runs
    assert_rate(alarms, study.runs, p_value(threshold(2, 0.1) * 12 / 16.6, 2))
    assert alarms > count_bounds(study.runs, 0.1)[1]


def test_the_interval_holds_the_truth_although_the_threshold_is_uncertain():
    # One node's energy is Gamma(LM) times 1 + theta, and theta is exponential.
    level, snr = stats.gamma.isf(0.02, 500), 0.1
    exact, _ = integrate.quad(
        lambda gain: stats.gamma.cdf(level / (1 + snr * gain), 500) * np.exp(-gain), 0, 50
    )
    study = Study(1, 500, 1, snrs_db=(-10,), pfas=(0.02,), runs=1000, detectors=("MD",))
    results = [by_label(replace(study, seed=seed))["MD"] for seed in range(400)]
    assert_rate(sum(row.pmd_low <= exact <= row.pmd_high for row in results), 400, 0.96)


def test_the_deflection_of_the_mean_detector(paper):
    # Its mean is sqrt(M) SNR and its H0 variance 1 / (N L); the bound is five standard errors.
    exact = np.sqrt(50 * 20 * 10) * 10**-1.1
    assert paper["MD"].deflection == pytest.approx(exact, rel=5 / np.sqrt(30_000))


def test_a_result_does_not_depend_on_what_else_is_asked():
    alone = Study(runs=700, detectors=("LR",))
    among = replace(alone, snrs_db=(-15, -11), pfas=(0.1, 0.5), detectors=("MD", "LR"))
    (result,) = run_study(alone, Workers(1))
    assert result in run_study(among, Workers(1))
    assert by_label(replace(alone, seed=1))["LR"].threshold != result.threshold


def test_a_rate_beyond_the_atom_is_reported_as_measured():
    result = by_label(Study(nodes=1, pfas=(0.8,), runs=4000, detectors=("calibrated",)))
    assert result["calibrated"].threshold == 0
    assert_rate(result["calibrated"].pfa_measured * 4000, 4000, 0.5)


def test_the_tally_gives_the_exact_quantile():
    values = np.random.default_rng(0).normal(size=20_000)
    tally = NoiseTally(len(values), 0.05, np.array([1.0]))
    for part in np.split(values, 100):
        tally.add(part)
    assert (values > tally.thresholds(0.05)[0]).sum() == 1000
    assert (values > tally.thresholds(0.001)[0]).sum() == 20
    assert tally.fixed_alarms == (values > 1).sum()


def test_memory_does_not_grow_with_the_runs():
    def peak_bytes(runs):
        tracemalloc.start()
        by_label(Study(1, 50, 1, pfas=(0.5,), runs=runs, detectors=("MD",)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(1_500_000) < 1.2 * peak_bytes(200_000)


def test_the_multiple_access_channel_costs_misses_but_keeps_the_rate():
    study = Study(nodes=5, runs=20_000, detectors=("calibrated",))
    clean, noisy = (by_label(replace(study, mac_snr_db=snr_db)) for snr_db in (60, -15))
    assert clean["calibrated-MAC"].pmd == pytest.approx(clean["calibrated"].pmd, abs=5 / study.runs)
    assert noisy["calibrated-MAC"].pmd_low > noisy["calibrated"].pmd_high
    assert_rate(noisy["calibrated-MAC"].asymptotic_pfa * study.runs, study.runs, 0.1)


@pytest.mark.parametrize(("nodes", "pfa"), [(1, 0.3), (20, 1e-6), (1000, 0.01)])
def test_the_multiple_access_threshold_has_the_right_limits(nodes, pfa):
    assert mac_threshold(nodes, pfa, 1e-3) == pytest.approx(threshold(nodes, pfa), rel=1e-4)
    drowned = nodes / 2 + 1e5 * stats.norm.isf(pfa)
    assert mac_threshold(nodes, pfa, 1e5) == pytest.approx(drowned, rel=1e-5)


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ({"runs": 999, "pfas": (0.01,)}, "--runs 1000 or more"),
        ({"nodes": 10_000, "windows": 101}, "product"),
        ({"snrs_db": (90,)}, "to 60 dB"),
        ({"mac_snr_db": 0, "detectors": ("GLRT",)}, "--detector L-MP"),
    ],
)
def test_an_impossible_study_is_refused(setting, cure):
    with pytest.raises(CoopsenseError, match=cure):
        Study(**setting)
