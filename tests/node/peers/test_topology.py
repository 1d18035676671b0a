from coopsense.common.ledger import Ledger
from coopsense.node.peers.messages import MAX_PEERS, LinkState
from coopsense.node.peers.topology import FORGET_S, Topology


def peer(name, neighbours, boot=1, ledger=None):
    topology = Topology(LinkState(name, boot, 0, ()), ledger or Ledger(print))
    topology.set_neighbours(neighbours)
    return topology


def gossip(peers, now=0.0):
    for _ in range(2 * len(peers)):
        for topology in peers:
            for other in peers:
                if other.own.id in topology.own.neighbours:
                    topology.learn(other.reachable(), now)
            topology.update(now)


def test_all_on_a_ring_come_to_one_view_and_mend_it_after_a_death():
    a, b, c, d = ring = [peer("a", "bd"), peer("b", "ac"), peer("c", "bd"), peer("d", "ac")]
    gossip(ring)
    assert len({topology.view for topology in ring}) == 1
    assert a.view.members == ("a", "b", "c", "d")
    b.set_neighbours("c")
    d.set_neighbours("c")
    gossip([b, c, d])
    assert b.view == c.view == d.view
    assert b.view.members == ("b", "c", "d")
    assert "a" in b.states
    b.update(FORGET_S + 1)
    assert "a" not in b.states


def test_a_link_needs_both_its_ends():
    a, b = peer("a", "b"), peer("b", "")
    gossip([a, b])
    assert a.view.members == ("a",)


def test_a_restarted_peer_replaces_its_former_self():
    a, b = peer("a", "b", boot=9), peer("b", "a")
    a.set_neighbours("bx")
    gossip([a, b])
    before, a = b.view, peer("a", "b", boot=2)
    gossip([a, b])
    assert a.view == b.view != before


def test_two_peers_under_one_name_are_noticed():
    ledger = Ledger(print)
    twins = [peer("a", "b", boot, ledger) for boot in (1, 2)]
    for _ in range(3):
        gossip([*twins, peer("b", "a")])
    assert ledger.counts["duplicate_id"]
    assert twins[0].view.digest != twins[1].view.digest


def test_the_map_is_bounded():
    a = peer("a", "")
    a.learn([LinkState(f"n{k}", 1, 0, ()) for k in range(3 * MAX_PEERS)], 0.0)
    assert len(a.states) == MAX_PEERS
