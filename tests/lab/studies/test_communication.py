from collections import deque
from itertools import combinations, pairwise

import numpy as np
import pytest

from coopsense.common.laws.scenario import draw_positions
from coopsense.common.wire.consensus import spanning_tree
from coopsense.lab.studies.communication import (
    averaging_rounds,
    communication_costs,
    flood_messages,
    radio_graph,
)
from coopsense.lab.studies.study import Study


def positions(seed, nodes=20):
    return draw_positions(np.random.default_rng(seed), (nodes,))


def test_the_table_follows_the_papers_formulas():
    rows = communication_costs(Study(), positions(0))
    costs = {(row["network"], row["detector"], row["method"]): row for row in rows}
    with_center = [(row["transmissions"], row["channel_uses"]) for row in rows[:3]]
    assert with_center == [(200, 200), (20, 20), (20, 1)]
    assert costs["line", "GLRT", "flooding"]["transmissions"] == 19 * 200
    for network in ("line", "ring", "random"):
        assert costs[network, "L-MP", "spanning tree (coopsense)"]["transmissions"] == 38
    broadcast, linked = (
        costs["ring", "L-MP", f"iterative, {way}"] for way in ("broadcast", "per link")
    )
    assert linked["transmissions"] == pytest.approx(2 * broadcast["transmissions"], abs=1)


def test_flooding_costs_what_a_flood_sends():
    edges = radio_graph(positions(1))
    arcs = [*edges, *((other, one) for one, other in edges)]
    reached, under_way, sent = set(), deque([(None, 7)]), 0
    while under_way:
        sender, node = under_way.popleft()
        if node not in reached:
            reached.add(node)
            passed_on = [arc for arc in arcs if arc[0] == node and arc[1] != sender]
            under_way += passed_on
            sent += len(passed_on)
    assert (len(reached), sent) == (20, flood_messages(20, edges))


def test_the_rounds_of_graphs_with_known_rates():
    assert averaging_rounds(list(combinations(range(5), 2)), np.eye(5)) == 1
    # On a line of three this error halves in each round, and 2^-7 is the first under 1%.
    line = list(pairwise(range(3)))
    assert averaging_rounds(line, np.array([[2.0, 1, 0]])) == 7
    assert averaging_rounds(line, np.array([[2.0, 1, 0], [0, 0, 0]])) == 3.5


@pytest.mark.parametrize("seed", range(5))
def test_no_node_is_cut_off_from_a_sparse_graph(seed):
    edges = [(str(one), str(other)) for one, other in radio_graph(positions(seed, nodes=5))]
    assert len(spanning_tree(edges, "0")) == 4
