"""Reads a cell as text, a truth value, or a number in any of the ways that people write them."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from jaxrail.core.errors import InputError, notify, require
from jaxrail.io.tables.sum_labels import is_summary

_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai", "ja", "oui"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux", "nein", "non"), False)
_SPACES = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_MARK = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d{{1,3}})?")
    for mark, group in (".,", ",.")
}


class Verbatim(str):
    """Text from a workbook, where nothing needs a guard."""


class Quoted(Verbatim):
    """Text that was typed with an apostrophe in front."""


class ShownWhole(float):
    """A fraction in a cell that shows no decimals. pandas writes a duration in this way."""


class ShownShort(datetime.time):
    """A time in a cell that shows no seconds, so it was typed with two figures."""


def has_two_figures(cell: Any) -> bool:
    """Says whether it is written as 4:30 is."""
    return isinstance(cell, ShownShort) or (isinstance(cell, str) and bool(re.fullmatch(r"\d+:\d\d", cell.strip())))


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(tuple("=+-@")) or bare != bare.strip() or (bare != text and is_summary(bare))


def is_guarded(cell: str) -> bool:
    return isinstance(cell, Quoted) or (not isinstance(cell, Verbatim) and cell.startswith("'") and _needs_guard(cell))


def guarded(text: str) -> str:
    """Guards a text for a spreadsheet.

    A leading apostrophe keeps a spreadsheet from computing the text, and us from trimming it.
    """
    return f"'{text}" if isinstance(text, Quoted) or _needs_guard(text) else text


def as_record(row: Sequence[Any]) -> list[Any]:
    """Returns the row to write for a record, so that it is never taken for a total."""
    return [Quoted(cell) if isinstance(cell, str) and is_summary(cell) else cell for cell in row]


def text_of(cell: Any) -> str:
    if isinstance(cell, Verbatim):
        return str(cell)
    if isinstance(cell, str):
        return cell[1:] if is_guarded(cell) else cell.strip()
    is_time = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
    require(not is_time, f"the spreadsheet has made a date or time of this text ({cell}); format the cell as text")
    return "" if cell is None else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def folded(text: str) -> str:
    """Returns a text with each run of spaces, of any kind, as one plain space."""
    return " ".join(text.split())


class Names:
    """Finds a name again after a spreadsheet has changed its spaces, or dropped its leading zeros."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        self._alike = defaultdict(list)
        for name in self._names:
            self._alike[self._worn(name)].append(name)

    @staticmethod
    def _worn(name: str) -> str:
        return re.sub(r"^0+(?=\d+$)", "", folded(name))

    def restored(self, value: Any) -> Any:
        if not isinstance(value, str) or value in self._names:
            return value
        alike = self._alike.get(self._worn(value), [])
        return alike[0] if len(alike) == 1 else value


def truth_of(cell: Any) -> bool:
    text = text_of(cell).casefold()
    require(text in _TRUTH, f"expected true or false, not {text_of(cell)!r}")
    return _TRUTH[text]


def _bare(text: str) -> str:
    return _SPACES.sub("", text_of(text).strip().replace("\u2212", "-"))


def _whole_if_so(number: float) -> int | float:
    """Returns a number as a whole one if it nearly is. A formula may miss a whole number in the last digit."""
    require(abs(number) < 1e300, "the number is too large")
    return round(number) if abs(number - round(number)) <= 1e-14 * abs(number) else number


class Numbers:
    """1.234 is read by what the table's other numbers show, and failing that by its delimiter."""

    def __init__(self, cells: Iterable[Any], usual_mark: str | None) -> None:
        texts = {_bare(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
        fitting = ([mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)] for text in texts)
        self._shown = {marks[0] for marks in fitting if len(marks) == 1}
        self._usual = usual_mark

    def or_none(self, cell: Any) -> int | float | None:
        try:
            return self.read(cell)
        except InputError:
            return None

    def read(self, cell: Any) -> int | float:
        if type(cell) in (int, float, ShownWhole):
            return _whole_if_so(cell + 0)
        require(isinstance(cell, str), f"expected a number, not {cell}")
        text = _bare(cell)
        marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
        require(marks and len(text) < 100, f"expected a number, not {cell[:40]!r}")
        if either := _EITHER.fullmatch(text):
            marks = list(self._shown) or [either[1]] * (either[1] == self._usual)
            if len(marks) != 1:
                whole = text.replace(either[1], "")
                raise InputError(f"{text} is ambiguous; write {whole}, or {text}0 if it has decimals")
        number = float(text.replace(",."[marks[0] == ","], "").replace(",", "."))
        return _whole_if_so(number)


class Counts(Numbers):
    """Among counts of people, 1,200 is a whole number unless something shows that its mark is a decimal one."""

    def __init__(self, cells: Iterable[Any], usual_mark: str | None) -> None:
        cells = list(cells)
        super().__init__(cells, usual_mark)
        texts = [_bare(cell) for cell in cells if isinstance(cell, str)]
        unclear = [either for text in texts if (either := _EITHER.fullmatch(text))]
        if self._shown or len({either[1] for either in unclear}) != 1:
            return
        # Beside a plain 80, a decimal 1.200 would have been written 1.2.
        is_padded = any(map(str.isdecimal, texts)) and any(either[0].endswith("0") for either in unclear)
        text = unclear[0][0]
        mark = unclear[0][1]
        self._shown = {mark if mark == usual_mark and not is_padded else ",."[mark == ","]}
        notify(f"read {text} as {self.read(text)}, and so all like it; if that is wrong, write them without marks")
