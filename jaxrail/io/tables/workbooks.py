"""Reads and writes workbooks (.xlsx) through openpyxl."""

import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files
from jaxrail.io.tables.cells import Quoted, ShownShort, ShownWhole, Verbatim
from jaxrail.io.tables.table import Line, Source
from jaxrail.io.tables.text import composed

_MOST_CELLS = 20_000_000
_MOST_ROWS = 1_048_576  # Excel's own
_MOST_COLUMNS = 16_384  # Excel's own
_LONGEST_TEXT = 32_767  # Excel's own
_CELL_STARTS = b"<c ", b"<c>", b"<c/", b":c ", b":c/"
_MERGED = re.compile(rb"mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']")


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if cell.data_type == "e":
        raise InputError(f"cell {cell.coordinate} holds the error {value}")
    if isinstance(value, str):
        return Quoted(composed(value)) if cell.style_array.quotePrefix else Verbatim(composed(value.strip()))
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return Verbatim(f"{value:0{len(cell.number_format)}}")  # 7, shown as 007
    if isinstance(value, datetime.datetime) and value.year <= epoch.year + 1:  # 25:10 in a format for the time of day
        return datetime.timedelta(milliseconds=round(to_excel(value, epoch) * 86_400_000))
    if isinstance(value, datetime.time) and not value.second and "s" not in cell.number_format.lower():
        return ShownShort(value.hour, value.minute)
    return ShownWhole(value) if type(value) is float and value % 1 and cell.number_format == "0" else value


def _merged_ranges(sheet: Any) -> list[tuple[int, int, int, int]]:
    """Returns their first column and row, and last column and row. In read-only mode openpyxl does not tell them.

    This pass over the bytes also counts the cells, a hundred times as fast as openpyxl would.
    """
    from openpyxl.utils import range_boundaries

    found = set()
    tail = b""
    cells = 0
    with sheet._get_source() as source:
        while chunk := source.read(2**20):
            found.update(_MERGED.findall(tail + chunk))
            tail = chunk[-200:]
            cells += sum(map(chunk.count, _CELL_STARTS))
            require(cells <= _MOST_CELLS, f"more cells than the limit of {_MOST_CELLS:,}")
    return [range_boundaries(reference.decode()) for reference in found]


def _with_merged_cells(lines: Iterator[Line], ranges: list[tuple[int, int, int, int]]) -> Iterator[Line]:
    """Fills in merged cells.

    A merged cell's value counts for all that it covers, in each row that has a value of its own.
    """
    coming = sorted(ranges, key=lambda bounds: -bounds[1])
    reaching: list[tuple[int, int, int, Any]] = []
    for number, cells in lines:
        while coming and coming[-1][1] <= number:
            first, top, last, bottom = coming.pop()
            if top == number and first <= len(cells):
                reaching.append((first - 1, min(last, _MOST_COLUMNS), bottom, cells[first - 1]))
        reaching = [each for each in reaching if each[2] >= number]
        for first, end, _, value in reaching if any(cell is not None for cell in cells) else ():
            cells += [None] * (end - len(cells))
            cells[first:end] = [value] * (end - first)
        yield number, cells


def _lines(sheet: Any, with_values: Any) -> Iterator[Line]:
    """Reads a sheet's lines. A formula counts as the value that was saved with it."""
    sheet.reset_dimensions()
    computed: Iterator[tuple[int, Any]] | None = None
    for number, row in enumerate(sheet.iter_rows(), 1):
        require(number <= _MOST_ROWS, f"more than {_MOST_ROWS:,} rows")
        require(number * len(row) <= _MOST_CELLS, f"more cells than the limit of {_MOST_CELLS:,}")
        if any(cell.data_type == "f" for cell in row):
            if computed is None:
                (values := with_values()[sheet.title]).reset_dimensions()
                computed = enumerate(values.iter_rows(), 1)
            formulas = row
            row = next(cells for other, cells in computed if other == number)
            for formula, cell in zip(formulas, row):
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    cause = "is a formula with no saved value; open and save the workbook"
                    raise InputError(f"cell {formula.coordinate} {cause}")
        if row:
            yield number, [_value(cell, sheet.parent.epoch) for cell in row]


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
        """Returns a sheet. Rows are read as they are asked for, so that a sheet that is too long is soon refused."""
        sheet = self._book[name]
        known: list[Line] = []
        errors: list[InputError] = []
        require(hasattr(sheet, "iter_rows"), f"the sheet {name} is a chart")
        lines = _with_merged_cells(_lines(sheet, lambda: self._open(True)), self._guarded(_merged_ranges, sheet))

        def split() -> Iterator[Line]:
            for place in itertools.count():
                if place == len(known) and not errors:
                    try:
                        known.extend(self._guarded(list, itertools.islice(lines, 1)))
                    except InputError as error:
                        errors.append(error)
                if place == len(known):
                    break
                yield known[place]
            if errors:
                raise errors[0]

        return Source({"": split})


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
        cell.value = str(value)
        cell.data_type = "s"
        cell.number_format = "@"
        cell.quotePrefix = isinstance(value, Quoted) or value != value.strip() or value.startswith(tuple("=+-@"))
    else:
        cell.value = value
        if isinstance(value, datetime.datetime):
            cell.number_format = "yyyy-mm-dd hh:mm:ss"
