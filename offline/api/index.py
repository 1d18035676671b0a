"""The times that a pandas object has as its index."""

from typing import Any

import numpy as np

from coopsense.common.arrays import Floats
from coopsense.common.errors import CoopsenseError
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.files.zones import known_time, local_time
from coopsense.node.sources.text.stamps import Stamps, stamp_kind
from coopsense.node.sources.text.times import Clock


def has_own_times(value: Any) -> bool:
    """Whether it has an index that does more than count its rows."""
    index = getattr(value, "index", None)
    return hasattr(index, "dtype") and value.index.dtype.kind not in "iu"


def index_times(
    name: str, value: Any, options: FileOptions, say: Say
) -> tuple[Floats, Clock] | None:
    """From timestamps, periods, timedeltas, or text as a table's time column would hold it."""
    if not has_own_times(value):
        return None
    index, zone = value.index, options.time_zone
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if hasattr(index, "total_seconds"):
        stamps, clock = np.asarray(index.total_seconds(), float), Clock()
    elif hasattr(index, "to_pydatetime"):
        moments = [] if index.hasnans else index.round("us").to_pydatetime()
        stamps = np.array([known_time(each, zone) or local_time(each) for each in moments], float)
        clock = Clock(dated=True, absolute=bool(index.tz or zone))
    elif stamp_kind((texts := list(map(str, index)))[0]):
        reader = Stamps(name, texts[:100], lambda: texts, options)
        stamps = np.array(list(map(reader.read, texts)), float)
        clock = Clock(dated=reader.dated, absolute=reader.absolute)
    else:
        if not options.row_s:
            say(
                f"{name}: its index is not read, since {texts[0]!r:.40} is no time; "
                "convert it with pandas.to_datetime or to_timedelta, or give --row-interval"
            )
        return None
    if len(stamps) < len(index) or np.isnan(stamps).any() or (np.diff(stamps) < 0).any():
        raise CoopsenseError(
            f"the times of {name} do not rise, or some are missing; drop those, and use sort_index"
        )
    return stamps, clock
