"""Another public name of `epiecon.tables`."""

from epiecon.tables import (
    Kind,
    Table,
    TableOptions,
    TableSource,
    iter_table,
    read_header,
    read_table,
    write_csv,
)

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
