import pytest

from coopsense.common.wire.messages import Plan
from coopsense.node.links.statuses import StatusSchedule


def statuses(epoch_s, news=lambda tick: None, restart_at=None):
    """The ticks of 0.1 s, in a minute of reports, at which a status is sent."""
    schedule, sent = StatusSchedule(Plan(True, epoch_s), 0.1), []
    for tick in range(600):
        if tick % round(epoch_s * 10) == 0:
            schedule.note_report(tick / 10)
        if tick == restart_at:
            schedule.start_over()
        if schedule.is_due(news(tick), tick / 10):
            schedule.note_status(news(tick), tick / 10)
            sent.append(tick)
    return sent


@pytest.mark.parametrize("epoch_s", [0.1, 0.5, 1])
def test_a_node_that_reports_sends_no_statuses(epoch_s):
    assert statuses(epoch_s) == []


def test_long_epochs_leave_no_pause_that_an_earlier_release_would_call_silence():
    sent = statuses(60)
    assert all(12 < b - a < 15 for a, b in zip([0, *sent], sent, strict=False)) and sent[-1] > 585


def test_news_goes_at_once_is_seldom_repeated_and_goes_again_to_a_new_center():
    sent = statuses(0.1, lambda tick: "full" if 100 <= tick < 500 else None, restart_at=400)
    assert (sent[0], sent[-1]) == (100, 500) and 400 in sent
    assert len([tick for tick in sent if 140 < tick < 400]) == 2
