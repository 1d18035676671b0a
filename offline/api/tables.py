"""A result's lists as rows of plain values, and as pandas tables."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from coopsense.common.emitters import Emitter
from coopsense.common.errors import CoopsenseError
from coopsense.common.events import Event
from coopsense.common.results import Decision
from coopsense.fusion.outputs.records import NODE_COLUMNS, row_per_node, with_reports

Table = Literal["events", "transmissions", "emitters", "decisions", "reports"]
COLUMNS = {
    "events": Event.__struct_fields__,
    "transmissions": Event.__struct_fields__,
    "emitters": Emitter.__struct_fields__,
    "decisions": Decision.__struct_fields__,
    "reports": (*Decision.__struct_fields__, *NODE_COLUMNS),
}
_UTC = {"time", "start", "end", "first_heard", "last_heard"}
_LOCAL = {"local_time", "local_start", "local_end"}
_NUMBERS = ("_s", "_hz", "statistic", "threshold", "p_value", "clipping")


def records(items: Sequence[Any], table: str) -> list[dict[str, Any]]:
    """`items` are outcomes for the table of reports."""
    if table == "reports":
        rows = (
            row for each in items for whole in with_reports(each) for row in row_per_node(whole)
        )
        items = [{name: row.get(name) for name in COLUMNS[table]} for row in rows]
    plain: list[dict[str, Any]] = msgspec.to_builtins(items)
    return plain


def data_frame(items: Sequence[Any], table: str) -> Any:
    try:
        import pandas  # type: ignore[import-untyped, unused-ignore]
    except ImportError as error:
        raise CoopsenseError(
            "to_pandas needs pandas, which is not installed; install it, or use to_records"
        ) from error
    frame = pandas.DataFrame(records(items, table), columns=COLUMNS[table])
    for name in COLUMNS[table]:
        if name in _UTC | _LOCAL:
            frame[name] = pandas.to_datetime(frame[name], utc=name in _UTC)
        elif name.endswith(_NUMBERS) or name in ("snr_db", "noise_db"):
            frame[name] = frame[name].astype(float)  # also where all are None
    return frame
