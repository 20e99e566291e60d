"""Rounds off the long decimals that a formula leaves in a table. A decoder counts in whole steps, and needs fewer."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from jaxrail.core.errors import notify
from jaxrail.io.tables import records
from jaxrail.problems.common.ticks import TooFineError

T = TypeVar("T")
_TYPED = 4  # decimals; more come from a formula
_PLACES = re.compile("lat|lon|km")


def _rounded(value: Any, decimals: int) -> Any:
    """Rounds the long decimals in a value. Whole seconds stay, as a decoder can count in those."""
    if isinstance(value, dict):
        return {key: part if _PLACES.fullmatch(key) else _rounded(part, decimals) for key, part in value.items()}
    if isinstance(value, list):
        return [_rounded(part, decimals) for part in value]
    if not isinstance(value, float):
        return value
    return round(60 * value) / 60 if abs(60 * value - round(60 * value)) < 1e-5 else round(value, decimals)


def as_fine_as_fits(build: Callable[[dict[str, Any]], T], data: dict[str, Any]) -> T:
    """Returns `build(data)`, if need be with long decimals rounded to three places, or to fewer."""
    try:
        return build(data)
    except TooFineError as error:
        refusal = error
    has_long_decimals = _rounded(data, _TYPED) != data
    for decimals in (3, 2, 1) if has_long_decimals else ():
        rounded = _rounded(data, decimals)
        try:
            built = build(rounded)
        except TooFineError:
            continue
        pairs = zip(records.flatten(data), records.flatten(rounded))
        changes = [(old, new) for (_, old), (_, new) in pairs if old != new]
        old, new = max(changes, key=lambda change: abs(change[0] - change[1]))
        notify(f"rounded {len(changes):,} of its numbers to {decimals} decimals, at most as far as {old} to {new:g}")
        return built
    raise refusal
