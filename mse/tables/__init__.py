"""Tables as people save them: workbooks, folders of CSV files and R lists.

Cells remember their place, and what is wrong with them is collected in `Problems`.
"""

from mse.tables.book import Book
from mse.tables.cells import ANY, NON_NEGATIVE, POSITIVE, SHARE, Cell, Range
from mse.tables.names import Layout
from mse.tables.numbered import NumberedColumns
from mse.tables.problems import Problems, spans
from mse.tables.settings import Settings
from mse.tables.sheet import holds_numbers, name_key
from mse.tables.table import Row, Table

__all__ = [
    "ANY",
    "NON_NEGATIVE",
    "POSITIVE",
    "SHARE",
    "Book",
    "Cell",
    "Layout",
    "NumberedColumns",
    "Problems",
    "Range",
    "Row",
    "Settings",
    "Table",
    "holds_numbers",
    "name_key",
    "spans",
]
