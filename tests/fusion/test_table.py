import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopsense.common.wire.messages import Refused
from coopsense.fusion.table import MAX_PENDING_EPOCHS, EpochTable
from support.reports import make_report

NODES, EPOCHS, DEADLINE_S = frozenset("abc"), 6, 0.35

# Any report may come never, once or several times, each after any delay.
deliveries = st.lists(
    st.tuples(st.sampled_from(sorted(NODES)), st.integers(0, EPOCHS - 1), st.floats(0, 0.7)),
    max_size=60,
)


@given(deliveries)
def test_each_epoch_closes_once_in_order_and_each_report_is_used_or_refused(sent):
    table = EpochTable(0.1, DEADLINE_S, 0)
    arrivals = sorted(((epoch + 1) * 0.1 + delay, node, epoch) for node, epoch, delay in sent)
    closed, refused, timely = [], 0, {}
    for number, (now, node, epoch) in enumerate(arrivals):
        closed += table.close(now, NODES)
        if now < table.deadline(epoch):
            timely.setdefault((epoch, node), number)
        try:
            table.add(make_report(node, epoch, float(number)))
        except Refused as refusal:
            assert refusal.code in ("late", "duplicate")
            refused += 1
    closed += table.close(2.0, NODES)
    assert [epoch for epoch, _ in closed] == list(range(len(closed)))
    used = {(e, node): r.statistic[0] for e, reports in closed for node, r in reports.items()}
    assert used == timely
    assert len(used) + refused == len(sent)
    assert len(table) == 0


@given(st.permutations([(node, epoch) for node in sorted(NODES) for epoch in range(EPOCHS)]))
def test_an_epoch_closes_as_soon_as_it_and_all_before_it_are_complete(order):
    table, closed = EpochTable(0.1, DEADLINE_S, 0), []
    for count, (node, epoch) in enumerate(order, 1):
        table.add(make_report(node, epoch))
        closed += table.close(0.0, NODES)
        assert len(closed) == min((epoch for _, epoch in order[count:]), default=EPOCHS)
    assert all(reports.keys() == NODES for _, reports in closed)


def test_pending_epochs_are_bounded():
    table = EpochTable(0.1, 1.0, 0)
    table.add(make_report("a", MAX_PENDING_EPOCHS - 1))
    with pytest.raises(Refused, match="pending"):
        table.add(make_report("a", MAX_PENDING_EPOCHS))
