"""A text file is a sweep or a table of energies."""

from coopsense.node.sources.base import Source
from coopsense.node.sources.files.inputs import Input
from coopsense.node.sources.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.sources.sweeps.sweep import is_sweep, open_sweep
from coopsense.node.sources.tables.table import open_table
from coopsense.node.sources.text.rows import Sheet


def open_text_file(data: Input, options: FileOptions, say: Say) -> list[Source]:
    sheet = Sheet(data, options)
    if options.format in SWEEP_FORMATS or (options.format != "table" and is_sweep(sheet)):
        return open_sweep(sheet, options, say)
    return open_table(sheet, options, say)
