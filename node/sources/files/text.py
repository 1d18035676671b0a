"""A text file is a sweep log, an analyser's trace, or a table of energies."""

from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.sources.sweeps.sweep import is_sweep, open_sweep
from coopsense.node.sources.tables.table import open_table
from coopsense.node.sources.text.rows import Sheet
from coopsense.node.sources.traces.reading import read_traces
from coopsense.node.sources.traces.series import open_series


def open_text_file(data: Input, options: FileOptions, say: Say) -> list[Source]:
    sheet = Sheet(data, options)
    if options.format in SWEEP_FORMATS or (not options.format and is_sweep(sheet)):
        return open_sweep(sheet, options, say)
    if options.format != "table" and (traces := read_traces(sheet, options, say)):
        return open_series(sheet.name, traces, options, say)
    return open_table(sheet, options, say)
