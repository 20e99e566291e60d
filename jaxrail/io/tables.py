"""The one table reader and writer: CSV as spreadsheets save it, and the sheets of a workbook."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from jaxrail.core.errors import InputError, require
from jaxrail.io.cells import Numbers, guarded, text_of

Line = tuple[int, list[Any]]  # its number in the file, and its cells
TOTALS = ("total", "totals", "sum", "grand_total")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines with any content


def key_of(heading: Any) -> str:
    """A heading without its letter case and stray spaces."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"\s*/\s*", "/", str(heading).strip(" \t\xa0\ufeff\u200b\n"))).casefold()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


@dataclasses.dataclass
class Table:
    headings: list[str]
    lines: list[Line]  # without blank ones; each is as long as the headings
    decimal: str | None = None  # the mark that goes with the delimiter

    @cached_property
    def keys(self) -> list[str]:
        return [key_of(heading) for heading in self.headings]

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers((cell for _, cells in self.lines for cell in cells), self.decimal)

    def column(self, *names: str) -> int | None:
        """Where the first of these names stands."""
        return next((self.keys.index(name) for name in names if name in self.keys), None)

    def texts(self, *names: str) -> Iterator[tuple[int, list[str]]]:
        """Each line's number and its text in these columns; one that is absent is empty."""
        columns = [self.column(name) for name in names]
        return ((n, ["" if c is None else text_of(cells[c]) for c in columns]) for n, cells in self.lines)


@dataclasses.dataclass(frozen=True)
class Source:
    """Cells whose header has not been found yet. A text can be split in several ways."""

    splits: Mapping[str, Callable[[], Iterable[Line]]]

    @classmethod
    def of_text(cls, text: str) -> "Source":
        return cls({delimiter: lambda d=delimiter: _split(text, d) for delimiter in _DELIMITERS})

    def find(self, score: Callable[[list[Any]], float]) -> tuple[float, Callable[[], Table]]:
        """The first line with the best score, and a function that reads the table under it."""
        candidates = [(-1.0, 0, next(iter(self.splits)))]
        for delimiter, split in self.splits.items():
            try:
                filled = (line for line in split() if not all(map(is_blank, line[1])))
                for number, cells in itertools.islice(filled, _HEADER_WITHIN):
                    candidates.append((score(cells), number, delimiter))
            except InputError:
                continue  # another delimiter may make sense of the quotes
        best, number, delimiter = max(candidates, key=lambda candidate: (candidate[0], -candidate[1]))
        return best, lambda: _table(self.splits[delimiter](), number, {",": ".", ";": ","}.get(delimiter))

    def table(self, required: Sequence[str]) -> Table:
        """The table under the first line that has these headings. A list's heading may go on with `/1`."""

        def present(cells: list[Any]) -> set[str]:
            return {key_of(cell).partition("/")[0] for cell in cells}.intersection(required)

        table = self.find(lambda cells: len(present(cells)))[1]()
        if missing := [name for name in required if name not in present(table.headings)]:
            found = ", ".join(table.headings[:8])[:200] or "nothing"
            raise InputError(
                f"the column {missing[0]!r} is missing; the header needs {', '.join(required)}, and has {found}"
            )
        return table


def _split(text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first}: {error}") from None


def _table(lines: Iterable[Line], header: int, decimal: str | None) -> Table:
    filled = (line for line in lines if line[0] >= header and not all(map(is_blank, line[1])))
    top = next(filled, (0, []))[1]
    # A matrix has no heading over its first column.
    used = [column for column, cell in enumerate(top) if not is_blank(cell)]
    body = list(filled)
    if used and used[0] and any(len(cells) >= used[0] and not is_blank(cells[used[0] - 1]) for _, cells in body):
        used.insert(0, used[0] - 1)
    table, seen = Table([text_of(top[column]) for column in used], [], decimal), set()
    for heading, key in zip(table.headings, table.keys):
        require(key not in seen, f"line {header}: the column {heading!r} stands twice")
        seen.add(key)
    plain = list(range(len(used))) == used
    for number, cells in body:
        kept = cells if plain and len(cells) == len(used) else [cells[c] if c < len(cells) else None for c in used]
        if kept is not cells and sum(map(is_blank, kept)) - len(kept) != sum(map(is_blank, cells)) - len(cells):
            raise InputError(f"line {number}: a value stands in a column without a heading")
        table.lines.append((number, kept))
    return table


def as_csv(rows: Iterable[Sequence[Any]], mark: bool = True) -> bytes:
    """Text is guarded against being taken for a formula. Excel needs the `mark` to read accents."""
    text = io.StringIO()
    csv.writer(text).writerows([guarded(cell) if type(cell) is str else cell for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig" if mark and not text.getvalue().isascii() else "utf-8")
