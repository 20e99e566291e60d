"""Workbooks (.xlsx), through openpyxl."""

import datetime
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files
from jaxrail.io.cells import Verbatim
from jaxrail.io.tables import Line, Source
from jaxrail.io.text import composed

_MOST_CELLS = 20_000_000
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767  # Excel's own


def _value(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        raise InputError(f"cell {cell.coordinate} holds the error {value}")
    if isinstance(value, str):
        return Verbatim(composed(value if cell.style_array.quotePrefix else value.strip()))
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return Verbatim(f"{value:0{len(cell.number_format)}}")  # 7, shown as 007
    return value


def _lines(sheet: Any, with_values: Any) -> Iterator[Line]:
    """A formula counts as the value that was saved with it."""
    sheet.reset_dimensions()
    rows = []
    for row in sheet.iter_rows():
        rows.append(row)
        require(len(rows) <= _MOST_ROWS, f"more than {_MOST_ROWS:,} rows")
        require(len(rows) * len(row) <= _MOST_CELLS, f"more cells than the limit of {_MOST_CELLS:,}")
    if any(cell.data_type == "f" for row in rows for cell in row):
        computed = with_values()[sheet.title]
        computed.reset_dimensions()
        formulas, rows = rows, list(computed.iter_rows())
        for formula, cell in (pair for both in zip(formulas, rows) for pair in zip(*both)):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"cell {formula.coordinate} is a formula with no saved value; open and save the workbook"
                )
    return ((number, [_value(cell) for cell in row]) for number, row in enumerate(rows, 1) if row)


class Workbook(Mapping[str, Source]):
    """The sheets by name. One that nobody asks for is never read."""

    def __init__(self, content: bytes) -> None:
        files.open_archive(content)
        self._content = content
        self._book = self._guarded(self._open, False)

    def _open(self, values: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._content), read_only=True, data_only=values)

    @staticmethod
    def _guarded(function: Any, *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions that it drops
                return function(*arguments)
        except InputError:
            raise
        except Exception as error:  # damage can surface as almost any error of openpyxl or its XML parser
            raise InputError(f"not a readable .xlsx workbook ({error})") from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._book.sheetnames)

    def __len__(self) -> int:
        return len(self._book.sheetnames)

    def __getitem__(self, name: str) -> Source:
        lines = self._guarded(lambda: list(_lines(self._book[name], lambda: self._open(True))))
        return Source({"": lambda: lines})


def write(path: files.PathLike, sheets: Mapping[str, Sequence[Sequence[Any]]]) -> None:
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        with located(f"{path}: sheet {name}"):
            require(len(rows) <= _MOST_ROWS and len(rows[0]) <= _MOST_COLUMNS, "too large for a workbook; use a folder")
            sheet = book.create_sheet(name)
            for number, row in enumerate(rows, 1):
                for column, value in enumerate(row, 1):
                    if value is not None:
                        _fill(sheet.cell(number, column), value)
        sheet.freeze_panes = "A2"
        for column, cell in enumerate(sheet[1], 1):
            cell.font = Font(bold=True)
            widest = max(len(str(row[column - 1])) for row in rows[:100])
            sheet.column_dimensions[get_column_letter(column)].width = min(widest, 40) + 3
    with files.replacing(path) as file:
        book.save(file)


def _fill(cell: Any, value: Any) -> None:
    if isinstance(value, str):
        storable = len(value) <= _LONGEST_TEXT and not re.search("[\0-\x08\x0b-\x1f]", value)
        require(storable, f"a workbook cannot hold the text {value[:40]!r}")
        cell.value, cell.data_type, cell.number_format = value, "s", "@"
        cell.quotePrefix = value != value.strip() or value.startswith(tuple("=+-@"))
    else:
        cell.value = value
        if isinstance(value, datetime.datetime):
            cell.number_format = "yyyy-mm-dd hh:mm:ss"
