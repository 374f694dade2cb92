"""Tables as users save them: one reader and one writer for every command."""

from tracker.tables.frame import Frame
from tracker.tables.reading import read_table
from tracker.tables.settings import TableSettings
from tracker.tables.table import Table
from tracker.tables.writing import atomic_output, table_writer, write_table

__all__ = [
    "Frame",
    "Table",
    "TableSettings",
    "atomic_output",
    "read_table",
    "table_writer",
    "write_table",
]
