import pytest

from coopsense.fusion.history.archive import Archive
from support.outputs import TEN_O_CLOCK, epochs_of, history_json, record

TEN = TEN_O_CLOCK / 10


def test_by_time_and_by_transmission(tmp_path):
    archive = Archive(record(tmp_path / "h.db", epochs_of("..####......###......")))
    assert archive.span() == pytest.approx((TEN, TEN + 2.1), abs=1e-3)
    first, second = archive.transmissions()
    assert archive.transmissions(TEN + 1) == archive.transmissions(newest=1) == [second]
    assert archive.transmissions(until=TEN + 1) == [first]
    during = [each.closed for each in archive.during(first, margin_epochs=1)]
    assert [closed.epoch - TEN_O_CLOCK for closed in during] == [1, 2, 3, 4, 5, 6]
    assert during[1].reports["a"].snr_db == (3.0,)
    assert len(list(archive.outcomes(TEN + 1, TEN + 2))) == 10


def test_columns_agree_from_detail_and_from_tallies(tmp_path):
    archive = Archive(record(tmp_path / "h.db", epochs_of("..###??" + "." * 603)))
    (busy,), (quiet,), nothing = archive.columns([TEN, TEN + 60, TEN + 120, TEN + 180])
    assert (busy[1:3], busy.statistic, quiet[1:3], nothing) == ((3, 598), 18, (0, 10), [])
    (exact,), (dark,) = archive.columns([TEN + 0.1, TEN + 0.5, TEN + 0.7])
    assert (exact[1:3], dark[1:]) == ((3, 4), (0, 0, None, None, None))
    assert exact[3:] == pytest.approx(busy[3:], rel=1e-3)


def test_many_transmissions_come_in_pages_without_loss(tmp_path, monkeypatch):
    monkeypatch.setattr("coopsense.fusion.history.past_events._PAGE", 2)
    archive = Archive(record(tmp_path / "h.db", epochs_of("###......." * 7)))
    firsts = [event.first_epoch - TEN_O_CLOCK for event in archive.newest_events()]
    assert firsts == [60, 50, 40, 30, 20, 10, 0]
    assert len(history_json(archive.path, "--events")) == 7
