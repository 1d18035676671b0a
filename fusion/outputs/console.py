"""Results on standard output: as JSON Lines, as CSV, or for people."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import msgspec
from msgspec.structs import asdict

from coopsense.common import health
from coopsense.common.events import Event
from coopsense.common.results import Decision, Outcome
from coopsense.fusion.outputs.base import Output
from coopsense.fusion.outputs.lines import describe_decision, describe_event
from coopsense.fusion.outputs.records import NODE_COLUMNS, row_per_node, with_reports
from coopsense.fusion.outputs.spreadsheet import write_csv
from coopsense.fusion.outputs.transmissions import Joiner


@dataclass(frozen=True)
class ConsoleOptions:
    as_json: bool = False
    events: bool = False  # print transmissions in place of decisions
    per_node: bool = False
    as_csv: bool = False
    name_nodes: bool = False  # also where only one was listening


class Console(Output):
    """Programs get an event for each channel, and people one line for each transmission."""

    def __init__(self, stream: TextIO, options: ConsoleOptions) -> None:
        self._stream = stream
        self._options = options
        self._encoder = msgspec.json.Encoder()
        self._joiner = Joiner()
        self._header_due = True
        self._bands: set[str] = set()

    def decided(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> None:
        options = self._options
        write = self._json if options.as_json else self._csv if options.as_csv else self._words
        if text := write(outcomes, events):
            self._stream.write(text)
            self._stream.flush()

    def _records(
        self, outcomes: Sequence[Outcome], events: Sequence[Event]
    ) -> list[Event] | list[Decision]:
        if self._options.events:
            return [event for event in events if event.state != "ongoing"]
        return [decision for outcome in outcomes for decision in outcome.decisions]

    def _json(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> str:
        if self._options.per_node and not self._options.events:
            records = [record for outcome in outcomes for record in with_reports(outcome)]
            return self._encoder.encode_lines(records).decode()
        return self._encoder.encode_lines(self._records(outcomes, events)).decode()

    def _csv(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> str:
        options, text = self._options, io.StringIO()
        header, self._header_due = self._header_due, False
        columns = (Event if options.events else Decision).__struct_fields__
        if options.per_node and not options.events:
            records = (record for outcome in outcomes for record in with_reports(outcome))
            rows = (row for record in records for row in row_per_node(record))
            write_csv(text, (*columns, *NODE_COLUMNS), rows, header)
        else:
            write_csv(text, columns, map(asdict, self._records(outcomes, events)), header)
        return text.getvalue()

    def _words(self, outcomes: Sequence[Outcome], events: Sequence[Event]) -> str:
        if self._options.events:
            whole = [e for e in self._joiner.finished(events) if health.MUTED not in e.flags]
            return "".join(f"{describe_event(each, self._options.name_nodes)}\n" for each in whole)
        decisions = [decision for outcome in outcomes for decision in outcome.decisions]
        if len(self._bands) < 2:  # a band is named once there is something to tell it from
            self._bands |= {each.band or "" for each in decisions}
        return "".join(f"{describe_decision(each, len(self._bands) > 1)}\n" for each in decisions)
