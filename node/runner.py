"""The main loop of a node process."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Protocol

from coopsense.common import health
from coopsense.common.errors import CoopsenseError
from coopsense.common.ledger import Ledger
from coopsense.common.system.systemd import Watchdog
from coopsense.common.wire.messages import Plan, Recording, Report
from coopsense.common.wire.report_log import LogWriter
from coopsense.node.links.replay import ReplayOver
from coopsense.node.pipeline import Pipeline
from coopsense.node.sources.base import Outage

_ADVICE_INTERVAL_S = 600.0


class Uplink(Protocol):
    """Where a node's reports go: to a fusion center, or to its peers."""

    def start(self) -> None: ...
    def publish(self, reports: list[Report]) -> None: ...
    def close(self, error: str | None = None) -> None: ...


class LiveUplink(Uplink, Protocol):
    def report_outage(self, reason: str) -> None: ...


class ReplayUplink(Uplink, Protocol):
    def wait_for_start(self) -> tuple[Recording, ...]: ...
    def begin(self, plan: Plan) -> None: ...
    def finish(self) -> None: ...


class _Commentary:
    """Tells the node's own log of outages and bad health, when they begin."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._notices = Ledger(say)
        self._outage: str | None = None
        self._flag_seen_at: dict[str, float] = {}

    def note(self, result: list[Report] | Outage) -> None:
        now = time.monotonic()
        if isinstance(result, Outage):
            if result.reason != self._outage:
                self._notices.notice(f"no data: {result.reason}", now)
            self._outage = result.reason
            return
        if self._outage is not None and result:
            self._notices.notice(f"data again; {result[-1].gaps:,} epochs missed so far", now)
            self._outage = None
        flags = {flag for report in result for flag in report.flags}
        for flag in sorted(flags - {health.LEARNING, health.GAP}):
            if now - self._flag_seen_at.get(flag, -_ADVICE_INTERVAL_S) >= _ADVICE_INTERVAL_S:
                self._notices.notice(f"this node: {health.ADVICE[flag]}", now)
            self._flag_seen_at[flag] = now


def _results(
    pipeline: Pipeline, log: LogWriter | None, epochs: int | None, say: Callable[[str], None]
) -> Generator[list[Report] | Outage, None, None]:
    """The pipeline's results, logged first so that the log has what the network loses."""
    commentary, watchdog = _Commentary(say), Watchdog()
    watchdog.alive()
    with closing(pipeline.run()) as results:
        for result in results:
            watchdog.alive()
            commentary.note(result)
            if isinstance(result, list):
                result = [report for report in result if epochs is None or report.seq < epochs]
                if log:
                    log.write(result)
            yield result
            if epochs is not None and pipeline.reporter.made >= epochs:
                return


@contextmanager
def _linked(link: Uplink, interrupted: str | None) -> Iterator[None]:
    """Start the link, and close it on every way out, telling the other side what went wrong."""
    error: str | None = "it failed"
    try:
        link.start()
        yield
        error = None
    except KeyboardInterrupt:
        error = interrupted
        raise
    except (CoopsenseError, OSError) as failure:
        error = str(failure)
        raise
    finally:
        link.close(error)


def run_live(
    pipeline: Pipeline,
    link: LiveUplink,
    log: LogWriter | None,
    epochs: int | None,
    say: Callable[[str], None],
) -> None:
    """Sense until interrupted, or for `epochs` epochs."""
    with (
        suppress(KeyboardInterrupt),
        _linked(link, interrupted=None),
        closing(_results(pipeline, log, epochs, say)) as results,
    ):
        for result in results:
            if isinstance(result, Outage):
                link.report_outage(result.reason)
            else:
                link.publish(result)


def run_replay(
    pipeline: Pipeline,
    link: ReplayUplink,
    log: LogWriter | None,
    epochs: int | None,
    say: Callable[[str], None],
) -> None:
    """Replay a recording to its end, in step with the other nodes."""
    with _linked(link, interrupted="it was interrupted"), suppress(ReplayOver):
        pipeline.align_with(link.wait_for_start())
        link.begin(pipeline.plan)
        with closing(_results(pipeline, log, epochs, say)) as results:
            for result in results:
                if isinstance(result, list):
                    link.publish(result)
        link.finish()
