"""Checks the rules of a grain schedule, in plain Python."""

from collections import Counter

from jaxrail.core.exact import Exact, exact, plain
from jaxrail.problems.common.checking import Broken, Verdict, overfull, verdict
from jaxrail.problems.grain.instance import Instance, Row


def queueing(instance: Instance, rows: list[Row]) -> list[tuple[Exact, Exact]]:
    """Returns each trip's wait at its silo, and at the port."""
    silos = {silo.name: (exact(silo.out), exact(silo.load) + exact(silo.back)) for silo in instance.silos}
    return [
        (exact(row.load) - exact(row.depart) - out, exact(row.unload) - exact(row.load) - back)
        for row in rows
        for out, back in [silos[row.silo]]
    ]


def check(instance: Instance, rows: list[Row]) -> Verdict:
    silos = {silo.name: silo for silo in instance.silos}
    ready = {train.name: exact(train.available) for train in instance.trains}
    broken = [f"the instance has no train {row.train}" for row in rows if row.train not in ready]
    broken += [f"the instance has no silo {row.silo}" for row in rows if row.silo not in silos]
    if broken:
        return verdict(broken)

    made = Counter(row.silo for row in rows)
    wrong = (silo for silo in instance.silos if made[silo.name] != silo.trips)
    broken = [Broken(f"silo {silo.name}: {made[silo.name]} trips, not {silo.trips}") for silo in wrong]
    loading: dict[str, list] = {name: [] for name in silos}
    unloading = []
    for row in sorted(rows, key=lambda row: (row.depart, row.unload)):
        silo = silos[row.silo]
        who = f"train {row.train}, trip to {row.silo} at {row.depart}"
        depart = exact(row.depart)
        load = exact(row.load)
        unload = exact(row.unload)
        at_silo = depart + exact(silo.out)
        loaded = load + exact(silo.load)
        if depart < ready[row.train]:
            broken.append(Broken(f"{who}: departs before it is ready, at {plain(ready[row.train])}", depart, "port"))
        if load < at_silo:
            rule = f"{who}: loads at {row.load}, before it reaches the silo at {plain(at_silo)}"
            broken.append(Broken(rule, load, row.silo))
        if unload < (at_port := loaded + exact(silo.back)):
            rule = f"{who}: unloads at {row.unload}, before it reaches the port at {plain(at_port)}"
            broken.append(Broken(rule, unload, "port"))
        ready[row.train] = unload + exact(instance.unload)
        loading[row.silo].append((load, loaded, row.train))
        unloading.append((unload, ready[row.train], row.train))
    for name, stays in loading.items():
        for at, who, lasts in overfull(stays, 1):
            broken.append(Broken(f"silo {name}: loads trains {who} together at {at}, for {lasts}", at, name))
    for at, who, lasts in overfull(unloading, 1):
        broken.append(Broken(f"the port unloads trains {who} together at {at}, for {lasts}", at, "port"))
    return verdict(broken, max((end for _, end, _ in unloading), default=0))
