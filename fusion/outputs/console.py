"""Results on standard output, as JSON Lines or for people."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import msgspec

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Decision, Outcome
from coopsense.common.text import plural, printable
from coopsense.common.units import format_seconds
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.records import with_reports

_NAMES_SHOWN = 5


@dataclass(frozen=True)
class ConsoleOptions:
    as_json: bool = False
    events: bool = False  # print transmissions in place of decisions
    per_node: bool = False


def _some(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMES_SHOWN} more" if len(items) > _NAMES_SHOWN else ""
    return ", ".join(items[:_NAMES_SHOWN]) + more


def describe_decision(decision: Decision) -> str:
    when = f"epoch {decision.epoch:>6}"
    if decision.time or decision.offset_s is not None:
        when = decision.time or f"{decision.offset_s:10.3f} s"
    parts = [when, decision.channel, f"{decision.decision:<7}", decision.reason]
    if decision.statistic is not None:
        parts.append(
            f"sum {decision.statistic:<9.4g} threshold {decision.threshold:<6.4g} "
            f"p {decision.p_value:<8.2g} {plural(decision.nodes, 'node')}"
        )
    if decision.missing:
        parts.append(f"missing: {_some(decision.missing)}")
    if decision.flags:
        parts.append(f"[{', '.join(decision.flags)}]")
    return printable("  ".join(part for part in parts if part))


def describe_event(event: Event) -> str:
    if event.start_s is not None:
        when = f"{event.start_s:9.3f} s to {event.end_s:9.3f} s"
        when += f"  ({event.start})" if event.start else ""
    elif event.start:
        when = f"{event.start} to {event.end}"
    else:
        when = f"epochs {event.first_epoch} to {event.last_epoch}"
    length = plural(event.last_epoch - event.first_epoch + 1, "epoch")
    peaks = sorted(
        ((snr_db, node) for node, snr_db in event.peak_snr_db.items() if snr_db is not None),
        reverse=True,
    )
    named = len(event.peak_snr_db) > 1
    strengths = [f"{snr_db:.1f} dB" + f" at {node}" * named for snr_db, node in peaks]
    parts = [
        when,
        event.channel,
        f"on for {format_seconds(event.duration_s) if event.duration_s else length}",
        strengths and f"peak SNR {_some(strengths)}",
        event.state == "cut" and "(its end was not seen)",
        event.flags and f"[{', '.join(event.flags)}]",
    ]
    return printable("  ".join(part for part in parts if isinstance(part, str)))


class Console(Output):
    def __init__(self, stream: TextIO, options: ConsoleOptions) -> None:
        self._stream = stream
        self._options = options
        self._encoder = msgspec.json.Encoder()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        options = self._options
        over = [event for event in events if event.state != "ongoing"]
        decisions = [decision for outcome in outcomes for decision in outcome.decisions]
        if options.as_json:
            records: Sequence[object] = over if options.events else decisions
            if options.per_node and not options.events:
                records = [record for outcome in outcomes for record in with_reports(outcome)]
            text = self._encoder.encode_lines(records).decode()
        else:
            lines = (
                map(describe_event, over) if options.events else map(describe_decision, decisions)
            )
            text = "".join(f"{line}\n" for line in lines)
        if text:
            self._stream.write(text)
            self._stream.flush()


class Summary(Output):
    """Counts what was decided, for a few closing lines."""

    def __init__(self) -> None:
        self.verdicts: Counter[str] = Counter()
        self._transmissions = 0
        self._flagged: dict[str, set[str]] = {}

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        self._transmissions += sum(event.state != "ongoing" for event in events)
        for outcome in outcomes:
            self.verdicts.update(decision.decision for decision in outcome.decisions)
            for node, report in outcome.closed.reports.items():
                for flag in report.flags:
                    self._flagged.setdefault(flag, set()).add(node)

    def totals(self) -> str:
        counts = ", ".join(f"{self.verdicts[v]:,} {v}" for v in ("present", "absent", "unknown"))
        return f"{plural(self._transmissions, 'transmission')}; decisions: {counts}"

    def warnings(self) -> list[str]:
        return [
            f"{_some(sorted(nodes))}: {health.ADVICE[flag]}"
            for flag, nodes in sorted(self._flagged.items())
            if flag in health.ADVICE and flag != health.LEARNING
        ]
