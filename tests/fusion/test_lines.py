import pytest
from msgspec.structs import replace

from coopsense.common.events import Event
from coopsense.fusion.outputs.lines import describe_event, listed

EVENT = Event(
    *(None, 10, 13, "2026-01-05T12:00:03.120Z", "2026-01-05T12:00:03.460Z", None, None, 0.34012),
    peak_snr_db={"mast": None, "roof": 9.0, "shed": 4.0},
    state="ended",
    flags=[],
    center_hz=433_921_234.5,
    bandwidth_hz=18_234.5,
    heard_by=["roof", "shed"],
    emission=1,
    band="433.8M:1M",
    snr_db=21.2,
)


def test_a_transmission_reads_as_one_would_say_it():
    assert describe_event(EVENT) == (
        "2026-01-05 12:00:03.120 UTC, 433.921 MHz, 18 kHz wide, 340 ms, 21 dB, "
        "heard at roof and shed"
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"name": "gate\x1b"}, "UTC, gate\\x1b, 433.921 MHz"),
        ({"band": None, "center_hz": 25e3}, ", +25 kHz from the centre, "),
        ({"center_hz": None, "channel": "102.698418233M:200.032505k"}, ", 102.698 MHz (200 kHz), "),
        ({"state": "cut"}, ", at least 340 ms, "),
        ({"start": None, "start_s": 0.0123456, "duration_s": 120e-6}, "0.012346 s, "),
        ({"duration_s": 120e-6}, ", 120 us, "),
        ({"start": None, "duration_s": None}, "epoch 10, 433.921 MHz, 18 kHz wide, 4 epochs"),
        ({"heard_by": ["roof"], "flags": ["lone"]}, "heard at roof [lone]"),
        ({"heard_by": [], "emission": None, "snr_db": None}, ", 9 dB, heard at roof and shed"),
    ],
)
def test_what_is_known_is_told(fields, words):
    assert words in describe_event(replace(EVENT, **fields))


def test_long_lists_are_cut():
    assert [listed("abcdefg"[:n]) for n in (0, 1, 3, 7)] == [
        "",
        "a",
        "a, b and c",
        "a, b, c, d, e and 2 more",
    ]
