from coopsense.common.ledger import Ledger
from coopsense.fusion.pace import Pace


def test_a_stall_is_said_once_and_deadlines_wait_for_what_was_queued():
    said = []
    pace = Pace(Ledger(said.append), 0.0)
    pace.note_read(0.25, timeout_s=0.25, drained=True)
    assert (pace.lag_s, pace.backlog, said) == (0, False, [])
    for now, lag_s, backlog in ((8.5, 8, True), (8.6, 8, True), (8.9, 8, False), (11, 0, False)):
        pace.note_read(now, timeout_s=0.25 if now < 9 else 3, drained=True)
        assert (pace.lag_s, pace.backlog) == (lag_s, backlog)
    assert len(said) == 1
    assert "fell 8.0 s behind" in said[0]


def test_a_flood_does_not_hold_deadlines_for_ever():
    pace, waits = Pace(Ledger(print), 0.0), []
    for step in range(1, 51):
        pace.note_read(step / 10, timeout_s=0, drained=False)
        waits.append(pace.backlog)
    assert 4 <= waits.count(False) <= 5
    assert pace.lag_s == 5
