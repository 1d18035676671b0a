import pytest

from coopsense.common.channels import Channel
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


def test_other_channels_may_have_other_epochs_and_miss_only_their_own_nodes():
    fast, slow = Plan(False, 0.1, (Channel(1e6, 1e3),)), Plan(False, 0.25, (Channel(2e6, 1e3),))
    merged = merge(plans=(fast, slow), a=[0, 1, 3], b=[1])
    assert merged == [(0, []), (1, []), (0, ["b"]), (2, ["a"]), (3, []), (1, [])]
