"""Reads and writes every table: CSV as spreadsheets save it, and the sheets of a workbook."""

import csv
import dataclasses
import datetime
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from jaxrail.core.errors import InputError, notify, require
from jaxrail.io.tables import units
from jaxrail.io.tables.cells import Numbers, Quoted, Verbatim, guarded, text_of

Line = tuple[int, list[Any]]  # its number in the file, and its cells
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines with any content
_SPARE_LINES = 5  # for totals
_WITHOUT_HEADING = "there is a value in a column without a heading"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_ROW_NUMBERS = re.compile(r"|unnamed:_?\d+|x(\.\d+)?|\.\.\.\d+|index|level_0|row(_?(id|name|number)s?)?|#|n[or]\.?")


def key_of(heading: Any) -> str:
    """Returns a heading without its letter case and stray spaces."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"\s*/\s*", "/", str(heading).strip(" \t\xa0\ufeff\u200b\n"))).casefold()


def words_of(heading: Any) -> list[str]:
    """Splits a heading into words. `EntryStation_ID` has entry, station and id."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)).casefold())


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not (cell if isinstance(cell, Quoted) else cell.strip()))


@dataclasses.dataclass
class Table:
    headings: list[str]
    lines: list[Line]  # without blank ones; each is as long as the headings
    decimal: str | None = None  # the mark that goes with the delimiter
    texts: Collection[int] = ()  # the columns that are known to hold names, which say nothing of that mark

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(heading) for heading in self.headings]

    @cached_property
    def numbers(self) -> Numbers:
        places = [place for place in range(len(self.headings)) if place not in self.texts]
        return Numbers((cells[place] for _, cells in self.lines for place in places), self.decimal)

    def column(self, key: str) -> int | None:
        return self.keys.index(key) if key in self.keys else None

    def with_columns(self, places: Sequence[int]) -> "Table":
        lines = [(number, [cells[place] for place in places]) for number, cells in self.lines]
        return Table([self.headings[place] for place in places], lines, self.decimal)


class Header(NamedTuple):
    """The line that fits best, and the way of splitting by which it does."""

    score: float
    number: int
    cells: list[Any]
    split: Callable[[], Iterable[Line]]
    decimal: str | None

    def filled(self) -> Iterator[Line]:
        return (line for line in self.split() if not all(map(is_blank, line[1])))

    def titles(self) -> list[list[Any]]:
        return [cells for _, cells in itertools.takewhile(lambda line: line[0] < self.number, self.filled())]

    def below(self) -> Iterator[Line]:
        """Returns the lines below the header, without any repeat of it, as files that were joined have."""
        return (line for line in self.filled() if line[0] > self.number and line[1] != self.cells)

    def table(self) -> Table:
        return _table(self.number, *_with_second_row(self.cells, list(map(self.noted, self.below()))), self.decimal)

    def noted(self, line: Line) -> Line:
        """Notes a cell that runs over several lines.

        Two stray quotes make one cell of the lines between them, and that is valid CSV.
        """
        for cell in (cell for cell in line[1] if type(cell) is str and ("\n" in cell or "\r" in cell)):
            inner = cell.splitlines()[1:]
            if any(max(map(text.count, _DELIMITERS)) >= max(len(self.cells) - 1, 1) for text in inner):
                notify(f"line {line[0]}: quotes join {len(inner) + 1} lines in one cell; remove them if those are rows")
        return line


@dataclasses.dataclass(frozen=True)
class Source:
    """Cells whose header has not been found yet. A text can be split in several ways."""

    splits: Mapping[str, Callable[[], Iterable[Line]]]

    @classmethod
    def of_text(cls, text: str) -> "Source":
        return cls({delimiter: lambda d=delimiter: _split(text, d) for delimiter in _DELIMITERS})

    def find(self, score: Callable[[list[Any]], float]) -> Header:
        """Finds the header: the first line with the best score."""
        found = []
        errors = []
        for delimiter, split in self.splits.items():
            blank = Header(-1, 0, [], split, {",": ".", ";": ","}.get(delimiter))
            found.append(blank)
            try:
                for number, cells in itertools.islice(blank.filled(), _HEADER_WITHIN):
                    found.append(blank._replace(score=score(cells), number=number, cells=cells))
            except InputError as error:
                errors.append(error)  # another delimiter may make sense of the quotes
        best = max(found, key=lambda header: (header.score, -header.number))
        if errors and best.score <= 0:
            raise errors[0]
        return best

    def header(self, required: Sequence[str]) -> Header:
        """Finds the first line that has these headings. A list's heading may go on with `/1`."""

        def present(cells: list[Any]) -> set[str]:
            return {key_of(units.split(_with_slashes(cell), required)).partition("/")[0] for cell in cells} & set(
                required
            )

        header = self.find(lambda cells: len(present(cells)) + (len(cells) > 1) / 2 * bool(present(cells)))
        if missing := [name for name in required if name not in present(header.cells)]:
            found = ", ".join(str(cell) for cell in header.cells[:8] if not is_blank(cell))[:200] or "nothing"
            advice = f"the header needs {', '.join(required)}, and has {found}"
            raise InputError(f"the column {missing[0]!r} is missing; {advice}")
        return header

    def table(
        self, required: Sequence[str], most_lines: int | None = None, lines: str = "lines", fields: Sequence[str] = ()
    ) -> Table:
        """Returns the table under that line.

        One that is too long is refused before it is held. `fields` may have units.
        """
        header = self.header(required)
        if most_lines is not None and any(itertools.islice(header.below(), most_lines + _SPARE_LINES, None)):
            raise InputError(f"its {lines} are more than the limit of {most_lines:,}")
        table = header.table()
        headings = list(map(_with_slashes, table.headings))
        bare = [units.split(heading, [*required, *fields]) for heading in headings]
        keys = Counter(map(key_of, bare))
        headings = [own if keys[key_of(own)] == 1 else heading for own, heading in zip(bare, headings)]
        return _without_row_numbers(dataclasses.replace(table, headings=headings))

    def texts(self, required: Sequence[str], others: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Yields each line's number and its text in these columns, without holding the table.

        An absent one is empty.
        """
        header = self.header(required)
        keys = list(map(key_of, header.cells))
        places = [keys.index(name) if name in keys else len(keys) for name in (*required, *others)]
        for number, cells in map(header.noted, header.below()):
            require(all(map(is_blank, cells[len(keys) :])), f"line {number}: {_WITHOUT_HEADING}")
            yield number, [text_of(cells[place]) if place < len(cells) else "" for place in places]


def _with_slashes(heading: Any) -> str:
    """Restores the slashes in headings. R writes `run/2` as `run.2`."""
    text = str(heading)
    return text if "/" in text else re.sub(r"(\.\d+)+$", lambda numbers: numbers[0].replace(".", "/"), text)


def _are_row_numbers(cells: Sequence[Any]) -> bool:
    """Says whether a column only numbers the rows. The last line may be one of totals."""
    texts = [str(cell).strip() for cell in cells[: -1 if len(cells) > 1 else None]]
    return all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts)


def _without_row_numbers(table: Table) -> Table:
    """Drops the columns of row numbers.

    pandas and R write them in front, once more for each time that the file is read and saved.
    """
    first = 0
    for key, column in zip(table.keys[:-1], zip(*(cells for _, cells in table.lines))):
        if not (_ROW_NUMBERS.fullmatch(key.replace("/", ".")) and _are_row_numbers(column)):
            break
        if key.startswith("x/") and not table.keys[first + 1].startswith("x"):  # a track of a segment called X
            break
        first += 1
    return table.with_columns(range(first, len(table.keys))) if first else table


def _require_closed_quotes(lines: list[str], delimiter: str) -> None:
    """Refuses a quote that is never closed.

    Python's reader would take an open quote to run on until the next one, or to the end of the file.
    """
    try:
        list(
            csv.reader(
                (re.sub(r'"[ ]+(?=[,;|\t\r\n]|$)', '"', line) for line in lines),
                delimiter=delimiter,
                skipinitialspace=True,
                strict=True,
            )
        )
    except csv.Error:
        raise csv.Error("a quote is not closed; remove it, or close it") from None


def _split(text: str, delimiter: str) -> Iterator[Line]:
    taken: list[str] = []  # the lines of one row

    def lines() -> Iterator[str]:
        for line in _LINE.finditer(text):
            taken.append(line[0])
            yield line[0]
        taken.append("")

    first = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1:
                _require_closed_quotes(taken, delimiter)
            yield first, cells
            first += len(taken)
            taken.clear()
    except csv.Error as error:
        cause = (
            "a quote is not closed, or a cell is too long" if "field limit" in str(error) and len(taken) > 1 else error
        )
        raise InputError(f"line {first}: {cause}") from None


def _heading(cell: Any) -> str:
    return str(cell) if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) else text_of(cell)


def _with_second_row(top: list[Any], body: list[Line]) -> tuple[list[Any], list[Line]]:
    """Joins a second row of headings to the first.

    A heading that is merged over numbered columns, as `run` over 1, 2 and 3, makes `run/1` to `run/3`.
    """
    pairs = list(itertools.zip_longest(top, body[0][1] if body else ()))
    uppers = [upper for upper, _ in pairs]
    # A cell that is merged over both rows is saved as blank below, or as repeated.
    lowers = [None if is_blank(lower) or lower == upper else str(lower).strip() for upper, lower in pairs]
    numbers = [lower for lower in lowers if lower is not None]
    is_numbered = "1" in numbers and all(map(str.isdecimal, numbers)) and lowers[0] is None

    continues_left = [is_blank(upper) or upper == left for left, upper in itertools.pairwise(uppers)]
    is_merged_across = any(lower == "2" and continues for lower, continues in zip(lowers[1:], continues_left))
    is_merged_down = any(upper is lower and isinstance(upper, Verbatim) for upper, lower in pairs)
    if not (is_numbered and (is_merged_across or is_merged_down)):
        return top, body
    filled: Iterator[Any] = itertools.accumulate(uppers, lambda left, upper: left if is_blank(upper) else upper)
    headings = [upper if lower is None else f"{over}/{lower}" for upper, over, lower in zip(uppers, filled, lowers)]
    return headings, body[1:]


def _table(header: int, top: list[Any], body: list[Line], decimal: str | None) -> Table:
    # R leaves out the heading of its row numbers altogether.
    if body and all(len(cells) == len(top) + 1 and cells[0] == str(n) for n, (_, cells) in enumerate(body, 1)):
        top = ["", *top] if all(not is_blank(cells[-1]) for _, cells in body) and len(body) > 1 else top
    # A matrix has no heading over its first column.
    used = [column for column, cell in enumerate(top) if not is_blank(cell)]
    if used and used[0] and any(len(cells) >= used[0] and not is_blank(cells[used[0] - 1]) for _, cells in body):
        used.insert(0, used[0] - 1)
    table = Table([_heading(top[column]) for column in used], [], decimal)
    seen = set()
    for heading, key in zip(table.headings, table.keys):
        require(key not in seen, f"line {header}: the column {heading!r} appears twice")
        seen.add(key)
    plain = list(range(len(used))) == used
    for number, cells in body:
        kept = cells if plain and len(cells) == len(used) else [cells[c] if c < len(cells) else None for c in used]
        if kept is not cells and sum(map(is_blank, kept)) - len(kept) != sum(map(is_blank, cells)) - len(cells):
            raise InputError(f"line {number}: {_WITHOUT_HEADING}")
        table.lines.append((number, kept))
    return table


def as_csv(rows: Iterable[Sequence[Any]], for_spreadsheets: bool = True, delimiter: str = ",") -> bytes:
    """Returns a table as the bytes of a CSV file.

    For a spreadsheet, text is kept from being taken for a formula, and accents get the mark that Excel needs.
    """
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [guarded(c) if for_spreadsheets and isinstance(c, str) else c for c in row] for row in rows
    )
    return text.getvalue().encode("utf-8-sig" if for_spreadsheets and not text.getvalue().isascii() else "utf-8")
