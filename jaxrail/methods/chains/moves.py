"""These parts of a method say how many of the problem's moves a chain makes at a time."""

from typing import Protocol

from jaxrail.core.pytree import PyTree, static
from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.methods.chains.neighbours import NeighbourSearch
from jaxrail.methods.parameters import parameter

WORK_OF_A_CHAIN = 1000  # evaluations: any chain is worth a device, and its steps must not change the layout


class Moves(Protocol):
    @property
    def steps(self) -> int: ...

    def search(self, model: Model, population: int) -> LocalSearch: ...


class LongRuns(PyTree):
    """A chain makes many steps on its own. Their number is traced, so another one compiles nothing."""

    search_type: type[LocalSearch] = static(default=NeighbourSearch)
    steps: int = parameter(50, "moves of each chain in one generation", low=1, high=10**7)

    def search(self, model: Model, population: int) -> LocalSearch:
        # A vectorised search has only a few chains here, so it fills the vector units with tries.
        tries = model.tries if self.search_type.vectorised else 1
        return self.search_type(model=model, population=population, tries=tries)


class ShortRuns(PyTree):
    """A chain makes a few steps between two selections, and tries several moves in each."""

    search_type: type[LocalSearch] = static(default=NeighbourSearch)
    steps: int = parameter(10, "steps between two resamplings", fixed=True, low=1, high=10**6)
    tries: int = parameter(8, "moves that each member tries in one step", fixed=True, low=1, high=4096)

    def search(self, model: Model, population: int) -> LocalSearch:
        return self.search_type(model=model, population=population, tries=self.tries)
