"""The one reader and writer of tables. docs/tables.md lists the forms that it accepts."""

from epiecon.tables.columns import Kind
from epiecon.tables.opening import TableSource
from epiecon.tables.options import TableOptions
from epiecon.tables.reading import Table, iter_table, read_header, read_table
from epiecon.tables.writing import write_csv

__all__ = [
    "Kind",
    "Table",
    "TableOptions",
    "TableSource",
    "iter_table",
    "read_header",
    "read_table",
    "write_csv",
]
