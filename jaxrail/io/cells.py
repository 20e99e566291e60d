"""What a cell means: text, a truth value, or a number in any of the ways that people write them."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any

from jaxrail.core.errors import InputError, require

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


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(tuple("=+-@")) or bare != bare.strip()


def guarded(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from computing the text, and us from trimming it."""
    return f"'{text}" if _needs_guard(text) else text


def text_of(cell: Any) -> str:
    if isinstance(cell, Verbatim):
        return str(cell)
    if isinstance(cell, str):
        return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell.strip()
    is_time = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
    require(not is_time, f"the spreadsheet has made a date or time of this text ({cell}); format the cell as text")
    return "" if cell is None else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def truth_of(cell: Any) -> bool:
    text = text_of(cell).casefold()
    require(text in _TRUTH, f"expected true or false, not {text_of(cell)!r}")
    return _TRUTH[text]


def _bare(text: str) -> str:
    return _SPACES.sub("", text_of(text).strip().replace("\u2212", "-"))


class Numbers:
    """1.234 is read by what the table's other numbers show, and failing that by its delimiter."""

    def __init__(self, cells: Iterable[Any], usual_mark: str | None) -> None:
        texts = {_bare(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
        fitting = ([mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)] for text in texts)
        self._shown = {marks[0] for marks in fitting if len(marks) == 1}
        self._usual = usual_mark

    def read(self, cell: Any) -> int | float:
        if type(cell) in (int, float):
            return int(cell) if float(cell).is_integer() else cell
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
        require(math.isfinite(number), f"{text} is too large")
        return int(number) if number.is_integer() else number
