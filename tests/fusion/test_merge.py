import pytest

from coopsense.common.epochs import MAX_FILLED_GAP
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.wire.messages import Plan
from coopsense.fusion.merge import merge_reports
from support.reports import RECORDED, make_report


def merge(ledger=None, plans=(RECORDED, RECORDED), **epochs):
    streams = [
        [make_report(node, epoch, plan=plan) for epoch in numbers]
        for (node, numbers), plan in zip(epochs.items(), plans, strict=True)
    ]
    merged = merge_reports(streams, epochs, None, ledger or Ledger(print))
    return [(closed.epoch, closed.absent) for closed in merged]


def test_gaps_and_short_recordings_are_missing_and_shift_nothing():
    assert merge(a=[0, 1, 3], b=[1]) == [(0, ["b"]), (1, []), (2, ["a", "b"]), (3, ["b"])]


def test_a_very_long_gap_is_counted_and_not_listed():
    ledger, far = Ledger(print), MAX_FILLED_GAP + 2
    assert merge(ledger, a=[0, far], b=[0, far]) == [(0, []), (far, [])]
    assert ledger.counts == {"skipped_epochs": far - 1}


def test_other_epoch_lengths_are_refused():
    with pytest.raises(CoopsenseError, match="same --epoch"):
        merge(plans=(RECORDED, Plan(False, 0.2)), a=[0], b=[0])
