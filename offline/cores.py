"""Sensing long recordings in several processes, with the very output of one.

A worker is forked once the files are open, and senses a recording only a little ahead of where
it is read. Its remarks and errors travel among the reports, and so come out in the usual order.
"""

import os
import signal
import sys
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.messages import Report
from coopsense.node.pipeline import Pipeline
from coopsense.node.sources.base import Outage
from coopsense.offline.remarks import Remarks

if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.process import BaseProcess

MAX_WORKERS = 256
# Less work than this many samples does not pay for a process. A sweep's text is slow to read.
_LEAST_SAMPLES, _SAMPLES_PER_LEVEL = 1 << 22, 32
_PARCEL_S, _PARCELS_AHEAD = 0.03, 4
_PARCEL_DECISIONS = 4096

Item = list[Report] | str | Exception | None  # a string is a remark, and None is the end


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


class Workers:
    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._processes: dict[Connection, BaseProcess] = {}
        self._arrived: dict[int, deque[list[Item]]] = {}

    def sense(self, pipelines: Sequence[Pipeline], most: int) -> list[Iterator[Report]]:
        """Each pipeline's reports."""
        streams: list[Iterator[Report]] = [_reports(pipeline) for pipeline in pipelines]
        work = {index: _work(pipeline) for index, pipeline in enumerate(pipelines)}
        long = sorted((i for i in work if work[i] >= _LEAST_SAMPLES), key=lambda i: -work[i])
        count = min(most, len(long))
        if count < 2 or sys.platform != "linux":  # elsewhere a fork is not safe
            return streams
        shares: list[list[int]] = [[] for _ in range(count)]
        for index in long:
            min(shares, key=lambda share: sum(work[i] for i in share)).append(index)
        for share in shares:
            line = self._start({index: pipelines[index] for index in share})
            for index in share:
                self._arrived[index] = deque()
                streams[index] = self._received(line, index, pipelines[index])
            for index in share * _PARCELS_AHEAD:
                line.send(index)
        return streams

    def _start(self, share: dict[int, Pipeline]) -> "Connection":
        import multiprocessing

        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(
            target=_serve,
            args=(theirs, share, self._remarks, [ours, *self._processes]),
            daemon=True,
        )
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _received(self, line: "Connection", index: int, pipeline: Pipeline) -> Iterator[Report]:
        while True:
            for item in self._next_parcel(line, index):
                if item is None:
                    return
                if isinstance(item, Exception):
                    raise item
                if isinstance(item, str):
                    self._remarks.say(item)
                    continue
                for report in item:
                    report.plan = pipeline.plan  # one object is quicker to compare
                    yield report

    def _next_parcel(self, line: "Connection", index: int) -> list[Item]:
        from multiprocessing.connection import wait

        arrived = self._arrived[index]
        try:
            # All that is ready is taken, so that no worker waits for room in its pipe.
            while ready := wait(list(self._processes), 0 if arrived else None):
                for each in self._processes.keys() & ready:
                    number, parcel = each.recv()
                    self._arrived[number].append(parcel)
            line.send(index)
        except (EOFError, ConnectionError):
            raise CoopsenseError(
                "a worker process was ended, perhaps for want of memory; give --workers 1"
            ) from None
        return arrived.popleft()

    def close(self) -> None:
        for line, process in self._processes.items():
            process.kill()
            process.join()
            line.close()
        self._processes.clear()


def _work(pipeline: Pipeline) -> int:
    """In samples; 0 for a pipe, and for a table, whose receivers share one open file."""
    info = pipeline.source.info
    if info.kind == "iq":
        return info.length or 0
    bins = 0 if info.bin_centers_hz is None else len(info.bin_centers_hz)
    return (info.length or 0) * bins * _SAMPLES_PER_LEVEL


def _reports(pipeline: Pipeline) -> Generator[Report, None, None]:
    with closing(pipeline.run()) as results:
        for result in results:
            if isinstance(result, list):
                yield from result


def _serve(
    line: "Connection", share: dict[int, Pipeline], remarks: Remarks, others: Sequence["Connection"]
) -> None:
    """Answer each request with a recording's next parcel, until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    for other in others:
        other.close()
    runs = {index: pipeline.run() for index, pipeline in share.items()}
    with suppress(EOFError, ConnectionError):
        while True:
            index = line.recv()
            line.send((index, _parcel(runs[index], remarks)))


def _parcel(run: Iterator[list[Report] | Outage], remarks: Remarks) -> list[Item]:
    items: list[Item] = []
    remarks.listener = items.append
    until, decisions = time.process_time() + _PARCEL_S, 0
    try:
        for result in run:
            if isinstance(result, list):
                items.append(result)
                decisions += len(result) * len(result[0].statistic)
            if decisions >= _PARCEL_DECISIONS or time.process_time() > until:
                return items
    except Exception as error:
        return [*items, error]
    return [*items, None]
