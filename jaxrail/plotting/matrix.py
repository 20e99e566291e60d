"""Draws a method's probability matrix as it converges. Runs are repeatable, so it is replayed and not stored."""

from typing import Any

import jax
import numpy as np

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require
from jaxrail.core.settings import standard_numerics
from jaxrail.engine import block
from jaxrail.engine.limits import Limits
from jaxrail.engine.programs import Programs
from jaxrail.io.formats.results import ResultRecord
from jaxrail.methods import parameters
from jaxrail.methods.positional import PositionalMethod
from jaxrail.parallel import devices
from jaxrail.problems.common import drawing
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.drawing import Axes
from jaxrail.registry import methods_of

_MOST_COLOURS = 10


def methods_with_a_matrix(problem: Problem) -> list[str]:
    return [name for name, kind in methods_of(problem).items() if isinstance(kind, PositionalMethod)]


@standard_numerics()
def _replay(result: ResultRecord, generations: list[int]) -> list[np.ndarray]:
    name = str(result.method)
    kind = methods_of(result.problem)[name]
    defaults = result.problem.method_defaults()[name]
    given: dict[str, Any] = {"population": defaults.population, **defaults.parameters, **result.parameters}
    model = result.problem.encoding(defaults.encoding)
    method = parameters.with_values(kind, parameters.parse_all(kind, given))
    method = method.replace(model=model, population=given["population"])
    config = block.first_config(method, Limits(), result.seed or 0, None)
    layout = devices.lay_out(jax.local_devices(), method.population, 1, method.largest_chunk(), 1, None)
    programs = Programs(method, config, None, *layout)
    run = programs.init()
    matrices = []
    for generation in generations:
        while (left := generation - int(run.generation)) > 0:
            run, _ = programs.advance(run, config._replace(generations=np.int32(min(left, block.LONGEST_BLOCK))))
        matrices.append(np.asarray(run.state.matrix))
    return matrices


def draw(result: ResultRecord, ax: Axes, at: Any = None) -> None:
    """Draws the matrix at several generations.

    `at` lists the generations to show; by default the first, the last and one between.
    """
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
