import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopsense.common.wire.consensus import (
    Consensus,
    Contribution,
    Share,
    View,
    count_messages,
    spanning_tree,
)
from coopsense.common.wire.messages import encode
from coopsense.node.peers.messages import LinkState, Partial, decode_from_peer


def random_graph(rng, size):
    names = [f"n{k}" for k in range(size)]
    rng.shuffle(names)
    edges = [(name, rng.choice(names[:k])) for k, name in enumerate(names) if k]
    return edges + [tuple(rng.sample(names, 2)) for _ in range(size // 2)]


def view_from(edges, start):
    members = {start, *(child for _, child in spanning_tree(edges, start))}
    return View.of(dict.fromkeys(members, 0), spanning_tree(edges, min(members)))


def exchange(nodes, rng, loss=0.0, rounds=50):
    for _ in range(rounds):
        for sender in rng.sample(list(nodes), len(nodes)):
            for name, epoch, share in nodes[sender].outgoing():
                if name in nodes and rng.random() >= loss:
                    nodes[name].receive(sender, epoch, nodes[sender].view.digest, share)


def network(rng, size):
    edges = random_graph(rng, size)
    view = view_from(edges, "n0")
    values = {name: [rng.expovariate(0.1), rng.choice([None, 1.5])] for name in view.members}
    nodes = {name: Consensus(name, view) for name in view.members}
    for name, node in nodes.items():
        node.contribute(0, Contribution(values[name]))
    return edges, values, nodes


def assert_right(node, values):
    total = node.total(0)
    for channel, terms in enumerate(total.terms):
        expected = [name for name in node.view.members if values[name][channel] is not None]
        assert node.view.names(terms) == expected
        exact = math.fsum(values[name][channel] for name in expected)
        assert total.sums[channel] == pytest.approx(exact, rel=1e-13)


@given(st.integers(0, 10**6), st.integers(2, 20))
def test_every_node_gets_the_sum(seed, size):
    rng = random.Random(seed)
    _, values, nodes = network(rng, size)
    exchange(nodes, rng)
    for node in nodes.values():
        assert_right(node, values)


@given(st.integers(0, 10**6), st.integers(3, 12))
def test_a_death_and_lost_messages_never_give_a_wrong_sum(seed, size):
    rng = random.Random(seed)
    edges, values, nodes = network(rng, size)
    exchange(nodes, rng, loss=0.2, rounds=rng.randrange(3))
    dead = rng.choice(list(nodes))
    del nodes[dead]
    left = [edge for edge in edges if dead not in edge]
    for name in rng.sample(list(nodes), len(nodes)):  # the news spreads one node at a time
        nodes[name].adopt(view_from(left, name))
        exchange(nodes, rng, loss=0.2, rounds=1)
        for node in nodes.values():
            if node.total(0):
                assert_right(node, values)
    for node in nodes.values():
        node.send_again()
    exchange(nodes, rng)
    for node in nodes.values():
        assert dead not in node.view.members
        assert_right(node, values)


def test_a_share_that_counts_a_node_twice_gives_no_sum():
    view = view_from([("a", "b")], "a")
    node = Consensus("a", view)
    node.contribute(0, Contribution([1.0]))
    node.receive("b", 0, view.digest, Share((5.0,), (0b11,)))
    assert node.total(0) is None


@pytest.mark.parametrize("size", [2, 7, 20])
def test_an_epoch_costs_two_messages_per_tree_edge(size):
    assert count_messages(random_graph(random.Random(size), size)) == 2 * (size - 1)


def test_a_flag_keeps_to_its_channels_unless_a_node_raises_it_for_all():
    view = View.of({"a": 0, "b": 0}, [("a", "b")])
    a, b = Consensus("a", view), Consensus("b", view)
    flags, values = ("dip", "image"), [0.0] * 3
    a.contribute(0, Contribution(values, flags, flag_channels={"image": (0,), "dip": (0,)}))
    b.contribute(0, Contribution(values, flags, flag_channels={"image": (2,)}))
    [(_, _, share)] = b.outgoing()
    sent = encode(Partial.of(LinkState("b", 0, 0, ()), 0, view.digest, share))
    a.receive("b", 0, view.digest, decode_from_peer(sent).share())
    assert [a.total(0).flags_at(k) for k in range(3)] == [list(flags), ["dip"], list(flags)]
