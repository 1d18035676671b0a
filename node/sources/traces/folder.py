"""A folder of traces, as an analyser leaves it on a USB stick, is one receiver's series."""

import re
from pathlib import Path

from coopsense.common.errors import CoopsenseError
from coopsense.common.text import plural, printable
from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import open_input
from coopsense.node.sources.files.options import FileOptions, Say
from coopsense.node.sources.text.decoding import head_text
from coopsense.node.sources.text.rows import Sheet
from coopsense.node.sources.traces.reading import MAX_VALUES, Trace, read_traces, too_many_values
from coopsense.node.sources.traces.series import open_series


def open_folder(spec: str, options: FileOptions, say: Say) -> list[Source]:
    """Screenshots, settings and the like are passed over."""
    name = printable(Path(spec).resolve().name or spec)
    files = [path for path in Path(spec).iterdir() if path.is_file() and path.name[0] != "."]
    traces: list[Trace] = []
    others, values = [], 0
    remarks: dict[str, str] = {}  # each kind once, of the first file that it fits
    for path in sorted(files, key=_in_counting_order):
        own, said = printable(path.name), list[str]()
        if not (found := _traces_in(path, options, said.append)):
            others.append(own)
            continue
        for remark in said:
            remarks.setdefault(remark.removeprefix(own), remark)
        traces += found
        if (values := values + sum(len(trace.power) for trace in found)) > MAX_VALUES:
            raise too_many_values(name)
    if not traces:
        raise CoopsenseError(
            f"{printable(spec)} is a folder without an analyser's traces; name the files in it"
        )
    for remark in remarks.values():
        say(remark)
    if others:
        say(f"{name}: left out {plural(len(others), 'file')} without a trace, such as {others[0]}")
    return open_series(name, traces, options, say)


def _traces_in(path: Path, options: FileOptions, say: Say) -> list[Trace]:
    if not path.stat().st_size:
        return []
    data = open_input(str(path), say)
    if head_text(data.head, options.encoding) is None:
        return []
    try:
        sheet = Sheet(data, options)
    except CoopsenseError:  # text that is no table at all
        return []
    return read_traces(sheet, options, say)


def _in_counting_order(path: Path) -> list[tuple[int, str]]:
    """`trace2` comes before `trace10`."""
    parts = re.findall(r"([0-9]+)|([^0-9]+)", path.name.casefold())
    return [(int(digits or -1), text) for digits, text in parts]
