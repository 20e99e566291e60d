"""Runs the numba searches as plain Python."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from unittest import mock

from numba.core.dispatcher import Dispatcher

from jaxrail.baselines.numba_searches.search import ALGORITHMS


@contextmanager
def interpreted() -> Iterator[None]:
    """Runs the baselines' own source as plain Python, on one core."""
    for kind in ALGORITHMS:
        import_module(f"jaxrail.baselines.numba_searches.{kind}")
    folders = "jaxrail.baselines.numba_searches.", "experiments.baselines."
    modules = [module for name, module in sys.modules.items() if name.startswith(folders)]
    with ExitStack() as stack:
        for module in modules:
            for name, function in list(vars(module).items()):
                if isinstance(function, Dispatcher):
                    stack.enter_context(mock.patch.object(module, name, function.py_func))
        yield
