"""Population optimisers for railway scheduling, vectorised with JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxrail.api.compare import Comparison, compare
    from jaxrail.api.configure import make_method
    from jaxrail.api.evaluate import evaluate
    from jaxrail.api.feeds import load_gtfs, load_today
    from jaxrail.api.front import Front, front
    from jaxrail.api.instances import generate, load, save
    from jaxrail.api.result import Result, load_result
    from jaxrail.api.solve import solve
    from jaxrail.api.sweep import sweep
    from jaxrail.core.errors import InputError
    from jaxrail.core.pytree import static
    from jaxrail.core.random import CounterRng
    from jaxrail.encodings.model import Model
    from jaxrail.encodings.sequences import SequenceModel
    from jaxrail.methods.base import Method
    from jaxrail.problems.base import Problem
    from jaxrail.problems.checking import Verdict
    from jaxrail.problems.custom import permutation_problem

__all__ = [
    "Comparison",
    "CounterRng",
    "Front",
    "InputError",
    "Method",
    "Model",
    "Problem",
    "Result",
    "SequenceModel",
    "Verdict",
    "compare",
    "evaluate",
    "front",
    "generate",
    "load",
    "load_gtfs",
    "load_result",
    "load_today",
    "make_method",
    "permutation_problem",
    "save",
    "solve",
    "static",
    "sweep",
]

# Each is imported when it is first used, so that `jaxrail check` and `--help` need not wait for JAX.
_MODULES = {
    "api.compare": "Comparison compare",
    "api.configure": "make_method",
    "api.evaluate": "evaluate",
    "api.feeds": "load_gtfs load_today",
    "api.front": "Front front",
    "api.instances": "generate load save",
    "api.result": "Result load_result",
    "api.solve": "solve",
    "api.sweep": "sweep",
    "core.errors": "InputError",
    "core.pytree": "static",
    "core.random": "CounterRng",
    "encodings.model": "Model",
    "encodings.sequences": "SequenceModel",
    "methods.base": "Method",
    "problems.base": "Problem",
    "problems.checking": "Verdict",
    "problems.custom": "permutation_problem",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
