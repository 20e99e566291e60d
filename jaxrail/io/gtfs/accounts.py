"""Gathers the rows of a feed that are left out or read in a certain way into one note for each cause."""

from collections import defaultdict

from jaxrail.core.errors import notify

_NAMED = 3


class Accounts:
    def __init__(self) -> None:
        self._found: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, what: str, name: str, place: str = "") -> None:
        """Counts one more row under a cause. `what` has {} for the count. `place` is like `trips.txt: line 3`."""
        self._found[what].setdefault(name, place)

    def report(self) -> None:
        for what, places in self._found.items():
            named = [f"{name!r} ({place})" if place else repr(name) for name, place in list(places.items())[:_NAMED]]
            notify(f"{what.format(f'{len(places):,}')}: {', '.join(named)}{', ...' * (len(places) > _NAMED)}")
        self._found.clear()
