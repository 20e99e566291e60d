"""Defines all of a problem that needs no search. It does not import JAX, so `jaxrail check` starts at once."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from jaxrail.core.arguments import plain
from jaxrail.core.errors import unknown
from jaxrail.core.timeline import Timeline
from jaxrail.problems.common.checking import Verdict
from jaxrail.problems.common.schema import Header, as_builtin, number_from, parse

Schedule = list[dict[str, Any]]


class Breakdown(NamedTuple):
    """A valid schedule in figures, each under its name."""

    parts: Mapping[str, float]  # they add up to the cost
    figures: Mapping[str, float]  # others that describe it
    details: Mapping[str, Mapping[str, float]]  # such as "delay by train", for each train. Less is better
    split: Mapping[str, float] | None = None  # the cost in finer parts than `parts`, where there are any


class Rules:
    """An instance, with its checker and its schedule table."""

    kind: ClassVar[str] = "own"
    instance_type: ClassVar[type]
    row_type: ClassVar[Any]
    generator: ClassVar[Callable[..., dict[str, Any]]]
    checker: ClassVar[Callable[..., Verdict]]  # (instance, rows)
    pictures: ClassVar[tuple[tuple[str, Callable[..., None]], ...]] = ()  # name, draw(instance, rows, ax, **options)
    tabular: ClassVar[bool] = True  # whether each list of the instance is a list of flat records
    settings: ClassVar[tuple[str, ...]] = ()  # fields of the instance that a run may change
    settings_are_what_ifs: ClassVar[bool] = False  # they change which schedules are valid, and not just their cost
    time_columns: ClassVar[tuple[str, ...]] = ()  # of the schedule table
    objectives: ClassVar[tuple[str, ...]] = ()  # the two that `front` trades, if there are any

    instance: Any = None

    def __init__(self, instance: Any = None) -> None:
        self.instance = instance

    def __repr__(self) -> str:
        return f"<{self.kind} problem {self.name!r}: {self.size}>"

    @property
    def name(self) -> str:
        """The instance's name, or else the problem's."""
        is_mapping = isinstance(self.instance, Mapping)
        return (self.instance.get("name") if is_mapping else getattr(self.instance, "name", None)) or self.kind

    @property
    def size(self) -> str:
        """The instance's dimensions in a few words."""
        raise NotImplementedError

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the schedule table."""
        return tuple(field.encode_name for field in msgspec.inspect.type_info(self.row_type).fields)  # type: ignore[attr-defined]

    @property
    def cost_unit(self) -> str:
        """Such as "car-minutes"; empty if it is not known."""
        return ""

    @property
    def timeline(self) -> Timeline:
        return self.instance.timeline if isinstance(self.instance, Header) else Timeline()

    @property
    def lower_bound(self) -> int | float | None:
        """A cost that no valid schedule beats, if one is known."""
        return None

    def to_dict(self) -> dict[str, Any]:
        """Gives the instance in its JSON form.

        Returns:
            A new dictionary, which `load` takes.

        Examples:
            >>> data = jaxrail.load("ore-line").to_dict()
            >>> jaxrail.load(data | {"trains": data["trains"][:4]}).size
            '12 places, 4 trains'
        """
        data = msgspec.json.decode(msgspec.json.encode(self.instance, enc_hook=as_builtin))
        data = data if isinstance(data, dict) else {"instance": data}
        return {key: data[key] for key in ("format", "problem", "name", "note") if key in data} | data

    def check(self, schedule: Iterable[Mapping[str, Any]]) -> Verdict:
        """Judges a schedule by the rules alone, without the decoder.

        Args:
            schedule: The rows, as dictionaries with `columns`.

        Returns:
            A `Verdict`, with `valid`, `cost` and `broken`.

        Raises:
            InputError: If a row lacks a column, or has a value of the wrong type.

        Examples:
            >>> problem = jaxrail.load("wang-1")
            >>> problem.check(problem.decode(jnp.arange(12))[1:]).broken
            ('train T1 has 0 rows for segment S1, not one',)
        """
        return self.judge(self.rows(schedule))

    def judge(self, rows: list[Any]) -> Verdict:
        """Checks these rows, and returns their cost or each rule that they break. It should not use the decoder."""
        return type(self).checker(self.instance, rows)

    def obstacles(self) -> list[str]:
        """Reasons why no schedule can exist, as far as simple tests show."""
        return []

    def opening(self, rows: list[Any]) -> list[str]:
        """Returns lines that go before the cost: what the schedule is an answer to.

        `rows` is empty if there is none.
        """
        return []

    def summary(self, rows: list[Any]) -> list[str]:
        """Returns lines that describe a valid schedule beyond its cost."""
        return []

    def report_table(self, rows: list[Any]) -> Schedule:
        """Returns a valid schedule, as a report lists it."""
        at = self.timeline.at
        timed = self.time_columns
        return [{c: at(row[c]) if c in timed else row.get(c) for c in self.columns} for row in self.as_schedule(rows)]

    def corridors(self, rows: list[Any], **options: Any) -> dict[str, dict[str, Any]]:
        """Returns the parts of a network that is too large for one picture.

        Each has a name and options, and the busiest comes first.
        """
        return {}

    def corridor_tables(self, rows: list[Any], **options: Any) -> dict[str, Schedule]:
        """Returns tables by heading for the corridor of these options, with a column for each train."""
        return {}

    def tables(self, rows: list[Any]) -> dict[str, Schedule]:
        """Returns what else a report lists of a valid schedule, by heading."""
        return {}

    def assumptions(self) -> list[str]:
        """Returns what the model takes for granted on this instance, for a report."""
        return []

    def breakdown(self, rows: list[Any]) -> Breakdown:
        """Returns the parts of a valid schedule's cost, and who bears them, for `compare`."""
        return Breakdown({}, {}, {})

    def cautions(self, before: Breakdown, after: Breakdown) -> list[str]:
        """Returns why a gain from one schedule to another may be less than it seems."""
        return []

    def objective_values(self, rows: list[Any]) -> tuple[float, float]:
        """Returns a valid schedule's `objectives`, found without the decoder."""
        raise NotImplementedError

    def require_settings(self, given: Iterable[str]) -> None:
        for name in given:
            if name not in self.settings:
                raise unknown("setting", name, self.settings)

    def setting_values(self) -> dict[str, Any]:
        """Returns the settings as a result records them."""
        return {name: getattr(self.instance, name) for name in self.settings}

    def with_settings(self, values: Mapping[str, Any]) -> Self:
        changes = {key: plain(values[key]) for key in self.settings if key in values}
        if all(value == getattr(self.instance, key) for key, value in changes.items()):
            return self
        typed = {key: number_from(key, value) for key, value in changes.items()}
        return type(self)(parse(self.to_dict() | typed, self.instance_type))

    @property
    def has_choices(self) -> bool:
        """Whether choices must be made before a search, such as which trains to cancel."""
        return False

    def choices(self) -> list[tuple[Self, float, float]]:
        """Returns the problem under each choice that is worth a look, with an estimate of its cost and a bound.

        The cheapest comes first.
        """
        raise NotImplementedError

    def differences(self, rows: list[Any], other: "Rules", others: list[Any]) -> list[str]:
        """Lists the decisions in which a valid schedule of the other problem, B, differs from this one, A."""
        return []

    def with_news(self, values: Mapping[str, Any]) -> Self:
        """Does what `with_settings` does, but what-ifs add to those of the same kind that the problem has."""
        return self.with_settings(values)

    def as_stored(self, parameters: Mapping[str, Any], searched: Schedule | None) -> Self:
        """Returns the problem of a result with these parameters. `searched` is its schedule, if a search wrote it."""
        return self.with_settings(parameters)

    def following(self, earlier: "Rules | None", schedule: Schedule | None, news: Mapping[str, Any]) -> Self:
        """Returns the problem in which `schedule` is in force, under the what-ifs of `earlier` and the news."""
        raise NotImplementedError

    def past(self) -> str | None:
        """Returns a digest of what a schedule can no longer change, if there is any such thing."""
        return None

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Returns the rows of a table that a person has sorted or typed, as the checker needs them.

        Other keys go along.
        """
        return records

    def rows(self, schedule: Iterable[Mapping[str, Any]]) -> list[Any]:
        table = msgspec.defstruct("Table", [("schedule", list[self.row_type])])  # type: ignore[name-defined]
        rows = [{k: plain(v) for k, v in row.items()} if isinstance(row, Mapping) else row for row in schedule]
        return parse({"schedule": rows}, table).schedule  # type: ignore[attr-defined]

    def as_schedule(self, rows: list[Any]) -> Schedule:
        return msgspec.to_builtins(rows, enc_hook=as_builtin)
