import math
import random
import signal

import pytest

from coopsense.common.wire.keys import KeyFolder
from support.network import SIM, address_of, next_decision
from support.processes import free_port, json_lines, refusal, run_json, wait_for
from support.reports import write_recording

TOLERANCE = 1e-12
SENSING = ("--window", 32, "--windows", 4, "--noise-power", 2 * (8 / 128) ** 2)


def random_graph(size, extra, seed):
    rng = random.Random(seed)
    tree = [(k, rng.randrange(k)) for k in range(1, size)]
    return tree + [tuple(rng.sample(range(size), 2)) for _ in range(extra)]


GRAPHS = {
    "line": [(1, 0), (2, 1), (3, 2)],
    "ring": [(1, 0), (2, 1), (3, 2), (0, 3)],
    "random": random_graph(6, 3, seed=4),
}


@pytest.mark.parametrize("shape", GRAPHS)
def test_every_peer_has_the_fusion_centers_sum(processes, tmp_path, shape):
    edges = GRAPHS[shape]
    size = 1 + max(map(max, edges))
    files = [
        write_recording(tmp_path / f"n{k}_250k.cu8", k, 128 * (200 + k), (5000, 9000))
        for k in range(size)
    ]
    addresses = [f"tcp://127.0.0.1:{free_port()}" for _ in files]
    peers = [
        processes.start(
            *("node", "--source", path, *SENSING, "--json", "--nodes", size),
            *("--listen", addresses[k], *(f"--peer={addresses[b]}" for a, b in edges if a == k)),
        )
        for k, path in enumerate(files)
    ]
    expected = run_json("detect", *files, *SENSING)
    for peer in peers:
        assert peer.wait(60) == 0
        for decision, central in zip(peer.records(), expected, strict=True):
            assert decision["statistic"] == pytest.approx(central["statistic"], rel=TOLERANCE)
            rounded = {key: central[key] for key in ("statistic", "p_value")}
            assert decision | rounded == central


def test_live_peers_with_keys_go_on_without_a_dead_or_revoked_one(processes, tmp_path):
    keys, names, peers, addresses = KeyFolder(tmp_path / "keys"), "abcd", {}, {}
    for name in names:
        keys.make(name)
    for name, neighbours in zip(names, ["", "a", "b", "ca"], strict=True):  # a ring
        peers[name] = processes.start(
            *("node", "--id", name, *SIM, "--json", "--keys", keys.path),
            *("--listen", "127.0.0.1:0", "--log", tmp_path / f"{name}.log"),
            *(f"--peer={other}@{addresses[other]}" for other in neighbours),
        )
        addresses[name] = address_of(peers[name])
    for peer in peers.values():
        next_decision(peer, nodes=4)
    peers["a"].stop(signal.SIGKILL)
    for name in "bcd":
        next_decision(peers[name], nodes=3, missing=["a"])
    keys.revoke("b")  # c is the side that made this connection
    next_decision(peers["d"], nodes=2, missing=["a", "b"])
    assert [peers[name].stop() for name in "bcd"] == [0, 0, 0]

    logged = {
        name: {r["epoch"]: r["statistic"][0] for r in json_lines(log.read_text())[1:]}
        for name in names
        if (log := tmp_path / f"{name}.log")
    }
    for peer in peers.values():
        decisions = peer.records()
        epochs = [decision["epoch"] for decision in decisions]
        assert epochs == list(range(epochs[0], epochs[-1] + 1))
        whole = next(k for k, decision in enumerate(decisions) if decision["nodes"] == 4)
        for decision in decisions[whole:]:  # from here on, it knows all four names
            if decision["decision"] != "unknown":
                terms = [
                    logged[n][decision["epoch"]] for n in names if n not in decision["missing"]
                ]
                assert decision["nodes"] == len(terms)
                assert decision["statistic"] == pytest.approx(math.fsum(terms), rel=TOLERANCE)


def test_a_peer_with_another_epoch_is_left_out_and_told_why(processes):
    first = processes.start("node", "--id", "a", *SIM, "--json", "--listen", "127.0.0.1:0")
    odd = processes.start("node", "--id", "b", *SIM, "--epoch", "50ms", "--peer", address_of(first))
    wait_for(lambda: "refuses us: its epoch is 50 ms" in odd.errors)
    next_decision(first, nodes=1, missing=[])


def test_peers_use_no_fusion_center():
    flags = ("--listen", "127.0.0.1:0", "--fusion", f"127.0.0.1:{free_port()}")
    assert "no fusion center" in refusal("node", *SIM, *flags)
