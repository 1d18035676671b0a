import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.wire.messages import (
    MAX_MESSAGE_BYTES,
    MAX_STATISTIC,
    Plan,
    Refused,
    Report,
    decode_to_fusion,
    decode_to_node,
    encode,
)
from support.reports import make_report

# A version 1 report as another program would write it. Every later release must read it.
VERSION_1 = {
    "type": "report",
    "v": 1,
    "id": "roof",
    "boot": 7,
    "seq": 0,
    "epoch": 17,
    "sent": 1.8,
    "plan": {"live": True, "epoch_s": 0.1, "channels": [[433.92e6, 25e3]]},
    "statistic": [2.5],
    "snr_db": [None],
    "noise_db": [-30.0],
}

anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def assert_refused_or_sound(data):
    try:
        message = decode_to_fusion(data)
    except Refused as refusal:
        assert refusal.code in ("malformed", "version", "bad_statistic", "oversized")
        return
    assert message.v == 1
    if isinstance(message, Report):
        assert len(message.statistic) == (len(message.plan.channels) or 1)
        assert all(value is None or 0 <= value <= MAX_STATISTIC for value in message.statistic)
        assert message.epoch >= 0


def test_version_1_is_read_and_unknown_fields_are_ignored():
    report = decode_to_fusion(msgpack.packb(VERSION_1 | {"added_later": [1]}))
    assert (report.id, report.epoch, report.statistic) == ("roof", 17, (2.5,))
    assert report.plan.channels == (Channel(433.92e6, 25e3),)


def test_what_we_write_is_plain_msgpack_and_small():
    data = encode(decode_to_fusion(msgpack.packb(VERSION_1)))
    assert VERSION_1.items() <= msgpack.unpackb(data).items()
    assert len(data) < 200


def test_the_largest_report_fits_the_message_limit():
    plan = Plan(True, 0.1, tuple(Channel(1e9 + k, 1.5) for k in range(MAX_CHANNELS)))
    full = (1.1,) * MAX_CHANNELS
    report = make_report("n" * 64, 2**40, full, plan, sent=1.0, snr_db=full, noise_db=full)
    assert decode_to_fusion(encode(report)) == report


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"v": 2}, "version"),
        ({"v": 2, "statistic": "another layout"}, "version"),
        ({"statistic": [math.nan]}, "bad_statistic"),
        ({"statistic": [-0.1]}, "bad_statistic"),
        ({"statistic": [math.inf]}, "bad_statistic"),
        ({"statistic": [1.0, 2.0]}, "malformed"),
        ({"epoch": -1}, "malformed"),
        ({"sent": math.nan}, "malformed"),
        ({"type": "beacon"}, "malformed"),
    ],
)
def test_a_bad_report_is_refused_under_its_senders_name(change, code):
    with pytest.raises(Refused) as refusal:
        decode_to_fusion(msgpack.packb(VERSION_1 | change))
    assert (refusal.value.code, refusal.value.node) == (code, "roof")


def test_an_oversized_message_is_refused():
    with pytest.raises(Refused) as refusal:
        decode_to_fusion(msgpack.packb(VERSION_1 | {"padding": bytes(MAX_MESSAGE_BYTES)}))
    assert refusal.value.code == "oversized"


def test_endless_nesting_is_refused():
    with pytest.raises(Refused):
        decode_to_fusion(b"\x81\xa1x" + b"\x91" * 60_000)


@given(st.binary(max_size=200))
def test_any_bytes_are_refused_or_sound(data):
    assert_refused_or_sound(data)
    assert decode_to_node(data) is None


@given(st.sampled_from([*VERSION_1, "flags", "clipping", "gaps"]), anything)
def test_any_value_in_any_field_is_refused_or_sound(field, value):
    assert_refused_or_sound(msgpack.packb(VERSION_1 | {field: value}))


@given(
    st.lists(st.tuples(st.integers(0, 150), st.integers(0, 255)), max_size=4), st.integers(0, 300)
)
def test_a_damaged_report_is_refused_or_sound(flips, length):
    data = bytearray(msgpack.packb(VERSION_1))
    for place, byte in flips:
        data[place % len(data)] = byte
    assert_refused_or_sound(bytes(data[:length]))


def test_a_plan_is_described_for_people():
    odd = Channel(102_698_418.233, 200_032.505)
    assert (
        Plan(True, 0.1, (odd,), ("fm",)).describe() == f"fm at {odd.describe()}, epochs of 100 ms"
    )
    assert Plan(True, 1.0, band=odd).describe().startswith(f"the whole band at {odd.describe()},")
