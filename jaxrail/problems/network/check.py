"""Checks DISPLIB's rules and objective, in plain Python. The order of the events counts."""

from collections import defaultdict
from collections.abc import Iterator

from jaxrail.problems.common.checking import Broken, Verdict, verdict
from jaxrail.problems.network.instance import Instance, Row, Term


def _event_faults(instance: Instance, row: Row, before: Row | None) -> Iterator[str]:
    train = instance.trains[row.train]
    operation = train[row.operation]
    if row.time < operation.start_lb:
        yield f"starts before its lower bound, {operation.start_lb}"
    if operation.start_ub is not None and row.time > operation.start_ub:
        yield f"starts after its upper bound, {operation.start_ub}"
    if before is None and row.operation != 0:
        yield "is the train's first event, but not its entry"
    if before and row.operation not in train[before.operation].successors:
        yield f"is not a successor of operation {before.operation}"
    if before and row.time - before.time < (least := train[before.operation].min_duration):
        yield f"starts before operation {before.operation} has lasted {least}"


def _broken(instance: Instance, rows: list[Row]) -> Iterator[str]:
    """Finds the broken rules.

    An event is set against one train that is in its way, so the work grows with the events.
    """
    last: dict[int, Row] = {}
    holders: dict[str, dict[int, None]] = defaultdict(dict)
    kept_until: dict[str, dict[int, int]] = defaultdict(dict)
    for number, row in enumerate(rows):
        event = f"event {number} (train {row.train}, operation {row.operation}, time {row.time})"
        before = last.get(row.train)
        if number and row.time < rows[number - 1].time:
            yield Broken(f"{event}: is earlier than the event before it", row.time)
        yield from (Broken(f"{event}: {rule}", row.time) for rule in _event_faults(instance, row, before))
        for usage in instance.trains[row.train][before.operation].resources if before else ():
            holders[usage.resource].pop(row.train, None)
            kept = kept_until[usage.resource]
            kept[row.train] = max(kept.get(row.train, 0), row.time + usage.release_time)
            # Of the two trains that keep it longest, one is not the train that takes it next.
            kept_until[usage.resource] = dict(sorted(kept.items(), key=lambda each: each[1])[-2:])
        for name in (usage.resource for usage in instance.trains[row.train][row.operation].resources):
            holder = next((train for train in reversed(holders[name]) if train != row.train), None)
            until, keeper = max(((t, n) for n, t in kept_until[name].items() if n != row.train), default=(row.time, 0))
            if holder is not None:
                yield Broken(f"{event}: takes {name} while train {holder} holds it", row.time, name)
            elif until > row.time:
                yield Broken(f"{event}: takes {name} before train {keeper} releases it, at {until}", row.time, name)
            holders[name][row.train] = None
        last[row.train] = row
    for number, train in enumerate(instance.trains):
        if number not in last or last[number].operation != len(train) - 1:
            yield f"train {number}: does not reach its exit"


def reached_terms(instance: Instance, rows: list[Row]) -> Iterator[tuple[Term, int]]:
    """Returns the objective's terms whose operation is used, with its start."""
    starts = {(row.train, row.operation): row.time for row in rows}
    return ((term, starts[key]) for term in instance.objective if (key := (term.train, term.operation)) in starts)


def check(instance: Instance, rows: list[Row]) -> Verdict:
    unknown_events = [
        f"event {number}: the instance has no operation {row.operation} of train {row.train}"
        for number, row in enumerate(rows)
        if not (0 <= row.train < len(instance.trains) and 0 <= row.operation < len(instance.trains[row.train]))
    ]
    if broken := unknown_events or list(_broken(instance, rows)):
        return verdict(broken)
    return verdict([], sum(term.cost(time) for term, time in reached_terms(instance, rows)))
