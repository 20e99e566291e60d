"""Compares two schedules of one instance."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any

from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result, as_result, load_result, valid_result
from jaxrail.core.errors import InputError, notify, require
from jaxrail.io.files import PathLike
from jaxrail.plotting import reports, text
from jaxrail.problems.common.base import Problem

Table = list[dict[str, Any]]
_MOST_NAMED = 5  # of those who gain, and of those who lose
_MOST_DECISIONS = 20


def _row(name: str, a: float | None, b: float | None) -> dict[str, Any]:
    return {"name": name, "a": a, "b": b, "change": None if a is None or b is None else round(b - a, 9)}


def _side_by_side(a: Mapping[str, float], b: Mapping[str, float], missing: int | None = None) -> Table:
    return [_row(name, a.get(name, missing), b.get(name, missing)) for name in {**a, **b}]


def _headed(heading: str, rows: Table, rounded: Callable[[float], float]) -> Table:
    def figure(value: float | None) -> float | None:
        return None if value is None else rounded(value)

    return [
        {
            heading: row["name"],
            "A": figure(row["a"]),
            "B": figure(row["b"]),
            "change": text.signed(figure(row["change"])),
        }
        | {"%": f"{100 * row['change'] / row['a']:+.1f}" if row["a"] and row["change"] is not None else ""}
        for row in rows
    ]


def _instance_of(result: Result) -> str:
    values = {name: value for name, value in result.problem.setting_values().items() if name not in ("plan", "chosen")}
    settings = "".join(f"; {name} {_joined(value)}" for name, value in values.items())
    return f"of {result.problem.name} ({result.problem.size}{settings})"


def _joined(value: Any) -> str:
    return ",".join(map(_joined, value)) if isinstance(value, list) else str(value)


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """What changes from schedule A to schedule B. Each row is a dictionary with `name`, `a`, `b` and `change`.

    Attributes:
        a, b: The two `Result`s, at the checker's costs.
        names: What the two are called in the summary.
        parts: Rows for the parts that add up to the cost.
        figures: Rows for other figures. One that a schedule lacks is None.
        details: For a measure such as "cost by train", a row for each train, from the greatest gain down.
        split: Rows for the parts that the summary shows. On lines they are trains, journeys, crowding and the cap.
        cautions: Why B's gain may be less than it seems. The summary opens with them.
        decisions: On a railway, what B decides otherwise than A, in words.

    Examples:
        >>> result = jaxrail.solve("wang-2", "eda")
        >>> jaxrail.compare("wang-2", result, result)
        <Comparison 'wang-2': cost 70 to 70>
    """

    a: Result
    b: Result
    names: tuple[str, str]
    parts: Table
    figures: Table
    details: dict[str, Table]
    cautions: tuple[str, ...] = ()
    split: Table = dataclasses.field(default_factory=list)
    decisions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Comparison {self.a.problem.name!r}: cost {self.a.cost} to {self.b.cost}>"

    def _repr_html_(self) -> str:
        return reports.for_notebook(self.summary())

    def summary(self) -> str:
        """Describes the change as the command line does.

        Returns:
            Tables as text: the cost and its parts, and those who gain and lose most.

        Examples:
            >>> result = jaxrail.solve("wang-2", "eda")
            >>> jaxrail.compare("wang-2", result, result).summary().splitlines()[5].split()
            ['cost', '70', '70', '0', '+0.0']
        """
        return self._summary(float)

    def _summary(self, rounded: Callable[[float], float]) -> str:
        def table(heading: str, rows: Table) -> list[str]:
            return text.aligned(_headed(heading, rows, rounded))

        parts = [row | {"name": f"  {row['name']}"} for row in self.split or self.parts]
        unit = self.a.problem.cost_unit and f"(cost in {self.a.problem.cost_unit})"
        lines = [text.heading(self.a.problem), f"A: {self.names[0]}", f"B: {self.names[1]}", ""]
        if self.a.problem is not self.b.problem:
            sides = (
                f"{side}: {name}, {_instance_of(result)}"
                for side, name, result in zip("AB", self.names, (self.a, self.b))
            )
            lines = ["two instances: each schedule is costed on its own", *sides, ""]
        lines += table(unit, [_row("cost", self.a.cost, self.b.cost), *parts, *self.figures])
        if self.decisions:
            listed = self.decisions if rounded is text.rounded else self.decisions[:_MOST_DECISIONS]
            lines += ["", f"decisions that differ: {len(self.decisions)}", *(f"  {each}" for each in listed)]
            unlisted = len(self.decisions) - len(listed)
            lines += [f"  and {unlisted} more, which a report lists"] if unlisted else []
        for measure, rows in self.details.items():
            gain = [row for row in rows if row["change"] < 0]
            lose = [row for row in rows[::-1] if row["change"] > 0]
            lines += ["", f"{measure}: {len(gain)} gain and {len(lose)} lose with B"]
            for heading, own in (("gain most", gain), ("lose most", lose)):
                lines += table(heading, own[:_MOST_NAMED])
        return "\n".join([*(f"warning: {caution}" for caution in self.cautions), *lines])

    def save_report(self, path: PathLike) -> None:
        """Writes one HTML file that opens offline, atomically. It needs the `report` extra.

        Args:
            path: The file.

        Examples:
            >>> result = jaxrail.solve("wang-2", "eda")
            >>> jaxrail.compare("wang-2", result, result).save_report("comparison.html")
        """
        tables = {
            measure: [{"name": row["name"], "A": row["a"], "B": row["b"], "change": row["change"]} for row in rows]
            for measure, rows in self.details.items()
        }
        reports.of_comparison(path, self._summary(text.rounded), {"A": self.a, "B": self.b}, tables)


def _on_its_instance(problem: Problem, source: Result | PathLike, role: str, settings: Mapping[str, Any]) -> Result:
    """Returns `problem`, with the result's own what-ifs.

    A `Result` that is not valid there may be so on its own instance.
    """
    stored = source if isinstance(source, Result) else load_result(problem, source)
    if problem.settings_are_what_ifs and stored.problem.kind == problem.kind:
        with contextlib.suppress(InputError):  # what-ifs of another instance, on which it is costed below
            problem = problem.as_stored(stored.problem.setting_values(), None)
        problem = problem.with_news(settings)
    if stored.problem.kind == problem.kind and not problem.check(stored.schedule).valid:
        problem = stored.problem if stored.problem.check(stored.schedule).valid else problem
    return valid_result(problem, stored, role if isinstance(source, Result) else source)


def _at_one_setting(first: Result, second: Result, settings: dict[str, Any]) -> tuple[Result, Result]:
    for name in (name for name in first.problem.settings if name not in settings):
        own = list(dict.fromkeys(result.parameters[name] for result in (second, first) if name in result.parameters))
        settings |= {name: own[0]} if own else {}
        if own[1:]:
            notify(f"A was found at a {name} of {own[1]} and B at {own[0]}; both are costed at {own[0]}")
    of_a = first.problem.with_settings(settings)
    of_b = of_a if second.problem is first.problem else second.problem.with_settings(settings)
    return valid_result(of_a, first, "A"), valid_result(of_b, second, "B")


def compare(
    problem: Source, a: Result | PathLike, b: Result | PathLike, *, problem_b: Source | None = None, **settings: Any
) -> Comparison:
    """Checks two schedules, and sets them side by side.

    Args:
        problem: Their `Problem`, or anything that `load` takes.
        a: A `Result`, a file that `load_result` reads, or the rows of a schedule; such as today's timetable.
        b: The other one. A `Result` that is valid only on its own instance is costed there.
        problem_b: B's instance, if it is another than A's.
        **settings: The problem's, such as lines' `weight`, at which both are costed. By default those of the results,
            and where they differ those of B. A railway's results each keep their own what-ifs.

    Returns:
        A `Comparison`.

    Raises:
        InputError: If a schedule cannot be read, or breaks a rule.

    Examples:
        >>> first, better = jaxrail.solve("wang-2", "eda", generations=1), jaxrail.solve("wang-2", "eda")
        >>> change = jaxrail.compare("wang-2", first, better)
        >>> sum(row["change"] for row in change.parts) == better.cost - first.cost
        True
    """
    problem = load(problem)
    problem.require_settings(settings)
    other = problem if problem_b is None else load(problem_b)
    require(other.kind == problem.kind, f"{problem.name} is {problem.kind}, but {other.name} is {other.kind}")
    a = as_result(problem, a, "A")
    b = as_result(other, b, "B")
    first = _on_its_instance(problem, a, "A", settings)
    second = _on_its_instance(other, b, "B", settings)
    if problem.settings and not problem.settings_are_what_ifs:
        first, second = _at_one_setting(first, second, settings)
    elif first.problem is not second.problem and first.problem.to_dict() == second.problem.to_dict():
        second.problem = first.problem
    before, after = (each.problem.breakdown(each.problem.rows(each.schedule)) for each in (first, second))
    details = {
        measure: sorted(_side_by_side(own, after.details.get(measure, {}), 0), key=lambda row: row["change"])
        for measure, own in before.details.items()
    }
    names = [f"a result of {x.method or 'no search'}" if isinstance(x, Result) else os.fspath(x) for x in (a, b)]
    parts = _side_by_side(before.parts, after.parts)
    figures = _side_by_side(before.figures, after.figures)
    split = _side_by_side(before.split or before.parts, after.split or after.parts)
    cautions = tuple(second.problem.cautions(before, after))
    rows = [each.problem.rows(each.schedule) for each in (first, second)]
    decisions = tuple(first.problem.differences(rows[0], second.problem, rows[1]))
    return Comparison(first, second, (names[0], names[1]), parts, figures, details, cautions, split, decisions)
