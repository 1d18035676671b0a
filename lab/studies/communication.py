"""What a decision costs in messages: the paper's table I, with its constants counted.

The paper leaves two constants to the network: N_f, the messages that flood one value to all
nodes, and beta, the transmissions per node of a consensus.
"""

from dataclasses import asdict, dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import laplacian, minimum_spanning_tree

from coopsense.common.arrays import Floats
from coopsense.common.wire.consensus import count_messages
from coopsense.lab.studies.blocks import Block, observe
from coopsense.lab.studies.detectors import local_lmp
from coopsense.lab.studies.study import Rows, Study

Edges = list[tuple[int, int]]

RADIO_RANGE_M = 600.0
SUM_TOLERANCE = 0.01
_CONSENSUS_RUNS = 500


@dataclass(frozen=True)
class Cost:
    """docs/studies.md explains the fields."""

    network: str
    links: int | None
    detector: str
    method: str
    formula: str
    constant: float | None
    transmissions: float
    channel_uses: float


def communication_costs(study: Study, positions_m: Floats) -> Rows:
    """One decision's cost with a fusion center, then without one on three graphs."""
    nodes, energies = study.nodes, study.nodes * study.windows
    costs = [
        Cost("parallel", None, "GLRT", "send every energy", "N L", None, energies, energies),
        Cost("parallel", None, "L-MP", "send the local statistic", "N", None, nodes, nodes),
        Cost("multiple-access", None, "L-MP", "send all at once", "N", None, nodes, 1),
    ]
    seen = observe(study, Block(0, _CONSENSUS_RUNS), study.snrs_db[0], source_on=True)
    line = list(pairwise(range(nodes)))
    graphs = {"line": line, "ring": [*line, (nodes - 1, 0)], "random": radio_graph(positions_m)}
    for network, edges in graphs.items():
        costs += _in_network(network, edges, local_lmp(seen), study.windows)
    return [asdict(cost) for cost in costs]


def radio_graph(positions_m: Floats) -> Edges:
    """Links between nodes in range of each other. The range grows if any node is cut off."""
    distances_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    reach_m = max(RADIO_RANGE_M, minimum_spanning_tree(distances_m).max())
    return [
        pair for pair in combinations(range(len(positions_m)), 2) if distances_m[pair] <= reach_m
    ]


def flood_messages(nodes: int, edges: Edges) -> int:
    """N_f: each node passes a new value to all its neighbours but the one that it came from."""
    return 2 * len(edges) - (nodes - 1)


def averaging_rounds(edges: Edges, reports: Floats) -> float:
    """The mean rounds of iterative consensus until every node's sum is within `SUM_TOLERANCE`.

    `reports` has shape (runs, nodes), and the graph must be connected. In a round each node moves
    towards its neighbours, with the one weight for all links that converges fastest.
    """
    runs, nodes = reports.shape
    adjacency = np.zeros((nodes, nodes))
    for one, other in edges:
        adjacency[one, other] = adjacency[other, one] = 1
    flow = laplacian(adjacency)
    eigenvalues = np.linalg.eigvalsh(flow)
    mixing = np.eye(nodes) - 2 / (eigenvalues[1] + eigenvalues[-1]) * flow

    rounds = 0
    while len(reports):
        mean = reports.mean(axis=1, keepdims=True)
        unsettled = (np.abs(reports - mean) > SUM_TOLERANCE * mean).any(axis=1)
        reports = reports[unsettled] @ mixing
        rounds += len(reports)
    return float(rounds / runs)


def _in_network(network: str, edges: Edges, reports: Floats, windows: int) -> list[Cost]:
    def cost(detector: str, method: str, formula: str, constant: float, factor: int) -> Cost:
        total = round(constant * factor)
        return Cost(
            network, len(edges), detector, method, formula, round(constant, 2), total, total
        )

    nodes = reports.shape[1]
    rounds = averaging_rounds(edges, reports)
    tree = count_messages([(str(one), str(other)) for one, other in edges])
    return [
        cost("GLRT", "flooding", "N_f N L", flood_messages(nodes, edges), nodes * windows),
        cost("L-MP", "iterative, broadcast", "beta N", rounds, nodes),
        cost("L-MP", "iterative, per link", "beta N", rounds * 2 * len(edges) / nodes, nodes),
        cost("L-MP", "spanning tree (coopsense)", "beta N", tree / nodes, nodes),
    ]
