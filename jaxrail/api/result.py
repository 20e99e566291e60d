"""What a run returns."""

from typing import TYPE_CHECKING, Any

from jaxrail.api.instances import load
from jaxrail.io import displib, files, results, schedules
from jaxrail.io.files import PathLike
from jaxrail.io.gtfs import export
from jaxrail.io.instances import Source
from jaxrail.plotting import views
from jaxrail.problems.base import Schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(results.ResultRecord):
    """A schedule, its cost, and how it was found.

    Attributes:
        problem: The `Problem`, with the run's settings.
        status: "optimal" if the cost meets the lower bound, else "feasible" or "no-solution".
        cost: The checker's, in the instance's units; None without a schedule.
        lower_bound: A cost that no schedule beats, or None.
        schedule: The table, as a list of dictionaries with `problem.columns`.
        genome: The best genome, in the encoding of the method's model.
        history: A record array with the columns generation, evaluations, seconds, best, mean and failed.
        method, parameters, seed: What repeats the run.
        evaluations, generations, seconds, compile_seconds, memory, stopped_by: What it took, and why it ended.
        start_cost: The cost of the result that it began from.
        reasons: Why there can be no schedule.

    Examples:
        >>> jaxrail.solve("wang-2", "eda")
        <Result 'wang-2': optimal, cost 70>
    """

    def __repr__(self) -> str:
        return f"<Result {self.problem.name!r}: {self.status}, cost {self.cost}>"

    def accept(self, schedule: Schedule, cost: int | float) -> None:
        self.schedule, self.cost = schedule, cost
        self.status = "optimal" if cost == self.lower_bound else "feasible"

    def summary(self) -> str:
        """Describes the run as the command line does.

        Returns:
            A few lines of text.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").summary().splitlines()[2]
            'cost: 70'
        """
        lines = [f"instance: {self.problem.name} ({self.problem.kind}: {self.problem.size})", f"status: {self.status}"]
        lines += [f"reason: {reason}" for reason in self.reasons]
        if self.cost is not None:
            lines.append(f"cost: {views.readable(self.cost)}")
            if self.lower_bound is not None:
                lines.append(f"lower bound: {views.readable(self.lower_bound)}")
            lines += self.problem.summary(self.problem.rows(self.schedule))
        if self.generations and self.evaluations and self.seconds is not None:
            lines += [
                f"method: {self.method}, population {self.parameters.get('population')}, seed {self.seed}",
                f"search: {self.generations:,} generations, {self.evaluations:,} evaluations, {self.seconds:.2f} s"
                f" (and {self.compile_seconds or 0:.2f} s to compile); stopped by {self.stopped_by}",
            ]
        return "\n".join(lines)

    def save(self, path: PathLike) -> None:
        """Writes the whole result as JSON, atomically.

        Args:
            path: The file, which `load_result` and `jaxrail check` read.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").save("result.json")
        """
        files.write_json(path, self.to_dict())

    def save_csv(self, path: PathLike) -> None:
        """Writes the schedule table, atomically.

        Args:
            path: The file, which `load_result` and `jaxrail check` read.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").save_csv("schedule.csv")
        """
        schedules.write(path, self.problem, self.schedule)

    def save_gtfs(self, path: PathLike) -> None:
        """Writes a lines timetable as a GTFS feed for the whole day, atomically.

        Args:
            path: The zip file.

        Examples:
            >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_gtfs("feed.zip")
        """
        export.write(path, self.problem, self.schedule)

    def save_displib(self, path: PathLike) -> None:
        """Writes a network schedule as a DISPLIB solution, atomically.

        Args:
            path: The JSON file.

        Examples:
            >>> jaxrail.solve("network-demo", "random", population=8, generations=1).save_displib("solution.json")
        """
        displib.write(path, self.problem, self.schedule)

    def plot(self, ax: "Axes | None" = None, *, view: str | None = None, **options: Any) -> "Axes":
        """Draws the schedule, or another view.

        Args:
            ax: The matplotlib axes; by default those of a new figure.
            view: "convergence", or one that `jaxrail list` names for the problem.
            **options: Those of the view, such as `route` for lines.

        Returns:
            The axes.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").plot(view="convergence").get_xlabel()
            'evaluations'
        """
        return views.draw(self, ax, view, options)


def load_result(problem: Source, path: PathLike) -> Result:
    """Reads a stored result, without checking its schedule.

    Args:
        problem: Its `Problem`, or anything that `load` takes.
        path: A result file, a schedule table or a DISPLIB solution.

    Returns:
        The `Result`. `result.problem.check(result.schedule)` says whether it is valid.

    Raises:
        InputError: If the file cannot be read, or is of another kind of problem.

    Examples:
        >>> jaxrail.solve("wang-2", "eda").save_csv("schedule.csv")
        >>> stored = jaxrail.load_result("wang-2", "schedule.csv")
        >>> stored.problem.check(stored.schedule).cost
        70
    """
    return results.read(Result, load(problem), path)
