"""What `detect` and a `Stream` give."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coopsense.common.arrays import Bools, Floats, Ints
from coopsense.common.emitters import Emitter
from coopsense.common.errors import CoopsenseError, import_extra
from coopsense.common.events import Event
from coopsense.common.results import Decision, Key, Outcome
from coopsense.fusion.emitters.catalog import Catalog
from coopsense.fusion.emitters.listing import list_emitters
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.transmissions import Joiner
from coopsense.node.sources.base import Layout, Outage, Source
from coopsense.offline.api import display, tables
from coopsense.offline.api.keywords import PathName, in_keywords, python_errors
from coopsense.offline.api.readers import path_of
from coopsense.offline.drawing.overview import Overview, Watched, session_epochs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown(NamedTuple):
    """A node's data, which is read again if it is to be drawn."""

    node: str
    source: Source
    layout: Layout
    first_epoch: int


@dataclass(eq=False, repr=False)
class Result:
    """Transmissions and decisions, as objects with the JSON's fields and as arrays.

    The arrays have a row for each of `epochs` and a column for each of `channels`. NaN is unknown.
    """

    events: list[Event]  # one for each channel of a transmission
    transmissions: list[Event]  # one for each, whatever its channels
    remarks: list[str]  # what the command says on standard error
    nodes: list[str]
    _outcomes: list[Outcome]
    _about: str
    _pfa: float
    _catalog: Catalog
    _shown: Sequence[Shown] = field(default=())

    @cached_property
    def decisions(self) -> list[Decision]:
        return [decision for outcome in self._outcomes for decision in outcome.decisions]

    @property
    def emitters(self) -> list[Emitter]:
        """The devices that sent the transmissions; of a stream, all that it has heard by now."""
        return list_emitters(self._catalog)

    @cached_property
    def _columns(self) -> dict[Key, int]:
        timelines = {id(each.closed.timeline): each.closed.timeline for each in self._outcomes}
        keys = dict.fromkeys(key for timeline in timelines.values() for key in timeline.keys)
        return {key: column for column, key in enumerate(keys)}

    @property
    def channels(self) -> list[str | None]:
        """Each column's channel or searched band; None for a band whose tuning is not known."""
        return [key.channel or key.band for key in self._columns]

    @cached_property
    def epochs(self) -> Ints:
        return np.array([outcome.closed.epoch for outcome in self._outcomes], np.int64)

    @cached_property
    def offset_s(self) -> Floats:
        """When each epoch starts, from the start of the data."""
        return np.array([outcome.decisions[0].offset_s for outcome in self._outcomes], np.float64)

    @cached_property
    def statistic(self) -> Floats:
        """The sum over the nodes."""
        return self._array([decision.statistic for decision in self.decisions])

    @cached_property
    def threshold(self) -> Floats:
        return self._array([decision.threshold for decision in self.decisions])

    @cached_property
    def p_value(self) -> Floats:
        return self._array([decision.p_value for decision in self.decisions])

    @cached_property
    def present(self) -> Bools:
        """False is absent, or unknown where `statistic` is NaN."""
        found: Bools = self._array([each.decision == "present" for each in self.decisions]) == 1
        return found

    @cached_property
    def node_statistic(self) -> dict[str, Floats]:
        return self._by_node("statistic")

    @cached_property
    def snr_db(self) -> dict[str, Floats]:
        """By node, over the whole channel or band."""
        return self._by_node("snr_db")

    @cached_property
    def noise_db(self) -> dict[str, Floats]:
        return self._by_node("noise_db")

    @cached_property
    def _places(self) -> tuple[list[int], list[int]]:
        """Each decision's row and column."""
        rows = [row for row, outcome in enumerate(self._outcomes) for _ in outcome.decisions]
        return rows, [self._columns[decision.key] for decision in self.decisions]

    def _array(self, values: Sequence[float | None]) -> Floats:
        array = np.full((len(self._outcomes), len(self._columns)), np.nan)
        array[self._places] = np.array(values, np.float64)
        return array

    def _by_node(self, name: str) -> dict[str, Floats]:
        told = [
            {report.id: getattr(report, name)[own] for report, own in each.closed.watching(index)}
            for each in self._outcomes
            for index in range(len(each.decisions))
        ]
        return {node: self._array([values.get(node) for values in told]) for node in self.nodes}

    def to_records(self, table: tables.Table = "events") -> list[dict[str, Any]]:
        """A dict each for the `events`, `transmissions`, `emitters`, `decisions` or `reports`."""
        return tables.records(self._table(table), table)

    def to_pandas(self, table: tables.Table = "events") -> Any:
        """The same as a DataFrame, with times as timestamps. Only this needs pandas."""
        return tables.data_frame(self._table(table), table)

    def _table(self, table: str) -> Sequence[Any]:
        if not isinstance(table, str) or table not in tables.COLUMNS:
            raise CoopsenseError(
                f"there is no table {table!r:.40}; give {', '.join(tables.COLUMNS)}"
            )
        return self._outcomes if table == "reports" else getattr(self, table)

    def plot(self, path: PathName | None = None, *, figure: "Figure | None" = None) -> "Figure":
        """The picture of `--plot`, drawn into a new matplotlib figure or into an empty `figure`.

        `path` also saves it, as .png, .svg or .pdf. The arrays and files are read again for it.
        """
        import_extra("matplotlib", "plot", "a plot")
        from coopsense.offline.drawing import picture, saving

        with python_errors():
            target: Path | None = None if path is None else path_of(path)
            if target:
                saving.check_picture_path(target)
            overview = Overview()
            overview.decided(self._outcomes, self.transmissions)
            shown = [each for each in self._shown if each.source.info.length is not None]
            watched = {each.node: self._watch(each) for each in shown[: picture.MAX_PANELS]}
            drawing = picture.Picture(overview, watched, len(self.nodes), self._about, self._pfa)
            figure = drawing.draw(figure)
            if target:
                saving.save_picture(figure, target)
        return figure

    def _watch(self, shown: Shown) -> Watched:
        if isinstance(shown.source, Watched):
            return shown.source
        kept = session_epochs(self._outcomes[0].closed.timeline)
        watched = Watched(shown.source, shown.layout, shown.first_epoch, kept)
        last = int(self.epochs.max(initial=0)) - shown.first_epoch
        with closing(watched.blocks(shown.layout)) as blocks:
            for block in blocks:
                if isinstance(block, Outage) or block.first_epoch > last:
                    break
        return watched

    def __add__(self, later: "Result") -> "Result":
        """The parts that one stream gave, as one."""
        if not isinstance(later, Result):
            return NotImplemented
        if self.nodes not in ([], later.nodes) or self._shown or later._shown:
            raise CoopsenseError("these are not parts of one stream; add their events instead")
        return replace(
            later,
            events=self.events + later.events,
            transmissions=self.transmissions + later.transmissions,
            remarks=self.remarks + later.remarks,
            _outcomes=self._outcomes + later._outcomes,
        )

    def __radd__(self, nothing: int) -> "Result":
        return self if nothing == 0 else NotImplemented  # where `sum` starts

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shown": ()}  # a copy leaves the samples behind

    def _view(self) -> display.View:
        several = len(self.nodes) > 1
        return display.View(self._about, self.transmissions, self.decisions, self.remarks, several)

    def __repr__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()


class Collector(Output):
    """Gathers what a `Result` holds."""

    def __init__(self) -> None:
        self.ongoing: dict[tuple[int | None, Key], Event] = {}
        self._joiner = Joiner()
        self._clear()

    def _clear(self) -> None:
        self._outcomes: list[Outcome] = []
        self._events: list[Event] = []
        self._whole: list[Event] = []
        self._remarks: list[str] = []

    def say(self, remark: str) -> None:
        self._remarks.append(in_keywords(remark))

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._outcomes += outcomes
        for event in events:
            self.ongoing[event.emission, event.key] = event
            if event.state != "ongoing":
                self._events.append(self.ongoing.pop((event.emission, event.key)))
        self._whole += self._joiner.finished(events)

    def take(
        self,
        nodes: list[str],
        about: str,
        pfa: float,
        catalog: Catalog,
        shown: Sequence[Shown] = (),
    ) -> Result:
        """What has come since the last call."""
        remarks = [remark for remark in self._remarks if remark != about]
        result = Result(
            self._events, self._whole, remarks, nodes, self._outcomes, about, pfa, catalog, shown
        )
        self._clear()
        return result
