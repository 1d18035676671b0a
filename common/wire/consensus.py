"""Exact consensus over a spanning tree. It knows no socket or clock.

Each node sends each tree neighbour the sum of its own statistic and of all that its other
neighbours sent. After one message each way on every edge, all hold the network's sum and its number
of terms, and so the average. Unlike repeated mixing with weights, this is either complete and exact
or visibly incomplete: a lost message cannot leave a sum that is merely wrong.
"""

import hashlib
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from coopsense.common.wire.messages import encode

Edge = tuple[str, str]


def spanning_tree(edges: Iterable[Edge], root: str) -> list[Edge]:
    """The breadth-first tree of what `root` can reach; the order of `edges` does not matter."""
    adjacent: dict[str, set[str]] = defaultdict(set)
    for a, b in edges:
        adjacent[a].add(b)
        adjacent[b].add(a)
    tree, reached, frontier = [], {root}, deque([root])
    while frontier:
        parent = frontier.popleft()
        for child in sorted(adjacent[parent] - reached):
            tree.append((parent, child))
            reached.add(child)
            frontier.append(child)
    return tree


@dataclass(frozen=True)
class View:
    """Who takes part and along which tree. Only shares of one `digest` are ever added."""

    members: tuple[str, ...]
    tree: tuple[Edge, ...]
    digest: bytes

    @classmethod
    def of(cls, boots: Mapping[str, int], tree: Sequence[Edge]) -> Self:
        """`boots` tells each member's process from any other under the same name."""
        identity = encode((sorted(boots.items()), tree))
        digest = hashlib.blake2b(identity, digest_size=16).digest()
        return cls(tuple(sorted(boots)), tuple(tree), digest)

    def neighbours(self, name: str) -> list[str]:
        return [b if a == name else a for a, b in self.tree if name in (a, b)]

    def names(self, terms: int) -> list[str]:
        return [name for index, name in enumerate(self.members) if terms >> index & 1]


@dataclass(frozen=True)
class Share:
    """What some of the nodes add up to in one epoch, channel by channel."""

    sums: tuple[float, ...]
    terms: tuple[int, ...]  # bit k says that the view's member k is in the sum
    flags: frozenset[str] = frozenset()
    ended: bool = False  # the recordings of all these nodes are over
    # The flags that hold for only some channels, with the numbers of those.
    flag_channels: Mapping[str, Collection[int]] = field(default_factory=dict)

    def flags_at(self, index: int) -> list[str]:
        return sorted(f for f in self.flags if index in self.flag_channels.get(f, (index,)))


def _add(shares: Sequence[Share]) -> Share | None:
    """None if a node would count twice, which only a faulty peer can bring about."""
    columns = list(zip(*(share.terms for share in shares), strict=True))
    terms = tuple(map(sum, columns))
    for total, column in zip(terms, columns, strict=True):
        if total.bit_count() != sum(part.bit_count() for part in column):
            return None
    limited: dict[str, set[int]] = defaultdict(set)
    for share in shares:
        for flag in share.flags & share.flag_channels.keys():
            limited[flag].update(share.flag_channels[flag])
    general = {flag for share in shares for flag in share.flags - share.flag_channels.keys()}
    return Share(
        tuple(map(math.fsum, zip(*(share.sums for share in shares), strict=True))),
        terms,
        frozenset().union(*(share.flags for share in shares)),
        all(share.ended for share in shares),
        {flag: channels for flag, channels in limited.items() if flag not in general},
    )


@dataclass(frozen=True)
class Contribution:
    """A node's own part of an epoch; None where it has no statistic."""

    statistic: Sequence[float | None]
    flags: Sequence[str] = ()
    ended: bool = False
    flag_channels: Mapping[str, Collection[int]] | None = None


@dataclass
class _Round:
    own: Contribution | None = None
    received: dict[str, tuple[bytes, Share]] = field(default_factory=dict)
    sent_to: set[str] = field(default_factory=set)


class Consensus:
    """One node's rounds, one per epoch. With a new view, the rounds still held start over."""

    def __init__(self, name: str, view: View) -> None:
        self._name = name
        self._rounds: dict[int, _Round] = defaultdict(_Round)
        self._stirred: set[int] = set()
        self.adopt(view)

    def adopt(self, view: View) -> None:
        self.view = view
        self._neighbours = view.neighbours(self._name)
        self._bit = 1 << view.members.index(self._name)
        self.send_again()

    def send_again(self) -> None:
        for held in self._rounds.values():
            held.sent_to.clear()
        self._stirred.update(self._rounds)

    def contribute(self, epoch: int, own: Contribution) -> None:
        self._rounds[epoch].own = own
        self._stirred.add(epoch)

    def receive(self, sender: str, epoch: int, digest: bytes, share: Share) -> None:
        """A share of another view is kept, since that view may be about to become ours."""
        self._rounds[epoch].received[sender] = digest, share
        self._stirred.add(epoch)

    def outgoing(self) -> Iterator[tuple[str, int, Share]]:
        """The shares that can be sent now: to whom, and for which epoch."""
        stirred, self._stirred = self._stirred, set()
        for epoch in sorted(stirred & self._rounds.keys()):
            held = self._rounds[epoch]
            for name in self._neighbours:
                if name not in held.sent_to and (share := self._gather(held, without=name)):
                    held.sent_to.add(name)
                    yield name, epoch, share

    def total(self, epoch: int) -> Share | None:
        """The whole network's share, once it is complete."""
        return self._gather(self._rounds[epoch], None) if epoch in self._rounds else None

    def keep_only(self, epochs: range) -> None:
        for epoch in [epoch for epoch in self._rounds if epoch not in epochs]:
            del self._rounds[epoch]

    def _gather(self, held: _Round, without: str | None) -> Share | None:
        if (own := held.own) is None:
            return None
        shares = []
        for name in self._neighbours:
            if name != without:
                digest, share = held.received.get(name, (None, None))
                if not share or digest != self.view.digest or len(share.sums) != len(own.statistic):
                    return None
                shares.append(share)
        sums = tuple(value or 0.0 for value in own.statistic)
        terms = tuple(0 if value is None else self._bit for value in own.statistic)
        ours = Share(sums, terms, frozenset(own.flags), own.ended, own.flag_channels or {})
        return _add([ours, *shares])


def count_messages(edges: Iterable[Edge]) -> int:
    """Run one epoch on a connected graph, and count the messages until all have the sum."""
    edges = list(edges)
    names = {name for edge in edges for name in edge}
    view = View.of(dict.fromkeys(names, 0), spanning_tree(edges, min(names)))
    if len(view.tree) != len(names) - 1:
        raise ValueError("the graph is not connected")
    nodes = {name: Consensus(name, view) for name in names}
    for node in nodes.values():
        node.contribute(0, Contribution([1.0]))
    messages = 0
    while not all(node.total(0) for node in nodes.values()):
        for sender, node in nodes.items():
            for name, epoch, share in node.outgoing():
                nodes[name].receive(sender, epoch, view.digest, share)
                messages += 1
    return messages
