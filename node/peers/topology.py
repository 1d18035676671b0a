"""A peer's map of the network, from what each node says of its neighbours. It is given the time."""

from collections.abc import Iterable

from msgspec.structs import replace

from coopsense.common.ledger import Ledger
from coopsense.common.wire.consensus import Edge, View, spanning_tree
from coopsense.node.peers.messages import MAX_PEERS, LinkState

# A node that cannot be reached is named as missing for this long.
FORGET_S = 86_400.0
# A restart meets its former self once or twice. More often, it is a namesake that still runs.
_NAMESAKE_CLASHES = 5


class Topology:
    """`view` holds the nodes that can be reached; a link counts once both its ends name it."""

    def __init__(self, own: LinkState, ledger: Ledger) -> None:
        self.states = {own.id: own}
        self.view = View.of({own.id: own.boot}, [])
        self._name = own.id
        self._ledger = ledger
        self._reached_at: dict[str, float] = {}
        self._clashes = 0
        self._changed = False

    @property
    def own(self) -> LinkState:
        return self.states[self._name]

    def reachable(self) -> tuple[LinkState, ...]:
        """What is passed on. The states of lost nodes are not, so that all can forget them."""
        return tuple(self.states[name] for name in self.view.members)

    def set_neighbours(self, names: Iterable[str]) -> None:
        if (neighbours := tuple(sorted(names))) != self.own.neighbours:
            self._restate(replace(self.own, neighbours=neighbours))

    def fix_tree(self) -> None:
        self._restate(replace(self.own, tree=self.view.tree))

    def learn(self, states: Iterable[LinkState], now: float) -> None:
        for state in states:
            known = self.states.get(state.id)
            if known is None and len(self.states) >= MAX_PEERS and not self._make_room():
                explanation = f"over {MAX_PEERS} peers; use a fusion center for this many"
                self._ledger.count("too_many_nodes", None, explanation)
            elif known is None or (state.serial, state.boot) > (known.serial, known.boot):
                if state.id == self._name:
                    self._outbid(state)
                else:
                    self.states[state.id], self._changed = state, True
                    self._reached_at.setdefault(state.id, now)

    def update(self, now: float) -> bool:
        """Bring `view` up to date. Returns whether there is news for the neighbours."""
        self._reached_at.update(dict.fromkeys(self.view.members, now))
        for name in [name for name, at in self._reached_at.items() if now - at > FORGET_S]:
            del self.states[name], self._reached_at[name]
        changed, self._changed = self._changed, False
        if changed:
            edges = self._edges()
            members = {self._name, *(child for _, child in spanning_tree(edges, self._name))}
            boots = {name: self.states[name].boot for name in members}
            self.view = View.of(boots, spanning_tree(edges, min(members)))
        return changed

    def _edges(self) -> list[Edge]:
        claims = {(s.id, other) for s in self.states.values() for other in s.neighbours}
        return [(a, b) for a, b in claims if a < b and (b, a) in claims]

    def _restate(self, state: LinkState) -> None:
        self.states[self._name] = replace(state, serial=state.serial + 1)
        self._changed = True

    def _outbid(self, other: LinkState) -> None:
        """The network remembers another process under our name."""
        self._restate(replace(self.own, serial=other.serial))
        self._clashes += 1
        if self._clashes >= _NAMESAKE_CLASHES:
            explanation = f"another peer is called {self._name}; give each its own --id"
            self._ledger.count("duplicate_id", self._name, explanation)

    def _make_room(self) -> bool:
        lost = [name for name in self.states if name not in self.view.members]
        if lost:
            oldest = min(lost, key=self._reached_at.__getitem__)
            del self.states[oldest], self._reached_at[oldest]
        return bool(lost)
