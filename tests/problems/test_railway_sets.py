"""Turns, connections, couplings, cancellations and short turns: worked examples, and the checker on random days."""

import random
from collections import Counter

import pytest

import jaxrail
from tests.problems.railways import checkers_past, dispatched, railway, row

SHUTTLE = {"1": "Alder 06:00, Birch 06:10 06:11, Cedar 06:20", "2": "Cedar 06:30, Birch 06:40 06:41, Alder 06:50"}
TURN = {"from": "1", "to": "2", "minutes": 8}
CROSSING = {
    "1": "Alder 06:00, Birch 06:10 06:11, Cedar 06:20 06:21, Elm 06:30",
    "2": "Elm 06:00, Cedar 06:10 06:11, Birch 06:20 06:21, Alder 06:30",
}


def with_stations(problem, **fields):
    tables = problem.to_dict()
    return jaxrail.load(tables | {"stations": [station | fields for station in tables["stations"]]})


def shifted(schedule, train, by):
    return [r | {"enter": r["enter"] + by, "leave": r["leave"] + by} if r["train"] == train else r for r in schedule]


def chosen(problem, start=None, **news):
    """The plan of the best cancellations and short turns, without a search."""
    problem = problem.following(start and start.problem, start and start.schedule, news)
    return dispatched(problem.choices()[0][0] if problem.has_choices else problem)


@pytest.mark.parametrize("sidings", [False, True])
def test_a_late_set_makes_its_next_train_late(sidings):
    problem = with_stations(railway(SHUTTLE, turns=[TURN]), sidings=sidings)
    assert dispatched(problem).cost == 0
    late = dispatched(problem, delay="1,Birch,12")
    assert (late.cost, row(late, "2", "Cedar")["leave"]) == (12 + 10 + 10, 400)
    without = dispatched(railway(SHUTTLE, tracks=2), delay="1,Birch,12")
    assert "set" in " ".join(late.problem.check(without.schedule).broken)


@pytest.mark.parametrize(("sidings", "cost"), [(False, 20.5), (True, 0)])
def test_a_set_holds_its_track_unless_the_station_has_sidings(sidings, cost):
    ways = {"1": "Alder 06:00, Birch 06:10", "2": "Birch 06:40, Alder 06:50", "3": "Cedar 06:10, Birch 06:20"}
    problem = railway(ways, platforms=1, turns=[TURN], trains=[{"name": "1", "pinned": True}])
    assert dispatched(with_stations(problem, sidings=sidings)).cost == cost


@pytest.mark.parametrize(("price", "cost"), [(3, 10 + 3), (30, 10 + 5)])
def test_a_connection_is_kept_where_that_is_cheaper(price, cost):
    ways = {"1": "Alder 06:00, Birch 06:10", "2": "Birch 06:18, Cedar 06:30"}
    connection = {"from": "1", "to": "2", "station": "Birch", "minutes": 3, "cost": price}
    result = jaxrail.solve(railway(ways, connections=[connection]), delay="1,Alder,10", generations=2)
    assert result.cost == cost
    assert ("1 to 2 at Birch, by 5 min" in result.summary()) == (price == 3)


def test_coupled_portions_share_their_track_and_their_delay():
    ways = {"1": "Alder 06:00, Birch 06:10 06:14, Cedar 06:25", "2": "Alder 06:00, Birch 06:10 06:12, Elm 06:20"}
    problem = railway(ways, couplings=[{"train": "2", "with": "1"}])
    assert dispatched(problem).cost == 0
    late = dispatched(problem, delay="2,Alder,5")
    assert row(late, "1", "Alder-Birch/1") | {"train": "2"} == row(late, "2", "Alder-Birch/1")
    assert late.cost == 20
    assert problem.check(shifted(dispatched(problem).schedule, "2", 30)).broken


def test_a_cancelled_train_has_no_rows_and_costs_its_stops():
    result = dispatched(railway(SHUTTLE, cancel_cost=10), cancel="1")
    assert (result.cost, {r["train"] for r in result.schedule}) == (30, {"2"})
    assert railway(SHUTTLE).check(result.schedule).broken


def test_no_set_appears():
    problem = railway(SHUTTLE | {"3": "Alder 08:00, Birch 08:10"}, turns=[TURN], cancel_cost=10)
    result = dispatched(problem, cancel="1")
    assert (result.cost, {r["train"] for r in result.schedule}) == (60, {"3"})
    without_its_set = [r for r in dispatched(problem).schedule if r["train"] != "1"]
    assert "set" in " ".join(result.problem.check(without_its_set).broken)


def test_trains_turn_short_on_both_sides_of_a_blockade():
    problem = with_stations(railway(CROSSING, tracks=2), can_turn=True)
    close = "Birch,Cedar,06:00,09:00"
    ordered = dispatched(problem, close=close, turn=["1,Birch,2", "2,Cedar,1"])
    assert ordered.cost == 0
    assert not [r for r in ordered.schedule if r["place"].startswith("Birch-Cedar")]
    assert row(ordered, "1", "Birch")["track"] == row(ordered, "2", "Birch")["track"]
    found = jaxrail.solve(problem, close=close, allow="turn", generations=1)
    assert (found.cost, dispatched(problem, close=close).cost > 600) == (0, True)
    assert "1 ends at Birch at 06:10, and its set leaves as 2 at 06:21" in found.summary()
    assert problem.with_settings({"close": close}).check(found.schedule).broken


@pytest.mark.parametrize(
    ("more", "news", "message"),
    [
        ({"turns": [TURN | {"from": "2", "to": "1"}]}, {}, "before its set has arrived"),
        ({"turns": [TURN | {"to": "9"}]}, {}, r"turns\[0\].*9"),
        ({"couplings": [{"train": "1", "with": "2"}]}, {}, "same times in no section"),
        ({}, {"turn": "1,Birch,2"}, "Birch cannot turn trains"),
        ({}, {"cancel": "7"}, "7"),
        ({}, {"cancel": ["1", "2"]}, "no train would be left"),
        ({}, {"allow": "fly"}, "fly"),
    ],
)
def test_what_cannot_be_is_refused(more, news, message):
    with pytest.raises(jaxrail.InputError, match=message):
        dispatched(railway(SHUTTLE, **more), **news)


def sets_at_the_end(problem, schedule):
    """Moves each set with the rows alone. No train may leave a station that has none."""
    instance = problem.instance
    stations = {station.name for station in instance.stations}
    first = {call.train: call.station for call in reversed(instance.timetable)}
    stock = Counter(station for train, station in first.items() if all(t.destination != train for t in instance.turns))
    moves = []
    for before, own, after in zip([None, *schedule], schedule, [*schedule[1:], None]):
        for other, time, change in ((before, own["leave"], -1), (after, own["enter"], 1)):
            is_an_end = other is None or other["train"] != own["train"] or other["place"] in stations
            moves += [(time, -change, own["place"])] if own["place"] in stations and is_an_end else []
    for _, taken, station in sorted(moves):
        stock[station] -= taken
        assert stock[station] >= 0
    return stock.total()


@pytest.mark.parametrize("seed", range(24))
def test_a_random_morning_keeps_its_sets_and_its_past(seed):
    rng = random.Random(seed)
    problem = jaxrail.generate("railway", stations=5, trains=10, turnaround=5, connections=3, seed=seed)
    problem = with_stations(problem, sidings=True) if seed % 3 == 0 else problem
    problem = with_stations(problem, sidings=False, tracks=4) if seed % 3 == 1 else problem
    sets = 10 - len(problem.instance.turns)
    plan = dispatched(problem)
    now = 360
    for _ in range(3):
        now += rng.randrange(5, 40)
        section = rng.randrange(1, 5)
        begins = now + rng.randrange(0, 20)
        close = [(f"S{section}", f"S{section + 1}", begins, begins + rng.randrange(20, 150))]
        later = chosen(problem, plan, now=now, close=close, allow=rng.choice(["turn", "cancel", "cancel,turn"]))
        assert sets_at_the_end(problem, list(later.schedule)) == sets
        assert checkers_past(later.problem) == later.problem.facts.past.times
        entered = [
            {(r["train"], r["place"], r["enter"]) for r in each.schedule if r["enter"] < now} for each in (plan, later)
        ]
        assert {each for each in entered[0] if "/" in each[1]} == {each for each in entered[1] if "/" in each[1]}
        plan = later
    assert chosen(problem, plan, now=now + 20).cost <= plan.cost
