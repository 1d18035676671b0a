"""Fixes for one network over time: it knows the nodes' places, and watches them for changes."""

from collections.abc import Callable, Mapping

from coopsense.common.places.names import match_names
from coopsense.common.places.position import Position
from coopsense.common.places.sites import Sites, middle, strays
from coopsense.fusion.location.changes import Changes, describe_change, describe_move
from coopsense.fusion.location.fix import MIN_RECEIVERS, Fix, find_fix
from coopsense.fusion.location.hearing import Heard
from coopsense.fusion.location.propagation import Levels
from coopsense.fusion.location.survey import Survey
from coopsense.fusion.roster import MAX_NODES

_MOST_REMARKS = 200


class Finder:
    """A node's place is that in `sites`, or else its own word, or else the survey's."""

    def __init__(
        self,
        sites: Sites | None = None,
        survey: Survey | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.sites, self.survey, self._say = sites or {}, survey, say
        self._surveyed = survey.sites if survey else {}
        self._changes = Changes(survey) if survey else None
        self._said: set[tuple[str, str]] = set()
        self._told: Mapping[str, Position | None] = {}
        self._placed: dict[str, tuple[str, Position]] = {}
        self.seen: dict[str, Position] = {}  # the sites that have taken part

    @property
    def names(self) -> set[str]:
        """Of the sites that it was given, or that the survey knows."""
        return {*self._surveyed, *self.sites}

    def position_of(self, node: str, own: Position | None) -> Position | None:
        return self.sites.get(node) or own or self._surveyed.get(node)

    def place(self, told: Mapping[str, Position | None]) -> dict[str, tuple[str, Position]]:
        """Given what each node tells: the name of its site, and its position, if it has one."""
        if told != self._told:
            names = match_names(told, self.names)
            named = {node: names.get(node, node) for node in told}
            claimed = {n: at for n in told if (at := self.position_of(named[n], told[n]))}
            if claimed or self.names:
                for node in (node for node in told if node not in claimed):
                    advice = f"{node} has no position, and cannot help to locate; add it to --sites"
                    self._remark("unplaced", node, advice)
            placed = {node: (named[node], at) for node, at in self._plausible(claimed).items()}
            self._told, self._placed = told, placed
            if len(self.seen) < MAX_NODES:
                self.seen.update(placed.values())
        return self._placed

    def levels(self, heard: Heard) -> Levels | None:
        """None unless enough of the listeners have a place, and one of those hears it."""
        levels = heard.levels(self.place({n: heard.positions.get(n) for n in heard.snr_db}))
        return levels if len(levels.names) >= MIN_RECEIVERS and levels.heard.any() else None

    def fix(self, heard: Heard) -> Fix | None:
        if (levels := self.levels(heard)) is None:
            return None
        if not (self.survey and self._changes):
            return find_fix(levels)
        if self.survey.packets:
            self._remark(
                "packets", "", "the survey is of packet levels, and serves only tables of them"
            )
            return find_fix(levels)
        for node, away_m in self.survey.moved(levels.names, levels.positions).items():
            self._remark("moved", node, describe_move(node, away_m))
        changed = self._changes.changed()
        for node, over_db in changed.items():
            self._remark("changed", node, describe_change(node, over_db))
        fix = find_fix(levels, self.survey, changed)
        self._changes.add(fix)
        return fix

    def _plausible(self, claimed: Sites) -> Sites:
        if not claimed:
            return {}
        center = self.survey.origin if self.survey else middle(self.sites or claimed)
        astray = strays(claimed, center)
        for node, why in astray.items():
            self._remark("astray", node, f"{node} takes no part in locating: {why}")
        return {node: position for node, position in claimed.items() if node not in astray}

    def _remark(self, kind: str, node: str, text: str) -> None:
        if (kind, node) not in self._said and len(self._said) < _MOST_REMARKS:
            self._said.add((kind, node))
            self._say(text)
