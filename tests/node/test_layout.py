import pytest

from coopsense.common.errors import CoopsenseError
from coopsense.node.layout import EpochOptions, choose_layout, describe_recording
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Layout, SourceInfo


def layouts(*infos, **options):
    options = EpochOptions(**options)
    recordings = [describe_recording(info, options) for info in infos if not info.live]
    return [choose_layout(info, options, SensingOptions(), recordings) for info in infos]


def recording(rate_hz=250e3, seconds=1.0, start_time=None):
    return SourceInfo("f", rate_hz=rate_hz, length=int(rate_hz * seconds), start_time=start_time)


def test_a_live_epoch_is_100_ms_of_10_windows():
    assert layouts(SourceInfo("radio", live=True, rate_hz=2.4e6)) == [(Layout(24_000, 10, 0.1), 0)]


@pytest.mark.parametrize(
    ("seconds", "epoch_s"), [(0.1, 0.001), (0.5, 0.005), (3, 0.02), (30, 0.1), (3600, 0.1)]
)
def test_a_recordings_epoch_suits_its_length(seconds, epoch_s):
    [(layout, _)] = layouts(recording(1e6, seconds))
    assert layout.epoch_s == pytest.approx(epoch_s)


def test_recordings_at_different_rates_get_one_epoch_length():
    (slow, _), (fast, _) = layouts(recording(250e3), recording(2.048e6))
    assert slow.epoch_s == pytest.approx(fast.epoch_s, rel=1e-12)


def test_start_times_put_recordings_on_one_grid():
    early, late = recording(start_time=1.7e9), recording(start_time=1.7e9 + 0.25)
    (first, first_epoch), (second, second_epoch) = layouts(early, late, epoch_s=0.1)
    assert (first.skip, first_epoch, second.skip, second_epoch) == (0, 0, 12_500, 3)
    assert layouts(early, late, epoch_s=0.1, no_align=True)[1] == (first, 0)


def test_recordings_that_do_not_overlap_are_refused():
    with pytest.raises(CoopsenseError, match="--no-align"):
        layouts(recording(start_time=0.0), recording(start_time=60.0))


@pytest.mark.parametrize(
    ("info", "options", "cure"),
    [
        (SourceInfo("f"), {"epoch_s": 0.1}, "give --rate"),
        (recording(), {"epoch_s": 0.1, "window": 64}, "give only one"),
        (recording(), {"epoch_s": 1e-6}, "check --rate"),
        (recording(), {"window": 10**9}, "check --rate"),
    ],
)
def test_an_impossible_epoch_is_refused(info, options, cure):
    with pytest.raises(CoopsenseError, match=cure):
        layouts(info, **options)
