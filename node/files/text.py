"""Text files."""

from coopsense.node.files.table import open_table as open_text_file

__all__ = ["open_text_file"]
