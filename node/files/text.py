"""A text file is a sweep or a table of energies."""

from coopsense.node.files.inputs import Input
from coopsense.node.files.options import SWEEP_FORMATS, FileOptions, Say
from coopsense.node.files.rows import Sheet
from coopsense.node.files.sweep import is_sweep, open_sweep
from coopsense.node.files.table import open_table
from coopsense.node.sources.base import Source


def open_text_file(data: Input, options: FileOptions, say: Say) -> list[Source]:
    sheet = Sheet(data, options)
    if options.format in SWEEP_FORMATS or (options.format != "table" and is_sweep(sheet)):
        return open_sweep(sheet, options, say)
    return open_table(sheet, options, say)
