import numpy as np
import pytest

import coopsense
from coopsense import CoopsenseError
from coopsense.offline.api import stream as stream_module
from support.files import encode, noise

TUNED = {"rate": 100e3, "center": 433e6, "epoch": "10ms"}


def signal(seed=1, count=60_900):
    samples = noise(count, seed).astype(np.float32).view(np.complex64)
    samples[30_000:40_000] += 0.25 * 1j ** np.arange(10_000)
    return samples


def pieces(values, seed=1):
    """Of odd and even sizes, some empty, and each spoilt once it has been used."""
    cuts = np.random.default_rng(seed).integers(0, len(values), 40)
    for piece in np.split(values.copy(), np.sort([0, 1, 2, *cuts])):
        yield piece
        piece[...] = 0


def same(parts, whole):
    joined = sum(parts)
    assert whole.events
    assert (joined.decisions, joined.events) == (whole.decisions, whole.events)
    assert sorted(joined.remarks) == sorted(whole.remarks)


POWERS = np.random.default_rng(1).normal(-80, 0.1, 200) + 5 * (np.arange(200) // 10 == 6)


@pytest.mark.parametrize(
    ("values", "keywords"),
    [
        (signal(), TUNED | {"start": "2026-01-05T10:00:00"}),
        (signal().astype(complex), TUNED | {"channels": 4, "calibrate": 20}),
        (np.frombuffer(encode(signal().view("f4"), "cu8"), "u1"), TUNED),
        (signal().view("u1"), TUNED | {"format": "cf32"}),
        (POWERS, {"row_interval": 0.5}),
    ],
)
def test_blocks_of_any_size_give_what_the_whole_gives(values, keywords):
    stream = coopsense.Stream(**keywords)
    same([*map(stream.push, pieces(values)), stream.finish()], coopsense.detect(values, **keywords))


def test_nodes_may_come_in_turn_and_end_apart():
    nodes = {"a": signal(1), "b": signal(2, 50_000), "c": signal(3)}
    keywords = TUNED | {
        "sites": {"a": (40.76, -111.84), "b": (40.77, -111.84), "c": "40.76,-111.85"}
    }
    stream = coopsense.Stream(**keywords)
    parts = [stream.push({name: values[:7] for name, values in nodes.items()})]
    for name, values in nodes.items():
        parts += [stream.push({name: piece}) for piece in pieces(values[7:])]
    whole = coopsense.detect(nodes, **keywords)
    same([*parts, stream.finish()], whole)
    assert whole.events[0].location.heard_by == ["a", "b", "c"]


def test_a_live_stream_decides_at_once():
    stream = coopsense.Stream(live=True, start="2026-01-05T10:00:00.004Z", **TUNED)
    values = signal(count=100_000)
    values[40_000:80_000] += 0.25 * 1j ** np.arange(40_000)
    early = stream.push(values[:78_000])
    assert early.decisions[-1].time == "2026-01-05T10:00:00.770Z"
    assert [event.state for event in stream.ongoing] == ["ongoing"]
    (event,) = stream.push(values[78_000:]).events
    assert event.start[:-2] == "2026-01-05T10:00:00.30"
    assert not stream.ongoing


@pytest.mark.parametrize("live", [True, False])
def test_a_node_that_is_not_pushed_holds_up_the_others_only_so_long(live, monkeypatch):
    monkeypatch.setattr(stream_module, "MOST_BEHIND_EPOCHS", 100)
    a, b = np.random.default_rng(1).normal(-80, 0.1, (2, 500))
    stream = coopsense.Stream(live=live, row_interval=1, calibrate=20, windows=1, start=1.8e9)
    stream.push({"a": a[:1], "b": b[:1]})
    assert not stream.push({"a": a[1:90]}).decisions[1:]
    alone = stream.push({"a": a[90:400]})
    assert 200 < len(alone.decisions) <= 300
    assert alone.decisions[-1].missing == ["b"]
    assert sum("b is over 100 epochs behind" in remark for remark in alone.remarks) == 1
    rest = stream.push({"a": a[400:], "b": b[1:]}) + stream.finish()
    assert [each.nodes for each in rest.decisions] == [2] * len(rest.decisions)
    assert rest.decisions[0].epoch == alone.decisions[-1].epoch + 1
    assert rest.decisions[-1].time == "2027-01-15T08:08:19.000Z"  # the last row's


def test_a_gap_is_listed_as_detect_lists_it():
    values = np.where(np.arange(200) // 5 == 30, np.nan, POWERS)
    stream = coopsense.Stream(row_interval=0.5)
    parts = [*map(stream.push, np.array_split(values, 50)), stream.finish()]
    assert sum(parts).decisions == coopsense.detect(values, row_interval=0.5).decisions


def test_a_bad_block_does_no_harm():
    values, stream = signal(), coopsense.Stream(**TUNED)
    first = stream.push(values[:100])
    for bad in (values[:9] * np.nan, np.ones(9, np.uint8), {"other": values}, "text"):
        with pytest.raises(CoopsenseError):
            stream.push(bad)
    same([first, stream.push(values[100:]), stream.finish()], coopsense.detect(values, **TUNED))
    with pytest.raises(CoopsenseError, match="finished"):
        stream.push(values)


def test_less_than_an_epoch_is_refused_as_in_a_file():
    stream = coopsense.Stream(**TUNED)
    stream.push(signal()[:999])
    with pytest.raises(CoopsenseError, match="shorter than one epoch: it has 999 samples"):
        stream.finish()
