import numpy as np
import pytest
from scipy import stats

from coopsense.lab.studies.blocks import Block, observe
from coopsense.lab.studies.detectors import DETECTORS
from coopsense.lab.studies.study import Study


@pytest.mark.parametrize(("nodes", "windows"), [(7, 3), (3, 7)])
def test_each_detector_is_its_formula(nodes, windows):
    seen = observe(Study(nodes=nodes, windows=windows), Block(0, 4), -8, source_on=True)
    for run, z in enumerate(seen.z):
        eigenvalues = np.linalg.eigvalsh(z @ z.T / windows)
        clipped = np.maximum(eigenvalues, 1)
        score = z**2 + np.sqrt(50) * z - 1
        energy = (50 + np.sqrt(50) * z).sum(axis=1)
        normal_score = stats.norm.isf(stats.gamma.sf(energy, 50 * windows))
        expected = {
            "MD": z.mean(),
            "SD": np.mean(z**2),
            "SMC": z.mean(axis=1).max(),
            "SSE": np.sum(clipped - np.log(clipped)),
            "ME": eigenvalues.max(),
            "RD": np.mean(score**2),
            "RD-sum": np.sum(score.sum(axis=1) ** 2) / (windows * 52),
            "calibrated": np.sum(np.maximum(normal_score, 0) ** 2),
        }
        assert {label: DETECTORS[label](seen)[run] for label in expected} == pytest.approx(expected)
