"""A method's probability matrix as it converges. Runs are repeatable, so it is replayed and not stored."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxrail.core.errors import require
from jaxrail.core.precision import in_32_bits
from jaxrail.methods.parameters import declared, parse_number
from jaxrail.methods.positional import PositionalMethod
from jaxrail.problems import drawing
from jaxrail.problems.base import Problem
from jaxrail.search import block, devices, loop
from jaxrail.search.catalogue import RECIPES
from jaxrail.search.configure import configure
from jaxrail.search.limits import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxrail.search.result import Result

_MOST_COLOURS = 10


def methods_with_a_matrix(problem: Problem) -> list[str]:
    return [name for name, recipe in RECIPES[type(problem)].items() if issubclass(recipe.method, PositionalMethod)]


@in_32_bits()
def _replay(result: "Result", generations: list[int]) -> list[np.ndarray]:
    name = str(result.method)
    own = {k: v for k, v in result.parameters.items() if k in declared(RECIPES[type(result.problem)][name].method)}
    setup = configure(result.problem, name, result.parameters.get("population"), own, jax.default_backend())
    method = setup.method
    shards, mesh = devices.lay_out(jax.local_devices(), method.population, 1, method.largest_chunk(), 1, None)
    orders = loop.first_orders(setup, Limits(), result.seed or 0)._replace(bound=loop.no_bound(method.model))
    run = block.begin_sharded(method, orders.seed, None, shards=shards, mesh=mesh)
    matrices = []
    for generation in generations:
        while (left := generation - int(run.generation)) > 0:
            orders = orders._replace(generations=np.int32(min(left, block.LONGEST_BLOCK)))
            run = block.advance_sharded(method, run, orders, shards=shards, mesh=mesh)[0]
        matrices.append(np.asarray(run.state.matrix))
    return matrices


def draw(result: "Result", ax: "Axes", at: Any = None) -> None:
    """`at` lists the generations to show; by default the first, the last and one between."""
    require(result.start_cost is None, "the matrix of a run that began from another result cannot be replayed")
    last = result.generations or 0
    wanted = (0, last // 3, last) if at is None else at.split(",") if isinstance(at, str) else np.ravel(at).tolist()
    generations = sorted({parse_number("at", generation, int, 0, last) for generation in wanted})
    ax.set_axis_off()
    height = 1 / len(generations)
    for number, (generation, matrix) in enumerate(zip(generations, _replay(result, generations))):
        panel = ax.inset_axes((0, 1 - (number + 0.94) * height, 1, 0.8 * height))
        panel.locator_params(axis="x", integer=True)
        places, symbols = matrix.shape
        if symbols <= _MOST_COLOURS:
            for symbol, bottom in enumerate((np.cumsum(matrix, axis=1) - matrix).T):
                style = {"color": drawing.colour(symbol), "label": drawing.literal(result.problem.symbol_name(symbol))}
                panel.bar(np.arange(places) + 1, matrix[:, symbol], 0.9, bottom, **style)
            panel.set(xlim=(0.5, places + 0.5), ylim=(0, 1), ylabel=f"generation {generation}\nprobability")
        else:
            panel.imshow(matrix.T, cmap="Greys", vmin=0, aspect="auto", extent=(0.5, places + 0.5, symbols + 0.5, 0.5))
            panel.set(ylabel=f"generation {generation}\nnumber in the file")
    panel.set_xlabel("place in the sequence")
    if symbols <= _MOST_COLOURS:
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.3), ncols=5, frameon=False)
