"""`coopsense.Stream`: detection on samples that a program pushes as they come."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from numbers import Number
from typing import Any

from numpy.typing import ArrayLike

from coopsense.common.alignment import shared_local_origin, shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.ledger import Ledger
from coopsense.common.results import Timeline
from coopsense.common.text import plural
from coopsense.common.wire.messages import Report
from coopsense.fusion.decider import Decider
from coopsense.fusion.merge import Merger
from coopsense.fusion.outputs.lines import describe_plans
from coopsense.node.pipeline import Pipeline
from coopsense.node.sources.base import Outage
from coopsense.offline.api.arrays import as_array
from coopsense.offline.api.feed import Feed
from coopsense.offline.api.index import has_own_times
from coopsense.offline.api.inputs import by_name, job_options, known_of
from coopsense.offline.api.keywords import (
    STREAM_KEYWORDS,
    python_errors,
    read_keywords,
    read_one,
    showing,
)
from coopsense.offline.api.readers import switch
from coopsense.offline.api.result import Collector, Result
from coopsense.offline.job import check_enough_nodes, open_locator
from coopsense.offline.summary import Summary

# How far a node may lag before epochs are decided without it. The others' reports wait in memory.
MOST_BEHIND_EPOCHS = 20_000
_LIVE_BEHIND_S, _LIVE_BEHIND_EPOCHS = 10.0, 100

Blocks = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]


class Stream:
    """Takes blocks of any size, and gives what `detect` gives for all of them joined.

    Like `detect`, it reads ahead to learn the noise, so its first results come late. With
    `calibrate`, or with `live=True`, which learns from the first epochs as a node does, they come
    at once. It has the keywords of `detect`; the `epoch` is 100 ms unless you give one.

    >>> stream = Stream(rate=250e3, center=433.92e6)  # doctest: +SKIP
    >>> for block in radio:  # doctest: +SKIP
    ...     print(*stream.push(block).events)
    >>> print(*stream.finish().events)  # doctest: +SKIP
    """

    @showing(STREAM_KEYWORDS)
    def __init__(self, *, live: bool = False, **keywords: Any) -> None:
        with python_errors():
            self._live = read_one("live", switch, live)
            self._fields = read_keywords(keywords, STREAM_KEYWORDS)
            if isinstance(self._fields.get("start"), Mapping):
                raise CoopsenseError("the nodes of a stream start together; give one --start")
            self._options = options = job_options(self._fields)
            self._collector = collector = Collector()
            locator = open_locator(options, collector.say)
            self._decider = Decider(options.rule, options.tracking, [collector], locator=locator)
        self._nodes: dict[str, _Node] = {}
        self._ledger = Ledger(self._collector.say)
        self._decided = -1  # the last epoch that is no longer waited for
        self._about = "no data yet"
        self._over = False

    @property
    def ongoing(self) -> list[Event]:
        """The events that have begun and are not yet over, as they were announced."""
        return list(self._collector.ongoing.values())

    def push(self, block: Blocks) -> Result:
        """Add one node's next samples or powers, or several nodes' as a list or a dict.

        The first block names all nodes; later dicts may hold only some. The result has the
        decisions that are new, and the events that have ended. A refused block is not added.
        """
        self._check_open()
        with python_errors():
            empty = isinstance(block, list | tuple | Mapping) and not block
            named = {} if empty else by_name(block)
            blocks = {n: [each] if isinstance(each, Number) else each for n, each in named.items()}
            if not self._nodes:
                if not any(as_array(name, each).size for name, each in blocks.items()):
                    return self._take()
                self._begin(blocks)
            if unknown := blocks.keys() - self._nodes.keys():
                raise CoopsenseError(
                    f"{min(unknown)} was not in the first block; give the same nodes each time"
                )
            checked = {name: self._nodes[name].feed.checked(each) for name, each in blocks.items()}
            for name, data in checked.items():
                self._nodes[name].feed.add(data)
            self._advance()
        return self._take()

    def finish(self) -> Result:
        """End the data, and give what is left. Open events come as `cut`."""
        self._check_open()
        if not self._nodes:
            raise CoopsenseError("the stream has had no data; push some first")
        with python_errors():
            for node in self._nodes.values():
                node.feed.ended = True
            self._advance()
            self._over = True
            self._decider.finish()
        for remark in self._summary.advice():
            self._collector.say(remark)
        return self._take()

    def _check_open(self) -> None:
        if self._over:
            raise CoopsenseError("this stream has finished or failed; make a new one")

    def _take(self) -> Result:
        pfa, catalog = self._options.rule.pfa, self._decider.catalog
        return self._collector.take(list(self._nodes), self._about, pfa, catalog)

    def _begin(self, blocks: Mapping[str, Any]) -> None:
        options, say = self._options, self._collector.say
        check_enough_nodes(options.rule, len(blocks))
        if options.pipeline.noise_model and len(blocks) > 1:
            raise CoopsenseError("--noise-model holds the noise of one node; give one array")
        fields = {"start": datetime.now(UTC)} | self._fields if self._live else self._fields
        known = known_of(fields, list(blocks))
        feeds = [Feed(n, b, known[n], options.files, self._live, say) for n, b in blocks.items()]
        sensing = replace(options.pipeline, spectrum_bytes_per_s=0)
        pipelines = [Pipeline(feed.info.name, feed, sensing, say) for feed in feeds]
        recordings = [] if self._live else [pipeline.recording for pipeline in pipelines]
        origins: tuple[Any, ...] = ()
        if recordings:
            origins = shared_origin(recordings), shared_local_origin(recordings)
            for pipeline in pipelines:
                pipeline.align_with(recordings)
        plans = [(each.node_id, each.plan) for each in pipelines]
        self._merger = Merger(plans, Timeline(pipelines[0].plan, *origins), self._ledger)
        self._epoch_s, *others = set(self._merger.epoch_lengths)
        if others:
            raise CoopsenseError("the nodes' epochs differ in length; give --epoch")
        self._most_behind = MOST_BEHIND_EPOCHS
        if self._live and self._epoch_s:
            self._most_behind = max(_LIVE_BEHIND_EPOCHS, round(_LIVE_BEHIND_S / self._epoch_s))
        if any(has_own_times(block) for block in blocks.values()):
            say("a stream reads no index; its times follow from --start and --row-interval")
        self._about = f"{plural(len(feeds), 'node')}, {describe_plans([p.plan for p in pipelines])}"
        self._summary = Summary(options.rule.pfa, len(feeds))
        self._decider.add_output(self._summary)
        self._nodes = {p.node_id: _Node(feed, p) for feed, p in zip(feeds, pipelines, strict=True)}

    def _advance(self) -> None:
        """Sense what has come, and decide each epoch that all nodes but stragglers have reached."""
        nodes = self._nodes.values()
        self._over = True  # unless all goes well: a pipeline cannot go on after an error
        for node in nodes:
            node.sense()
        newest = max(node.reached for node in nodes)
        slowest = min((node.reached for node in nodes if not node.feed.ended), default=newest)
        before, self._decided = (
            self._decided,
            max(self._decided, slowest, newest - self._most_behind),
        )
        for node in nodes:
            node.take(before)  # these come too late
        due = [node.take(self._decided) for node in nodes]
        for name, node in self._nodes.items():
            if any(due) and node.reached < self._decided and not node.feed.ended:
                advice = (
                    f"{name} is over {self._most_behind:,} epochs behind, and is missing until it "
                    "catches up; push all nodes at about one pace"
                )
                self._ledger.count("behind", name, advice)
        self._decider.decide(list(self._merger.close(self._epoch_s, due)))
        self._over = False


class _Node:
    def __init__(self, feed: Feed, pipeline: Pipeline) -> None:
        self.feed = feed
        self.reached = -1  # the epoch of its latest report
        self._reports: deque[Report] = deque()
        self._run = pipeline.run()

    def sense(self) -> None:
        for result in self._run if self.feed.ready else ():
            if isinstance(result, Outage):
                return
            self._reports += result
            self.reached = result[-1].epoch if result else self.reached

    def take(self, last_epoch: int) -> list[Report]:
        taken = []
        while self._reports and self._reports[0].epoch <= last_epoch:
            taken.append(self._reports.popleft())
        return taken
