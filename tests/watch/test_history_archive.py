import pytest

from coopsense.fusion.history.archive import Archive
from support.outputs import TEN_O_CLOCK, epochs_of, record

TEN = TEN_O_CLOCK / 10


def test_by_time_and_by_transmission(tmp_path):
    archive = Archive(record(tmp_path / "h.db", epochs_of("..####......###......")))
    assert archive.span() == pytest.approx((TEN, TEN + 2.1), abs=1e-3)
    first, second = archive.transmissions()
    assert archive.transmissions(TEN + 1) == archive.transmissions(newest=1) == [second]
    assert archive.transmissions(until=TEN + 1) == [first]
    assert archive.transmission(first.run, first.number) == first
    assert archive.transmission(first.run, 0) is None
    during = [each.closed for each in archive.during(first, margin_epochs=1)]
    assert [closed.epoch - TEN_O_CLOCK for closed in during] == [1, 2, 3, 4, 5, 6]
    assert during[1].reports["a"].snr_db == (3.0,)
    assert len(list(archive.outcomes(TEN + 1, TEN + 2))) == 10
    (minute,) = archive.occupancy(step_s=60)
    assert (minute.present, minute.absent, minute.transmissions) == (7, 14, 2)
