"""jaxrail schedules railways with population methods, vectorised with JAX."""

# ruff: noqa: F403, F405
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxrail.core import forks as _forks

if TYPE_CHECKING:
    from jaxrail.api.public import *

__version__ = "0.3.0"

__all__ = [
    "BeamModel",
    "Comparison",
    "CounterRng",
    "Front",
    "InputError",
    "Method",
    "Model",
    "Paths",
    "Problem",
    "Result",
    "SequenceModel",
    "Stack",
    "Stress",
    "Verdict",
    "baseline",
    "compare",
    "evaluate",
    "front",
    "generate",
    "kernel",
    "load",
    "load_gtfs",
    "load_result",
    "load_today",
    "make_method",
    "path",
    "permutation_problem",
    "plot_sweep",
    "save",
    "solve",
    "stack",
    "static",
    "stress",
    "sweep",
]

_forks.watch()


def __getattr__(name: str) -> Any:
    """Returns a public name.

    The API is imported at its first use, so that `jaxrail check` and `--help` need not wait for JAX.
    """
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module("jaxrail.api.public"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
