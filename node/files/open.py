"""From what the user typed to sources. Each format's module is loaded only when it is met."""

from coopsense.node.files.decoding import head_text
from coopsense.node.files.inputs import open_input
from coopsense.node.files.names import read_name
from coopsense.node.files.options import FileOptions, Say
from coopsense.node.files.raw import open_raw
from coopsense.node.sources.base import Source


def open_file(spec: str, options: FileOptions, say: Say) -> list[Source]:
    data = open_input(spec, say)
    if head_text(data.head) is not None:
        from coopsense.node.files.table import open_table

        return open_table(data.stored(say), options, say)
    return [open_raw(data, read_name(spec), options, say)]
