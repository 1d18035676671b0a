import pytest

from coopsense import CoopsenseError
from coopsense.common.channels import Channel, parse_channel
from coopsense.common.epochs import iso_time
from coopsense.common.laws.intervals import binomial_interval
from coopsense.common.units import parse_hz, parse_seconds


@pytest.mark.parametrize(
    ("text", "hz"),
    [("433.92M", 433_920_000), ("250 ksps", 250_000), ("2.4e6", 2_400_000), ("-12.5kHz", -12_500)],
)
def test_frequencies(text, hz):
    assert parse_hz(text) == hz


@pytest.mark.parametrize(("text", "seconds"), [("100ms", 0.1), ("2", 2), ("5min", 300)])
def test_durations(text, seconds):
    assert parse_seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "fast", "nan", "1e999", "2,4M", "3 parsecs"])
def test_nonsense_is_refused(text):
    with pytest.raises(CoopsenseError, match="write it like"):
        parse_hz(text)


def test_a_channel_label_reads_back():
    channel = Channel(433_904_375, 31_250)
    assert channel.label == "433.904375M:31.25k"
    assert parse_channel(channel.label) == channel


def test_a_grid_time_is_rounded_not_cut():
    assert iso_time(17_676_072_017 * 0.1) == "2026-01-05T10:00:01.700Z"


def test_interval_with_no_hits_has_its_closed_form():
    assert binomial_interval(0, 100) == pytest.approx((0, 1 - 0.025 ** (1 / 100)))
