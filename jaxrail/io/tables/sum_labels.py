"""Lists what people call a line that sums up a table."""

import functools
import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any

_SUMS = {"total", "totals", "subtotal", "sum", "overall", "gesamt", "summe", "totaal", "totale", "totalt"}
_SUMS |= {"suma", "somme", "razem", "celkem", "yhteensä", "итого", "合計", "合计", "σ", "∑"}  # noqa: RUF001
_SUMS |= {"insgesamt", "zwischensumme", "gesamtsumme", "gesamtergebnis", "totaux", "totales", "totali"}
_ALL = {"all", "alle", "alla", "tous", "todos", "tutti"}
_THINGS = {"trains", "stations", "stops", "origins", "destinations", "cars", "silos", "trips", "züge", "les"}
_ENDS = {"exits", "entries", "boardings", "alightings"}  # beside a matrix of demand
_MEASURES = {"time", "times", "minutes", "hours", "value", "of"}
Figure = Callable[[Sequence[float]], float]
_FIGURES: dict[str, Figure] = {"median": statistics.median, "min": min, "minimum": min, "max": max, "maximum": max}
_FIGURES |= dict.fromkeys(("mean", "average", "avg", "mittelwert", "moyenne"), statistics.fmean)


def _words(label: Any) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)).casefold()
    return re.findall(r"[^\W_]+", text) or [text.strip()]


def names_a_sum(label: Any) -> bool:
    """Says whether a label names a sum, as `All trains` does and `All Saints` does not."""
    words = _words(label)
    return (words[0] in _ALL | _ENDS and set(words[1:]) <= _THINGS) or not _SUMS.isdisjoint(words)


def figure_named(label: Any) -> Figure | None:
    """Returns the figure that a label names, as `Mean time` does and `Min Buri` does not."""
    words = [word for word in _words(label) if word not in _THINGS | _MEASURES | _ALL]
    return _FIGURES.get(words[0]) if len(words) == 1 else None


def may_be_a_name(label: Any) -> bool:
    return _words(label) in (["min"], ["max"])


@functools.lru_cache(maxsize=2**16)
def is_summary(label: str) -> bool:
    return names_a_sum(label) or figure_named(label) is not None
