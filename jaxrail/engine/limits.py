"""Decides when a run stops."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from jaxrail.core.arguments import parse_number

ENDLESS = 2**31 - 1
DEFAULT_SECONDS = 120  # ends a run that was given no limit, however large its instance


@dataclasses.dataclass(frozen=True)
class Limits:
    """The first limit that is reached ends the run. At least one generation always runs."""

    time_limit: float | None = None
    generations: int | None = None
    evaluations: int | None = None
    patience: int | None = None

    def given(self) -> dict[str, float]:
        return {name: value for name, value in dataclasses.asdict(self).items() if value is not None}

    def or_default(self, default: Mapping[str, Any], evaluations_each: int) -> "Limits":
        """Returns the defaults, if no limit is given. A method without defaults ends by itself.

        A default count of evaluations grows where a large population would get fewer than `least_generations`.
        """
        if self.given() or not default:
            return self
        limits = {"time_limit": DEFAULT_SECONDS, **default}
        if least := limits.pop("least_generations", None):
            limits["evaluations"] = max(limits["evaluations"], least * evaluations_each)
        return Limits(**limits)

    def checked(self) -> "Limits":
        ranges = {"time_limit": (float, 0, 10**9), "evaluations": (int, 1, 10**18)}
        checked = {
            name: parse_number(name, value, *ranges.get(name, (int, 1, ENDLESS)))
            for name, value in self.given().items()
        }
        return Limits(**checked)

    def last_generation(self, evaluations_each: int) -> int:
        affordable = ENDLESS if self.evaluations is None else max(1, self.evaluations // evaluations_each)
        return min(self.generations or ENDLESS, affordable)

    @property
    def seconds(self) -> float:
        return math.inf if self.time_limit is None else self.time_limit
