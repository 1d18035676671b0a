"""Several recordings or report logs as nodes of one process, for `detect`."""

import operator
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from pathlib import Path

from coopsense.common.alignment import shared_local_origin, shared_origin
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.results import ClosedEpoch, Timeline
from coopsense.common.text import plural
from coopsense.common.wire.messages import Plan, Recording, Report
from coopsense.common.wire.report_log import LogReader, is_report_log
from coopsense.fusion.merge import merge_reports
from coopsense.fusion.outputs.lines import describe_plans
from coopsense.node.layout import EpochOptions, describe_recording, row_windows
from coopsense.node.pipeline import Pipeline, PipelineOptions
from coopsense.node.sensing.options import SensingOptions
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.text.epochs import Schedule
from coopsense.node.sources.text.power_rows import PowerRows
from coopsense.offline.cores import Workers
from coopsense.offline.opening import Given as Given
from coopsense.offline.opening import node_names, open_all, refuse_repeats, share_out_channels
from coopsense.offline.remarks import Remarks

Say = Callable[[str], None]
AS_LOGGED = PipelineOptions(EpochOptions(), SensingOptions())
_NEAR_RATES = 1e-3


class OfflineNodes:
    """`names` are the nodes, and `pipelines` sense them unless they come from report logs.

    `schedule` is set where all the files are tables or sweeps of about one pace.
    """

    def __init__(
        self,
        inputs: Sequence[str | Given],
        files: FileOptions,
        options: PipelineOptions,
        ledger: Ledger,
        say: Say,
        workers: int = 1,
    ) -> None:
        given = [Given(each) if isinstance(each, str) else each for each in inputs]
        specs = [each.path for each in given if each.path is not None]
        refuse_repeats(specs)
        self.pipelines: list[Pipeline] = []
        self.origin: float | None = None
        self.schedule: Schedule | None = None
        self._ledger = ledger
        self._remarks = Remarks(say)
        self._streams: list[Iterable[Report]] = []
        self._tables: list[list[str]] = []  # the receivers of each file that has several
        self._workers = Workers(self._remarks)
        logs = [spec for spec in specs if is_report_log(Path(spec))]
        if not logs:
            sources = open_all(given, files, self._remarks.say, workers)
            self._join_recordings(sources, options, self._remarks.say)
        elif len(logs) < len(given):
            raise CoopsenseError(
                f"{logs[0]} is a report log and other files are recordings; give only one kind"
            )
        else:
            self._open_logs(logs, options, ledger)

    def _join_recordings(
        self, opened: Sequence[tuple[Given, Source]], options: PipelineOptions, say: Say
    ) -> None:
        shared = share_out_channels(opened, options.sensing)
        opened = [(given, source) for given, source, _ in shared]
        sources = [source for _, source in opened]
        if options.noise_model and len(sources) > 1:
            raise CoopsenseError("--noise-model holds the noise of one node; give one recording")
        self.names = node_names(opened)
        tables: dict[Given, list[str]] = {}
        for name, (each, source) in zip(self.names, opened, strict=True):
            if source.info.kind == "power":
                tables.setdefault(each, []).append(name)
        self._tables = [names for names in tables.values() if len(names) > 1]
        recordings = [describe_recording(source.info, options.epochs) for source in sources]
        _remark_on_starts(recordings, say)
        self.origin, local_origin = shared_origin(recordings), shared_local_origin(recordings)
        self.schedule = _schedule(sources, self.origin is not None or local_origin is not None)
        times = None
        if self.schedule:
            windows = row_windows(self.schedule.row_s, options.for_rows().epochs, options.sensing)
            sources[:], times = self.schedule.cut(windows)
        self.pipelines = [
            Pipeline(name, source, replace(options, sensing=sensing), say)
            for name, source, (*_, sensing) in zip(self.names, sources, shared, strict=True)
        ]
        recordings = [pipeline.recording for pipeline in self.pipelines]
        for pipeline in self.pipelines:
            pipeline.align_with(recordings)
        _refuse_near_rates(self.pipelines)
        self._agree({pipeline.node_id: pipeline.plan for pipeline in self.pipelines})
        self.timeline = Timeline(self.plan, self.origin, local_origin, times=times)

    def _open_logs(self, specs: Sequence[str], options: PipelineOptions, ledger: Ledger) -> None:
        epochs, sensing = (
            replace(options.epochs, no_align=False),
            replace(options.sensing, hold_s=None),
        )
        if replace(options, epochs=epochs, sensing=sensing) != AS_LOGGED:
            raise CoopsenseError(
                "a report log is already sensed, so sensing flags cannot apply; leave them out"
            )
        readers = {spec: LogReader(Path(spec), ledger) for spec in specs}
        self.names = sorted({name for reader in readers.values() for name in reader.nodes})
        self._agree({spec: reader.plan for spec, reader in readers.items()})
        self.timeline = Timeline(self.plan)
        self._streams = [run for reader in readers.values() for run in reader.runs()]

    def _agree(self, plans: dict[str, Plan]) -> None:
        self.plan = next(iter(plans.values()))
        self.plans = list(dict.fromkeys(plans.values()))  # each once
        for name, plan in plans.items():
            for earlier in self.plans[: self.plans.index(plan)]:
                if misfit := plan.conflict(earlier):
                    raise CoopsenseError(f"{name} cannot be fused with the others: {misfit}")

    def describe(self) -> str:
        return f"{plural(len(self.names), 'node')}, {describe_plans(self.plans)}"

    @property
    def epoch_count(self) -> int | None:
        """About how many epoch numbers the data spans, if that is known before it is read."""
        ends = []
        for pipeline in self.pipelines:
            info, layout = pipeline.source.info, pipeline.layout
            if info.length is None:
                return None
            per_epoch = layout.epoch_samples if info.kind == "iq" else layout.windows
            ends.append(pipeline.first_epoch + info.length // per_epoch)
        return max(ends, default=None)

    def epochs(self, workers: int = 1) -> Iterator[ClosedEpoch]:
        """Read the data, once. Up to `workers` other processes sense the long recordings."""
        if self.pipelines:
            streams = dict(
                zip(self.names, self._workers.sense(self.pipelines, workers), strict=True)
            )
            self._streams = list(streams.values())
            for names in self._tables:
                streams |= _those_with_data(
                    {name: streams[name] for name in names}, self._remarks.say
                )
            return merge_reports(streams.values(), self.names, self.timeline, self._ledger)
        return merge_reports(self._streams, self.names, self.timeline, self._ledger)

    def close(self) -> None:
        self._workers.close()
        for stream in self._streams:
            if isinstance(stream, Generator):
                stream.close()


def _those_with_data(streams: dict[str, Iterator[Report]], say: Say) -> dict[str, Iterator[Report]]:
    """A table's receiver that cannot be judged is missing throughout, unless none can be."""
    started: dict[str, Iterator[Report]] = {}
    errors: dict[str, CoopsenseError] = {}
    for name, stream in streams.items():
        try:
            started[name] = chain(list(islice(stream, 1)), stream)
        except CoopsenseError as error:
            errors[name] = error
    if not started:
        raise next(iter(errors.values()))
    for name, problem in errors.items():
        say(f"{name} is left out of every decision: {problem}")
    return streams | started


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
