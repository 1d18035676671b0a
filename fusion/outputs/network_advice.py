"""Telling the operator of mistuned nodes, and of scores that the search has no room for."""

from collections.abc import Callable, Mapping

from coopsense.common.text import plural
from coopsense.fusion.events.crystals import Crystal
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.status import Snapshot

REPEAT_S = 86_400.0
_MOST_NAMED = 5


def crystal_advice(crystals: Mapping[str, Crystal]) -> list[str]:
    """A line for each of the nodes that are furthest off."""
    worst = sorted((-abs(ppm), node, text) for node, (ppm, text) in crystals.items() if text)
    lines = [f"{node}: {text}" for _, node, text in worst[:_MOST_NAMED]]
    if (more := len(worst) - _MOST_NAMED) > 0:
        lines.append(f"also mistuned, but by less: {plural(more, 'other node')}")
    return lines


class NetworkAdvice(Output):
    """Says each thing once a day at most."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._named: set[str] = set()
        self._search_told = False
        self._since = 0.0

    def observed(self, snapshot: Snapshot) -> None:
        if snapshot.time - self._since >= REPEAT_S:
            self._named, self._search_told, self._since = set(), False, snapshot.time
        self._named &= snapshot.crystals.keys()  # one that was restarted is measured anew
        new = {n: c for n, c in snapshot.crystals.items() if c.advice and n not in self._named}
        self._named |= new.keys()
        for line in crystal_advice(new):
            self._say(line)
        if "search" in snapshot.problems and not self._search_told:
            self._search_told = True
            self._say(snapshot.problems["search"])
