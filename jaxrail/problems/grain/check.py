"""The rules of a grain schedule, in plain Python."""

from collections import Counter

from jaxrail.core.exact import Exact, exact, plain
from jaxrail.problems.common.checking import Verdict, overfull, verdict
from jaxrail.problems.grain.instance import Instance, Row


def queueing(instance: Instance, rows: list[Row]) -> list[tuple[Exact, Exact]]:
    """Each trip's wait at its silo, and at the port."""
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
    broken = [f"silo {s.name}: {made[s.name]} trips, not {s.trips}" for s in instance.silos if made[s.name] != s.trips]
    loading: dict[str, list] = {name: [] for name in silos}
    unloading = []
    for row in sorted(rows, key=lambda row: (row.depart, row.unload)):
        silo, who = silos[row.silo], f"train {row.train}, trip to {row.silo} at {row.depart}"
        depart, load, unload = exact(row.depart), exact(row.load), exact(row.unload)
        at_silo, loaded = depart + exact(silo.out), load + exact(silo.load)
        if depart < ready[row.train]:
            broken.append(f"{who}: departs before it is ready, at {plain(ready[row.train])}")
        if load < at_silo:
            broken.append(f"{who}: loads at {row.load}, before it reaches the silo at {plain(at_silo)}")
        if unload < (at_port := loaded + exact(silo.back)):
            broken.append(f"{who}: unloads at {row.unload}, before it reaches the port at {plain(at_port)}")
        ready[row.train] = unload + exact(instance.unload)
        loading[row.silo].append((load, loaded, row.train))
        unloading.append((unload, ready[row.train], row.train))
    for name, stays in loading.items():
        broken += [f"silo {name}: loads trains {who} together at {at}" for at, who in overfull(stays, 1)]
    broken += [f"the port unloads trains {who} together at {at}" for at, who in overfull(unloading, 1)]
    return verdict(broken, max((end for _, end, _ in unloading), default=0))
