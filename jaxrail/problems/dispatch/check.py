"""The rules of a single-line schedule and its cost, in plain Python."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.exact import Exact, exact, plain
from jaxrail.problems.common.checking import Verdict, grouped, overfull, verdict
from jaxrail.problems.dispatch.instance import Instance, Row, Train, ways


class Passage(NamedTuple):
    enter: Exact
    leave: Exact
    direction: int
    train: str


def _timing_faults(train: Train, rows: list[Row]) -> Iterator[str]:
    if exact(rows[0].arrive) != exact(train.depart):
        yield f"train {train.name}: `arrive` at its origin must be its departure time, {train.depart}"
    if exact(rows[-1].depart) != exact(rows[-1].arrive):
        yield f"train {train.name}: `depart` must equal `arrive` at its destination"
    for (row, following), run in zip(pairwise(rows), train.run):
        if exact(row.depart) < exact(row.arrive):
            yield f"train {train.name}: departs from {row.place} before it arrives"
        if (took := exact(following.arrive) - exact(row.depart)) != exact(run):
            yield f"train {train.name}: takes {plain(took)} from {row.place} to {following.place}, not {run}"


def _too_close(instance: Instance, passages: list[Passage]) -> Iterator[str]:
    margin, headway = exact(instance.margin), exact(instance.headway)
    last_out: dict[int, Passage] = {}
    last_in: dict[int, Passage] = {}
    for passage in sorted(passages):
        opposing, ahead = last_out.get(-passage.direction), last_in.get(passage.direction)
        if opposing and passage.enter < opposing.leave + margin:
            yield f"train {passage.train} enters less than {instance.margin} after the opposing {opposing.train} leaves"
        if ahead and min(passage.enter - ahead.enter, passage.leave - ahead.leave) < headway:
            yield f"train {passage.train} does not keep {instance.headway} behind {ahead.train}"
        last_in[passage.direction] = passage
        last_out[passage.direction] = max(passage, last_out.get(passage.direction, passage), key=lambda p: p.leave)


def check(instance: Instance, rows: list[Row]) -> Verdict:
    paths, runs, names = ways(instance), grouped(rows, "train"), [place.name for place in instance.places]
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
        way, run = paths[train.name], runs[train.name]
        broken += _timing_faults(train, run)
        for leg, (row, following) in enumerate(pairwise(run)):
            arrive, depart = exact(row.arrive), exact(row.depart)
            sections[min(way[leg], way[leg + 1])].append(Passage(depart, exact(following.arrive), way.step, train.name))
            if depart > arrive:
                stop, delay = map(exact, train.costs(leg))
                cost += stop + delay * (depart - arrive)
                waiting[row.place] += [(arrive, depart, train.name)] if leg > 0 else []
    for section, passages in sorted(sections.items()):
        broken += [f"{names[section]} to {names[section + 1]}: {rule}" for rule in _too_close(instance, passages)]
    for place in instance.places:
        for at, who in overfull(waiting[place.name], place.capacity):
            broken.append(f"{place.name}: over its capacity of {place.capacity} at {at}: trains {who}")
    return verdict(broken, cost)
