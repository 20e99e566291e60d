"""Defines what the CP-SAT models share: a schedule whose figures are expressions, and its use as a hint."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ortools.sat.python.cp_model import FEASIBLE, OPTIMAL, CpModel, CpSolver

from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.common.ticks import Ticks

_HINT_SECONDS = 30


class Built(NamedTuple):
    model: CpModel
    schedule: Callable[[CpSolver], Schedule]
    cost_of: Callable[[float], float]  # from a value of the objective


def which(flags: list[Any]) -> Any:
    """Returns the number, from 1, of the one flag that is set."""
    return sum(number * flag for number, flag in enumerate(flags, 1))


class Table(NamedTuple):
    """A schedule with expressions in place of its figures."""

    rows: Schedule
    times: tuple[str, ...]  # the columns that count ticks
    ticks: Ticks

    def hint(self, model: CpModel, start: Schedule) -> None:
        """Solves once with the start fixed, so that every variable gets a hint.

        A start that the model leaves out, such as one with needless waits of days, gives none.
        """

        def who_and_where(row: dict[str, Any]) -> tuple[str, ...]:
            return tuple(row[key] for key in sorted(row) if isinstance(row[key], str))

        fixed = model.clone()
        given = {who_and_where(row): row for row in start}
        for row in self.rows:
            for key, value in row.items():
                if not isinstance(value, str | int | None):
                    figure = given[who_and_where(row)][key]
                    fixed.add(value == (self.ticks.of(figure) if key in self.times else figure))
        solver = CpSolver()
        solver.parameters.max_time_in_seconds = _HINT_SECONDS
        solver.parameters.catch_sigint_signal = False  # it would not put our handler back
        if solver.solve(fixed) in (OPTIMAL, FEASIBLE):
            for index, value in enumerate(solver.response_proto.solution):
                model.add_hint(model.get_int_var_from_proto_index(index), value)

    def solved(self, solver: CpSolver) -> Schedule:
        def figure(key: str, value: Any) -> Any:
            if isinstance(value, str | None):
                return value
            return self.ticks.number(solver.value(value)) if key in self.times else solver.value(value)

        return [{key: figure(key, value) for key, value in row.items()} for row in self.rows]

    def built(self, model: CpModel, start: Schedule | None) -> Built:
        """Completes a model whose objective is the cost in ticks."""
        if start is not None:
            self.hint(model, start)
        return Built(model, self.solved, lambda objective: objective / self.ticks.scale)
