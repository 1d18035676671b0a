"""The picture of a crowded band stays readable."""

import runpy
from itertools import combinations
from pathlib import Path

import coopsense

EXAMPLE = Path(__file__).parents[2] / "docs" / "write_example.py"


def test_no_caption_hides_a_signal_or_another_caption():
    result = coopsense.detect(runpy.run_path(str(EXAMPLE))["crowded_band"](), rate=250e3)
    figure = result.plot()
    figure.draw_without_rendering()
    panel = figure.axes[0]
    boxes = [patch.get_window_extent() for patch in panel.patches]
    captions = [text.get_window_extent() for text in panel.texts]
    assert len(boxes) == len(result.events) >= len(captions) >= 10
    assert not any(caption.count_overlaps(boxes) for caption in captions)
    assert not any(one.overlaps(other) for one, other in combinations(captions, 2))
    assert sum(text.get_text().endswith(", faint") for text in panel.texts) == 1
