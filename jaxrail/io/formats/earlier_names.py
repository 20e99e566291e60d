"""Results and checkpoints of release 0.3 and before give two parameters other names."""

from collections.abc import Mapping
from typing import Any

_RENAMED = {"hot": "initial_temperature", "cold": "final_temperature"}
_METHODS = "auto", "anneal", "wide", "reheat", "portfolio", "beam-anneal", "beam-wide", "front"


def under_todays_names(method: str | None, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Renames a built-in method's parameters. A user's own method keeps its names, whatever they are."""
    names = _RENAMED if method in _METHODS else {}
    return {names.get(name, name): value for name, value in parameters.items()}
