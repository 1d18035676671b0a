"""Several recordings or report logs as nodes of one process, for `detect`."""

import operator
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from coopsense.common.alignment import shared_local_origin, shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.text import printable
from coopsense.common.wire.messages import Plan, Recording, Report
from coopsense.common.wire.report_log import LogReader, is_report_log
from coopsense.fusion.merge import merge_reports
from coopsense.node.layout import describe_recording, row_windows
from coopsense.node.pipeline import Pipeline, PipelineOptions
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.open import open_file
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.iq.stream import IqFileInfo
from coopsense.node.sources.text.epochs import Schedule
from coopsense.node.sources.text.power_rows import PowerRows

Say = Callable[[str], None]
_NEAR_RATES = 1e-3


class OfflineNodes:
    """`streams` holds the reports of the nodes in `names`; the epochs of each stream rise.

    `schedule` is set where all the files are tables or sweeps of about one pace.
    """

    def __init__(
        self,
        specs: Sequence[str],
        files: FileOptions,
        options: PipelineOptions,
        ledger: Ledger,
        say: Say,
    ) -> None:
        _refuse_repeats(specs)
        self.pipelines: list[Pipeline] = []
        self.origin: float | None = None
        self.schedule: Schedule | None = None
        self._ledger = ledger
        self.streams: list[Iterable[Report]] = []
        logs = [spec for spec in specs if is_report_log(Path(spec))]
        if not logs:
            self._open_recordings(specs, files, options, say)
        elif len(logs) < len(specs):
            raise CoopsenseError(
                f"{logs[0]} is a report log and other files are recordings; give only one kind"
            )
        else:
            self._open_logs(logs, options, ledger)

    def _open_recordings(
        self, specs: Sequence[str], files: FileOptions, options: PipelineOptions, say: Say
    ) -> None:
        opened = _without_twins([(s, source) for s in specs for source in open_file(s, files, say)])
        sources = [source for _, source in opened]
        if options.noise_model and len(sources) > 1:
            raise CoopsenseError("--noise-model holds the noise of one node; give one recording")
        self.names = _node_names(opened)
        recordings = [describe_recording(source.info, options.epochs) for source in sources]
        _remark_on_starts(recordings, say)
        self.origin, local_origin = shared_origin(recordings), shared_local_origin(recordings)
        self.schedule = _schedule(sources, self.origin is not None or local_origin is not None)
        times = None
        if self.schedule:
            windows = row_windows(self.schedule.row_s, options.for_rows().epochs, options.sensing)
            sources[:], times = self.schedule.cut(windows)
        self.pipelines = [
            Pipeline(name, source, options, say)
            for name, source in zip(self.names, sources, strict=True)
        ]
        recordings = [pipeline.recording for pipeline in self.pipelines]
        for pipeline in self.pipelines:
            pipeline.align_with(recordings)
        _refuse_near_rates(self.pipelines)
        self._agree({pipeline.node_id: pipeline.plan for pipeline in self.pipelines})
        self.timeline = Timeline(self.plan, self.origin, local_origin, times=times)
        self.streams = [_reports(pipeline) for pipeline in self.pipelines]

    def _open_logs(self, specs: Sequence[str], options: PipelineOptions, ledger: Ledger) -> None:
        as_logged = PipelineOptions(type(options.epochs)(), type(options.sensing)())
        if replace(options, epochs=replace(options.epochs, no_align=False)) != as_logged:
            raise CoopsenseError(
                "a report log is already sensed, so sensing flags cannot apply; leave them out"
            )
        readers = {spec: LogReader(Path(spec), ledger) for spec in specs}
        self.names = sorted({name for reader in readers.values() for name in reader.nodes})
        self._agree({spec: reader.plan for spec, reader in readers.items()})
        self.timeline = Timeline(self.plan)
        self.streams = [run for reader in readers.values() for run in reader.runs()]

    def _agree(self, plans: dict[str, Plan]) -> None:
        self.plan = next(iter(plans.values()))
        self.plans = list(dict.fromkeys(plans.values()))  # each once
        for name, plan in plans.items():
            for earlier in self.plans[: self.plans.index(plan)]:
                if misfit := plan.conflict(earlier):
                    raise CoopsenseError(f"{name} cannot be fused with the others: {misfit}")

    def epochs(self) -> Iterator[ClosedEpoch]:
        return merge_reports(self.streams, self.names, self.timeline, self._ledger)

    def close(self) -> None:
        for stream in self.streams:
            if isinstance(stream, Generator):
                stream.close()


def _schedule(sources: Sequence[Source], aligned: bool) -> Schedule | None:
    """Rows can be matched if they come at about one pace, and all have times or none has."""
    rows = [source for source in sources if isinstance(source, PowerRows)]
    if len(rows) < len(sources) or len({source.times.seconds for source in rows}) > 1:
        return None
    steps = [source.times.step for source in rows]
    return Schedule(rows, aligned) if max(steps) < 2 * min(steps) else None


def _refuse_near_rates(pipelines: Sequence[Pipeline]) -> None:
    """Receivers that state their measured rate, as KiwiSDRs do, share no short --epoch."""
    for one, other in pairwise(pipelines):
        ours, theirs = one.source.info.rate_hz, other.source.info.rate_hz
        near = ours and theirs and 0 < abs(ours / theirs - 1) < _NEAR_RATES
        if near and one.plan.conflict(other.plan):
            raise CoopsenseError(
                f"{one.node_id} has {ours:,.10g} samples a second and {other.node_id} "
                f"{theirs:,.10g}; give --rate to take them as equal"
            )


def _reports(pipeline: Pipeline) -> Generator[Report, None, None]:
    with closing(pipeline.run()) as results:
        for result in results:
            if isinstance(result, list):
                yield from result


def _refuse_repeats(specs: Sequence[str]) -> None:
    """The same noise twice would break the independence that the threshold rests on."""
    seen: set[Path] = set()
    for spec in specs:
        if (path := Path(spec).resolve()) in seen:
            raise CoopsenseError(f"{spec} is given twice; each node needs a recording of its own")
        seen.add(path)


def _node_names(opened: Sequence[tuple[str, Source]]) -> list[str]:
    """A column's name, a file's, or its path: the shortest that tells the nodes apart."""
    names = [source.info.name for _, source in opened]
    if len({spec for spec, _ in opened}) == 1:
        names = [name.removeprefix(f"{Path(opened[0][0]).name}:") for name in names]
    else:
        names = [
            name if names.count(name) == 1 else os.path.join(os.path.dirname(spec), name)
            for name, (spec, _) in zip(names, opened, strict=True)
        ]
    uses = Counter(names)
    return [
        printable(name if uses[name] == 1 else f"{name} #{index + 1}")
        for index, name in enumerate(names)
    ]


def _without_twins(opened: Sequence[tuple[str, Source]]) -> list[tuple[str, Source]]:
    """`*.sigmf-*` names each recording twice: by its metadata, and by its samples."""
    found: dict[object, tuple[str, Source]] = {}
    for index, (spec, source) in enumerate(opened):
        key: object = index
        if isinstance(info := source.info, IqFileInfo) and (origin := info.storage.data.origin):
            key = origin.resolve(), info.storage.channel
        found.setdefault(key, (spec, source))
    return list(found.values())


def _remark_on_starts(recordings: Sequence[Recording], say: Say) -> None:
    utc = [recording.start_time is not None for recording in recordings]
    local = [recording.local_start is not None for recording in recordings]
    if len(recordings) < 2 or all(utc) or all(local) or not any(utc + local):
        return
    if all(map(operator.or_, utc, local)):
        raise CoopsenseError(
            "some files have UTC times and others local ones; give --time-zone, "
            "or --no-align to count each from its start"
        )
    say("not every file has a start time, so each is counted from its own start")
