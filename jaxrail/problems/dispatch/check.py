"""Checks the rules of a single-line schedule and its cost, in plain Python."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.clock_text import shown
from jaxrail.core.exact import Exact, exact, plain
from jaxrail.problems.common.checking import Broken, Verdict, grouped, overfull, verdict
from jaxrail.problems.dispatch.instance import Instance, Row, Train, ways


class Passage(NamedTuple):
    enter: Exact
    leave: Exact
    direction: int
    train: str


def _broken(instance: Instance, rule: str, time: Exact, *places: str) -> Broken:
    return Broken(f"{rule} (at {shown(plain(time), instance.clock)})", time, *places)


def _timing_faults(instance: Instance, train: Train, rows: list[Row]) -> Iterator[Broken]:
    def fault(rule: str, row: Row) -> Broken:
        return _broken(instance, f"train {train.name}: {rule}", exact(row.depart), row.place)

    if exact(rows[0].arrive) != exact(train.depart):
        yield fault(
            f"`arrive` at its origin must be its departure time, {shown(train.depart, instance.clock)}", rows[0]
        )
    if exact(rows[-1].depart) != exact(rows[-1].arrive):
        yield fault("`depart` must equal `arrive` at its destination", rows[-1])
    for (row, following), run in zip(pairwise(rows), train.run):
        if (early := exact(row.arrive) - exact(row.depart)) > 0:
            yield fault(f"departs from {row.place} before it arrives, by {plain(early)} min", row)
        if (took := exact(following.arrive) - exact(row.depart)) != exact(run):
            yield fault(f"takes {plain(took)} from {row.place} to {following.place}, not {run}", row)


def _too_close(instance: Instance, passages: list[Passage]) -> Iterator[tuple[str, Exact]]:
    """Yields each broken rule, with its time."""
    margin = exact(instance.margin)
    headway = exact(instance.headway)
    last_out: dict[int, Passage] = {}
    last_in: dict[int, Passage] = {}
    for passage in sorted(passages):
        opposing = last_out.get(-passage.direction)
        ahead = last_in.get(passage.direction)
        who = f"train {passage.train}"
        if opposing and (lack := opposing.leave + margin - passage.enter) > 0:
            rule = f"{who} enters less than {instance.margin} after the opposing {opposing.train} leaves"
            yield f"{rule}: {plain(lack)} min too soon", passage.enter
        if ahead and (lack := headway - min(passage.enter - ahead.enter, passage.leave - ahead.leave)) > 0:
            yield (
                f"{who} does not keep {instance.headway} behind {ahead.train}: {plain(lack)} min too close",
                passage.enter,
            )
        last_in[passage.direction] = passage
        last_out[passage.direction] = max(passage, last_out.get(passage.direction, passage), key=lambda p: p.leave)


def check(instance: Instance, rows: list[Row]) -> Verdict:
    paths = ways(instance)
    runs = grouped(rows, "train")
    names = [place.name for place in instance.places]
    broken = [f"the instance has no train {name}" for name in runs if name not in paths]
    for name, way in paths.items():
        if [row.place for row in runs.get(name, ())] != [names[place] for place in way]:
            ends = f"from {names[way[0]]} to {names[way[-1]]}"
            broken.append(f"train {name}: its rows are not the places {ends}, in order")
    if broken:
        return verdict(broken)

    sections: dict[int, list[Passage]] = defaultdict(list)
    waiting: dict[str, list[tuple[Exact, Exact, str]]] = defaultdict(list)
    cost: Exact = 0
    for train in instance.trains:
        way = paths[train.name]
        run = runs[train.name]
        broken += _timing_faults(instance, train, run)
        for leg, (row, following) in enumerate(pairwise(run)):
            arrive = exact(row.arrive)
            depart = exact(row.depart)
            sections[min(way[leg], way[leg + 1])].append(Passage(depart, exact(following.arrive), way.step, train.name))
            if depart > arrive:
                stop, delay = map(exact, train.costs(leg))
                cost += stop + delay * (depart - arrive)
                waiting[row.place] += [(arrive, depart, train.name)] if leg > 0 else []
    for section, passages in sorted(sections.items()):
        a, b = names[section : section + 2]
        broken += [_broken(instance, f"{a} to {b}: {rule}", at, a, b) for rule, at in _too_close(instance, passages)]
    for place in instance.places:
        for at, who, lasts in overfull(waiting[place.name], place.capacity):
            rule = (
                f"over its capacity of {place.capacity} at {shown(at, instance.clock)}: trains {who}, for {lasts} min"
            )
            broken.append(Broken(f"{place.name}: {rule}", at, place.name))
    return verdict(broken, cost)
