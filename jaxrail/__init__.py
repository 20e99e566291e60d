"""Population optimisers for railway scheduling, vectorised with JAX."""

from jaxrail.core.errors import InputError
from jaxrail.methods.base import Method
from jaxrail.problems.base import Problem
from jaxrail.problems.custom import permutation_problem
from jaxrail.search.configure import make_method
from jaxrail.search.converting import load_gtfs, save
from jaxrail.search.evaluate import evaluate
from jaxrail.search.loading import generate, load
from jaxrail.search.result import Result, load_result
from jaxrail.search.solve import solve
from jaxrail.search.sweep import sweep

__all__ = [
    "InputError",
    "Method",
    "Problem",
    "Result",
    "evaluate",
    "generate",
    "load",
    "load_gtfs",
    "load_result",
    "make_method",
    "permutation_problem",
    "save",
    "solve",
    "sweep",
]
