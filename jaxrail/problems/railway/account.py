"""Describes a railway's incident and its new plan in words."""

from collections import Counter
from collections.abc import Iterator

from jaxrail.core.clock_text import lasting
from jaxrail.problems.railway.changes import Table, time_table, track_table
from jaxrail.problems.railway.circulation import Circulation
from jaxrail.problems.railway.instance import (
    Call,
    Closure,
    Delay,
    Instance,
    calls_by_train,
    closed_place,
    delayed_arrival,
    delayed_call,
    seconds,
)
from jaxrail.problems.railway.situation import Facts, Situation, View

MOST_LISTED = 10  # lines of each kind in a summary
_LINES = {
    "Short turns": "{train} ends at {turns at} at {arrives}, and its set leaves as {becomes} at {departs}",
    "Cancellations": "{train} does not run from {from} to {to}",
    "Other sets": "{train} takes the set of {set of} at {at}",
    "Missed connections": "{from} to {to} at {station}, by {missed by}",
    "New times": "{train}: {is} in place of {was} at {first at}",
    "Track changes": "{train} takes track {to track} in place of {from track} at {changes at}, at {time}",
    "Delays": "{train}: {late at its end} late at its end, {at most} at most",
    "Waits": "{train} waits {wait} at {waits at} for {for}, from {from}",
}


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _delay(instance: Instance, delay: Delay, calls: list[Call]) -> str:
    number = delayed_call(calls, delay)
    time = seconds(delay.depart)
    if delay.block:
        between = f"between {delay.station} and {calls[number + 1].station}"
        return f"train {delay.train} is stuck {between}, and leaves its block at {instance.at(time)} or later"
    if (arrives := delayed_arrival(calls, delay)) is not None:
        late = max(seconds(arrives) - seconds(calls[number].arrival), 0)
        return f"train {delay.train} reaches {delay.station} {lasting(late)} late"
    late = time - seconds(calls[number].departure)
    return f"train {delay.train} leaves {delay.station} {lasting(late)} late, at {instance.at(time)} or later"


def _closure(instance: Instance, closure: Closure) -> str:
    place = closed_place(instance, closure).name
    what = f"track {closure.track} of {place}" if closure.track else place
    return f"{what} is closed from {instance.at(seconds(closure.start))} to {instance.at(seconds(closure.end))}"


def incident(instance: Instance) -> Iterator[str]:
    trains = calls_by_train(instance)
    # The latest come last, and are the news.
    facts = [_closure(instance, closure) for closure in instance.closures[-MOST_LISTED:]]
    facts += [_delay(instance, delay, trains[delay.train]) for delay in instance.delays[-MOST_LISTED:]]
    if unlisted := len(instance.closures) + len(instance.delays) - len(facts):
        facts.append(f"{unlisted:,} earlier delays and closures are not listed")
    facts += [f"train {each.train} is cancelled" for each in instance.cancellations[-MOST_LISTED:]]
    turns = instance.short_turns[-MOST_LISTED:]
    facts += [f"train {each.origin} turns at {each.station} into train {each.destination}" for each in turns]
    yield from (f"incident: {fact}" for fact in facts)
    if instance.now is not None:
        yield f"now: {instance.at(seconds(instance.now))}"


def what_changed(facts: Facts, view: View) -> str:
    is_timetable = not facts.instance.plan or facts.running.in_force == facts.planned
    parts = []
    if other_ways := {part.train for part in set(view.layout.circulation.parts) ^ set(facts.running.circulation.parts)}:
        parts.append(f"other cancellations or short turns for {_counted(len(other_ways), 'train')}")
    if retimed := len({row["train"] for row in time_table(*view)}):
        parts.append(f"new times for {_counted(retimed, 'train')}")
    if rerouted := len({row["train"] for row in track_table(*view)}):
        parts.append(f"other tracks for {_counted(rerouted, 'train')}")
    since = "the plan in force (the timetable)" if is_timetable else "the plan in force"
    return f"changed since {since}: {', and '.join(parts) or 'nothing'}"


def _sets_at(facts: Facts, circulation: Circulation) -> tuple[Counter[str], Counter[str]]:
    """Counts the sets at each station at the start of the day, and at its end."""
    sets = facts.sets
    taken = {each.taker.train for each in facts.as_planned.handovers}
    first = Counter(sets.station(train, 0) for train in sets.trains.ways if train not in taken)
    last = Counter(first)
    last.subtract(sets.station(part.train, part.first) for part in circulation.parts)
    last.update(sets.station(part.train, part.last) for part in circulation.parts)
    return first, last


def sets(facts: Facts, circulation: Circulation) -> Iterator[str]:
    first, last = _sets_at(facts, circulation)
    planned = _sets_at(facts, facts.as_planned)[1]
    moved = [
        f"{last[name]} at {name} in place of {planned[name]}" for name in last | planned if last[name] != planned[name]
    ]
    ending = f"the day ends with {', '.join(moved)}" if moved else "each station ends the day with as many as planned"
    yield f"sets: {first.total()}, and no train needs another; {ending}"


def _figure(weighted_seconds: float) -> str:
    return f"{round(weighted_seconds / 60, 2):,.10g}"


def gain(situation: Situation, planned_cost: float) -> str:
    """Sets a plan's cost against first come, first served. Where keeping the order is cheaper than that, it counts."""
    usual = situation.without_a_search
    if usual is None:
        return "without a search: no plan, neither in the order in force nor first come, first served"
    cost = situation.layout.cost(usual.times)
    saved = round(cost - planned_cost, 6)
    if cost == situation.least_cost and usual is situation.order_kept:
        rule = "keeping the order and tracks"
    elif situation.first_come and situation.layout.cost(situation.first_come.times) == cost:
        rule = "first come, first served on any free track"
    else:
        rule = "keeping the order and tracks, which does better than first come, first served,"
    if saved > 0:
        outcome = f"this plan saves {_figure(saved)} ({saved / cost:.0%})"
    else:
        outcome = f"this plan costs {_figure(-saved)} more" if saved else "this plan costs the same"
    return f"without a search: {rule} would cost {_figure(cost)}; {outcome}"


def listed(heading: str, table: Table) -> Iterator[str]:
    """Yields a table's first rows, or the longest waits, in the table's own order."""
    yield f"{heading.lower()}: {len(table) or 'none'}"
    longest = sorted(table, key=lambda row: -row["wait"].value if "wait" in row else 0)[:MOST_LISTED]
    for row in table:
        if row in longest:
            yield "  " + _LINES[heading].format_map(row).replace(" at outside ", " outside ")
    if len(table) > MOST_LISTED:
        yield f"  and {len(table) - MOST_LISTED} more, which a report lists"
