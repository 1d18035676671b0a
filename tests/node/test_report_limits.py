"""Whatever a node hears and however long its epochs are, the fusion center takes its reports."""

from types import SimpleNamespace

import numpy as np
import pytest

from coopsense.common import health
from coopsense.common.options import collect
from coopsense.common.wire.evidence import Box, Detection
from coopsense.common.wire.messages import decode_to_fusion, encode
from coopsense.node.pipeline import Pipeline, PipelineOptions
from coopsense.node.sources.base import IqEpochs, PowerEpochs, SourceInfo
from coopsense.node.trimming import trim
from support.reports import make_report


def sent(info, block, epochs, **flags):
    """As the fusion center reads them, which checks every limit."""
    source = SimpleNamespace(info=info, blocks=lambda cut: (block(k, cut) for k in range(epochs)))
    pipeline = Pipeline("n" * 64, source, collect(PipelineOptions, flags), lambda _: None)
    return [decode_to_fusion(encode(each)) for reports in pipeline.run() for each in reports]


def from_samples(rate_hz, epochs, **flags):
    rng = np.random.default_rng(0)

    def block(epoch, layout):
        return IqEpochs(epoch, rng.integers(-40, 41, (1, 2 * layout.epoch_samples), np.int8))

    info = SourceInfo("radio", live=True, rate_hz=rate_hz, center_hz=434e6)
    return sent(info, block, epochs, **flags)


def bytes_per_s(reports):
    rows = [row for report in reports for row in report.scores]
    epochs = sum(row.end - row.start for row in rows)
    return len(encode(rows)) / (epochs * reports[0].plan.epoch_s)


@pytest.mark.parametrize(("rate_hz", "epochs"), [(250e3, 24), (2.4e6, 22), (20e6, 4)])
def test_scores_take_at_most_6_kb_a_second(rate_hz, epochs):
    assert 1000 < bytes_per_s(from_samples(rate_hz, epochs)) <= 6000


def test_a_long_epoch_has_longer_rows_of_scores():
    last = from_samples(16e3, 22, epoch_s=13)[-1]
    assert sum(row.end - row.start for row in last.scores) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("windows", [1, 16])
def test_a_wide_sweep_with_hundreds_of_signals(windows):
    rng, centers_hz = (
        np.random.default_rng(0),
        400e6 + 10e3 * np.arange(8000 if windows == 1 else 2500),
    )
    info = SourceInfo("scan", "power", True, row_s=1, looks=100, bin_centers_hz=centers_hz)
    epochs = 42 if windows == 1 else 22

    def block(epoch, _):
        power = 1 + 0.1 * rng.standard_normal((1, windows, len(centers_hz)), np.float32)
        power[:, -6:-4, 5::13] *= 30 if epoch == epochs - 1 else 1
        power[:, :1, 9::13] *= 30 if epoch >= epochs - 2 and windows == 1 else 1
        return PowerEpochs(epoch, power.astype(float))

    reports = sent(info, block, epochs, windows=windows, spectrum_bytes_per_s=10**6)
    assert bytes_per_s(reports) <= 6000
    assert max(len(each.detections or ()) + len(each.boxes or ()) for each in reports) > 300


@pytest.mark.parametrize(("signals", "crowded"), [(600, False), (3000, True)])
def test_the_weakest_signals_make_room_and_a_lost_one_is_flagged(signals, crowded):
    scores = np.random.default_rng(0).permutation(signals).astype(float).tolist()
    boxes = tuple(Box(0.1, 0.2, 4e8, 5e8, 9.5, score) for score in scores)
    found = tuple(Detection(k, 0.1, 0.2, 4e8, 5e8, 9.5, 1.5, s, 1e4) for k, s in enumerate(scores))
    trim(report := make_report("roof", 0, boxes=boxes, detections=found))
    report = decode_to_fusion(encode(report))
    assert len(encode(report)) > 60_000
    assert (health.CROWDED in report.flags) == crowded == (len(report.detections) < signals)
    for kept in report.boxes, report.detections:
        assert min(each.score for each in kept) == signals - len(kept)
