"""Nodes with different channels, bands and epoch lengths in one live fusion center."""

import itertools

import pytest

from coopsense.common.channels import MAX_CHANNELS, Channel
from coopsense.common.laws.null_law import threshold
from coopsense.common.results import Key
from coopsense.common.wire.messages import Plan
from coopsense.fusion.rule import Rule
from support.reports import LIVE, make_report, mixed_epoch
from support.site import Site

A, B, C = (Channel(mhz * 1e6, 25e3) for mhz in (1, 2, 3))


def on(*channels, epoch_s=0.1, **more):
    return Plan(True, epoch_s, channels, **more)


def searching(low_mhz, high_mhz, epoch_s=0.1):
    band = Channel((low_mhz + high_mhz) * 0.5e6, (high_mhz - low_mhz) * 1e6)
    return Plan(True, epoch_s, band=band)


def run(site, steps, boot=1, **plans):
    """Each node reports as its epochs end. Returns the decisions of these steps, by key."""

    def due(step):
        for node, plan in plans.items():
            epoch, rest = divmod(step + 1, round(plan.epoch_s / 0.1))
            if not rest:
                values = (1.0,) * (len(plan.channels) or 1)
                yield make_report(node, epoch - 1, values, plan, boot=boot)

    before, found = len(site.closed), {}
    site.run("", steps, due)
    for outcome in Rule().decide(site.closed[before:]):
        for decision in outcome.decisions:
            found.setdefault(decision.key, []).append(decision)
    return found


def nodes_by_band(found):
    return {key.band: decisions[-1].nodes for key, decisions in found.items()}


def test_each_channel_is_decided_from_those_who_watch_it():
    closed = mixed_epoch(
        0,
        {"a": (on(B, A, names=("bee", None)), (5.0, 1.0)), "b": (on(C, B), (None, 7.0))},
        absent={"gone": on(A)},
    )
    first, second, third = Rule().decide([closed])[0].decisions
    assert (first.channel, first.statistic, first.missing) == ("1M:25k", 1.0, ["gone"])
    assert (second.name, second.statistic, second.missing) == ("bee", 12.0, [])
    assert (first.threshold, second.threshold) == (threshold(1, 0.01), threshold(2, 0.01))
    assert (third.decision, third.reason, third.missing) == ("unknown", "no node has data", ["b"])
    assert [(report.id, own) for report, own in closed.watching(1)] == [("a", 0), ("b", 1)]


def test_a_flag_stays_with_its_node_and_channel():
    nodes = {"a": (on(C, B), (0.0, 0.0)), "b": (on(B, A), (0.0, 0.0))}
    closed = mixed_epoch(0, nodes, flags=("clipping", "image"), flag_channels={"image": (0,)})
    flags = [decision.flags for decision in Rule().decide([closed])[0].decisions]
    assert flags == [["clipping"], ["clipping", "image"], ["clipping", "image"]]
    for index, shown in enumerate(flags):
        assert set(shown) == {f for r, own in closed.watching(index) for f in r.flags_at(own)}


def test_a_channel_that_comes_and_goes_costs_the_others_nothing():
    site = Site(forget_s=3)
    found = [run(site, 20, b=on(B)), run(site, 20, b=on(B), a=on(A)), run(site, 60, b=on(B))]
    kept = [decision for part in found for decision in part[Key(B.label)]]
    assert [d.epoch for d in kept] == list(range(kept[0].epoch, site.epoch))
    assert all(d.nodes == 1 and not d.missing for d in kept)
    assert found[2][Key(A.label)][-1].missing == ["a"]
    assert not site.closed[-1].still_decided(Key(A.label))


def test_a_restart_with_other_channels_is_never_read_by_the_old_layout():
    site = Site()
    run(site, 20, a=on(A, B), slow=on(A))
    run(site, 5, a=on(A, B))  # these wait for the other node
    site.center.roster.nodes["a"].left = True
    found = run(site, 30, boot=2, a=on(C))
    assert Key(B.label) not in found
    assert [d.nodes for d in found[Key(C.label)]] == [0] * 5 + [1] * 30


def test_two_bands_and_a_scan_over_both_get_their_own_decisions():
    site = Site()
    found = run(
        site,
        60,
        a=searching(433, 435),
        b=searching(434, 436),
        c=searching(867, 869),
        scan=searching(400, 900, epoch_s=1.0),
    )
    assert nodes_by_band(found) == {"434.5M:3M": 2, "868M:2M": 1, "650M:500M": 1}
    assert all(d.channel is None and not d.missing for each in found.values() for d in each)
    assert len(found[Key(None, "868M:2M")]) == 10 * len(found[Key(None, "650M:500M")]) == 60
    assert all(site.closed[-1].still_decided(key) for key in found)
    assert not site.ledger.counts


@pytest.mark.parametrize(
    ("plans", "expected"),
    [
        ([searching(1, 3), LIVE], {"2M:2M": 2}),
        ([searching(1, 3), searching(3, 5), LIVE], {"2M:2M": 1, "4M:2M": 1, None: 1}),
        ([searching(1, 3), searching(2, 6), searching(5, 7)], {"3.5M:5M": 2, "6M:2M": 1}),
        ([searching(80, 100, epoch_s=1.0), LIVE], {"90M:20M": 1, None: 1}),
    ],
)
def test_the_groups_do_not_depend_on_who_came_first(plans, expected):
    for order in itertools.permutations(plans):
        assert nodes_by_band(run(Site(), 20, **dict(zip("abc", order, strict=False)))) == expected


def test_a_band_keeps_its_key_once_a_node_has_told_it():
    site, old, near = Site(), {"old": LIVE}, {"near": searching(1, 3)}
    assert nodes_by_band(run(site, 20, **old)) == {None: 1}
    assert nodes_by_band(run(site, 5, **old, **near)) == {"2M:2M": 2}
    others = {"wide": searching(1, 4), "far": searching(7, 9)}
    assert nodes_by_band(run(site, 5, **old, **near, **others)) == {"2M:2M": 3, "8M:2M": 1}


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        (on(A, B), on(B, C, epoch_s=0.2)),
        (searching(1, 3), searching(1, 3, epoch_s=1.0)),
        (searching(1, 3), Plan(True, 1.0)),
    ],
)
def test_what_is_shared_needs_one_epoch_length(usual, odd):
    site = Site()
    run(site, 30, odd=odd)
    found = run(site, 50, a=usual, b=usual, odd=odd, apart=on(Channel(9e6, 1e3), epoch_s=0.5))
    assert site.state("odd").state == "refused"
    assert "same --epoch" in site.state("odd").reason
    assert site.center.lanes.keys() == {0.1, 0.5}
    last = {
        key.channel: decisions[-1] for key, decisions in found.items() if decisions[-1].nodes == 2
    }
    assert last.get(B.label, last.get(None)).missing == ["odd"]
    assert found[Key("9M:1k")][-1].missing == []


def test_the_channels_of_all_nodes_together_are_bounded():
    site, many = Site(), on(*[Channel(1e8 + k * 1e3, 1e3) for k in range(MAX_CHANNELS)])
    assert len(run(site, 7, a=many, b=on(A))) == MAX_CHANNELS
    assert "over 1,024 channels" in site.state("b").reason
