"""The railway: its checker, its translation, its what-ifs and its files."""

import json
import random
from pathlib import Path

import jax
import pytest

import jaxrail
from tests.compilations import compilations
from tests.io import feeds

TRAINS = {"101": ("Alder", 490, "Birch", 499), "102": ("Birch", 500, "Alder", 509)}
LINE = {
    "format": 1,
    "problem": "railway",
    "stations": [{"name": "Alder"}, {"name": "Birch"}],
    "sections": [{"from": "Alder", "to": "Birch", "blocks": 2}],
    "trains": [{"name": "101", "weight": 2}],
    "timetable": [
        call
        for name, (a, depart, b, arrive) in TRAINS.items()
        for call in (
            {"train": name, "station": a, "depart": depart, "run": 8},
            {"train": name, "station": b, "arrive": arrive},
        )
    ],
}
QUICK = {"population": 2, "generations": 2}


def rows(train, track, *times):
    places = ["Alder", "Alder-Birch/1", "Alder-Birch/2", "Birch"][:: 1 if train == "101" else -1]
    return [
        {"train": train, "place": place, "track": 1 if "/" in place else track, "enter": enter, "leave": leave}
        for place, enter, leave in zip(places, times, times[1:])
    ]


FIRST = rows("101", 1, 490, 490, 494, 499, 499)
SECOND = rows("102", 2, 500, 500, 504, 509, 509)


@pytest.mark.parametrize(
    ("changes", "schedule", "found"),
    [
        ({}, FIRST + SECOND, 0),
        ({}, rows("101", 1, 490, 490, 494, 499.5, 499.5) + rows("102", 2, 500, 502, 506, 510, 510), 2 * 0.5 + 1),
        ({}, rows("101", 1, 490, 490, 494, 499.75, 499.75) + SECOND, "overlap by 0.25 min (at 08:20)"),
        ({}, rows("101", 1, 489, 489, 494, 499, 499) + SECOND, "departs from Alder 1 min before it may (at 08:09)"),
        ({}, rows("101", 1, 490, 490, 493, 499, 499) + SECOND, "passes Alder-Birch/1 1 min too fast"),
        ({}, rows("101", 3, 490, 490, 494, 499, 499) + SECOND, "Alder has no track 3"),
        ({}, FIRST[1:] + SECOND, "its rows are not the stations and blocks"),
        (
            {"sections": [LINE["sections"][0] | {"tracks": 2}]},
            FIRST + SECOND,
            "track 1 of Alder-Birch runs the other way",
        ),
        ({"sections": [LINE["sections"][0] | {"tracks": 2, "reversible": True}]}, FIRST + SECOND, 0),
        ({"closures": [{"station": "Birch", "track": 1, "start": 499.5, "end": 600}]}, FIRST + SECOND, 0),
        ({"closures": [{"station": "Birch", "start": 499.5, "end": 600}]}, FIRST + SECOND, "a closure and train 102"),
        ({"delays": [{"train": "102", "station": "Birch", "depart": 503}]}, FIRST + SECOND, "3 min before it may"),
        ({"now": 495}, rows("101", 1, 490, 491, 495, 499, 499) + SECOND, "1 min after it did"),
        ({"now": 498.5}, rows("101", 1, 490, 490, 494, 498, 499) + SECOND, "0.5 min before now"),
        (
            {"trains": [{"name": "102", "pinned": True}]},
            FIRST + rows("102", 2, 500, 500, 504, 508, 509),
            "its pinned time",
        ),
    ],
)
def test_the_checker_on_schedules_worked_out_by_hand(changes, schedule, found):
    verdict = jaxrail.load(LINE | changes).check(schedule)
    assert found in verdict.broken[0] if isinstance(found, str) else verdict.cost == found


def disturbed(seed):
    rng = random.Random(seed)
    data = jaxrail.generate("railway", stations=4, trains=6, seed=seed).to_dict()
    start = rng.randint(400, 440)
    section = rng.choice(data["sections"])
    where = rng.choice([{"station": section["to"], "track": 1}, {"from": section["from"], "to": section["to"]}])
    trains = [{"name": "102", "weight": rng.choice([0.5, 3])}, {"name": "101", "pinned": seed % 3 == 0}]
    closures = [where | {"start": start + 20 * (seed % 3 == 0), "end": start + 45.25}]
    return jaxrail.load(data | {"trains": trains, "closures": closures} | ({"now": 372} if seed % 2 else {}))


@pytest.mark.parametrize("seed", range(6))
def test_the_checker_confirms_what_the_network_decodes_and_the_reverse(seed, tmp_path):
    problem = disturbed(seed)
    jaxrail.save(problem, tmp_path / "displib.json", displib=True)
    network = jaxrail.load(tmp_path / "displib.json")
    valid = 0
    for genome in problem.sample(jax.random.key(seed), 8):
        if (found := network.check(events := network.decode(genome))).valid:
            valid += 1
            plain = problem.layout.rows(problem.translation.plan_of(network.rows(events)))
            assert problem.judge(list(plain)).cost == pytest.approx(found.cost / problem.translation.scale)
            tidied = problem.check(problem.decode(genome))
            assert tidied.valid
            assert problem.lower_bound <= tidied.cost <= found.cost / problem.translation.scale + 1e-9
    assert valid
    if problem.situation.order_kept:
        cost = problem.judge(list(problem.layout.rows(problem.situation.order_kept))).cost
        assert (
            network.judge(problem.translation.events_of(problem.situation.order_kept)).cost
            == cost * problem.translation.scale
        )


@pytest.mark.parametrize("seed", range(5))
def test_an_undisturbed_timetable_stays_as_it_is(seed):
    problem = jaxrail.load(jaxrail.generate("railway", seed=seed).to_dict() | {"delays": []})
    assert problem.situation.order_kept == problem.situation.planned
    assert problem.judge(problem.usual_start()).cost == 0


@pytest.mark.slow
def test_what_ifs_share_a_program_and_are_told_in_a_dispatchers_terms(cli):
    assert jaxrail.solve(LINE, **QUICK).status == "optimal"
    with compilations() as compiled:
        late = jaxrail.solve(LINE, delay=("101", "Alder", 9), now="08:00", **QUICK)
        closed = jaxrail.solve(LINE, close="Alder,Birch,08:00,08:11", pin="102", **QUICK)
    assert not compiled
    # 101 arrives 8 late, and 102 leaves half a minute after that.
    assert (late.cost, closed.cost) == (2 * 8 + 6.5, 0)
    assert "102 waits 7 min 30 s at Birch for 101, from 08:20" in late.summary()
    assert "101 waits 1 min at Alder for the closure" in closed.summary()
    jaxrail.save(LINE, "line.json")
    late.save("late.json")
    closed.save("closed.json")
    assert "cost: 22.5" in cli("check", "line.json", "late.json").out
    assert cli("check", "line.json", "late.json", "--delay", "101,Alder,10").status == 1
    assert "delay 101,Alder,9" in cli("compare", "line.json", "closed.json", "late.json").out
    late.save_displib("solution.json")
    cli("convert", "line.json", "displib.json", "--displib", "--now", "08:00", "--delay", "101,Alder,9")
    assert "cost: 1350" in cli("check", "displib.json", "solution.json").out


def test_the_search_changes_the_order_where_that_pays():
    result = jaxrail.solve(LINE, delay="101,Alder,30", **QUICK)
    assert result.cost == 2 * 29
    assert "first served on any free track would cost 58; this plan costs the same" in result.summary()
    assert result.problem.layout.cost(result.problem.situation.order_kept.times) == 85.5 * 60


def test_fixed_times_that_cannot_go_together_are_named():
    result = jaxrail.solve(LINE, pin="all", close="Alder,Birch,08:12,08:40")
    assert result.status == "no-solution"
    assert "Alder-Birch/1 has 1 track for train 101 and the closure of track 1 at 08:12" in result.summary()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--delay", "101,Brich,5"], "did you mean 'Birch'?"),
        (["--delay", "101"], "expected TRAIN,STATION,MINUTES"),
        (["--close", "Alder,Cedar,09:00,08:00"], "no section joins Alder and Cedar"),
        (["--close", "Alder,09:00,08:00"], "it must start before it ends"),
        (["--now", "soon"], "now: expected a time like 08:20"),
        (["--pin", "99"], "pin: unknown train '99'"),
    ],
)
def test_a_bad_what_if_is_named(flags, cause, cli):
    status, _, err = cli("solve", "railway-demo", *flags)
    assert status == 2
    assert cause in err


@pytest.mark.parametrize("path", ["line.xlsx", "line", "line.json"])
@pytest.mark.parametrize("clock", [{}, {"clock": "00:00"}, {"clock": "2026-03-02 00:00"}])
def test_every_format_holds_all_of_it(path, clock, tmp_path):
    closures = [
        {"station": "Birch", "start": 600, "end": 610.5},
        {"from": "Alder", "to": "Birch", "start": 1, "end": 2},
    ]
    problem = jaxrail.load(LINE | clock | {"name": "line", "now": 485.25, "closures": closures})
    jaxrail.save(problem, tmp_path / path)
    assert jaxrail.load(tmp_path / path).to_dict() == problem.to_dict()


def test_json_takes_clock_times():
    typed = json.loads(json.dumps(LINE).replace("490", '"08:10"').replace("509", '"8:29:00"')) | {"now": "08:05"}
    assert jaxrail.load(typed).to_dict() == jaxrail.load(LINE | {"now": 485, "clock": "00:00"}).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("101,Birch", "101,Brich", "line 3: unknown station 'Brich'"),
        ("101,Birch", "101,Alder", "line 3: train 101 runs from Alder to Alder, and no section joins them"),
        ("08:29", "08:02", "line 5: train 102 arrives at Alder at 08:02, before it has left Birch, at 08:20"),
    ],
)
def test_a_bad_row_gets_its_file_line_and_cause(old, new, cause, cli):
    jaxrail.save(LINE | {"clock": "00:00"}, "line")
    table = Path("line/timetable.csv")
    table.write_text(table.read_text("utf-8").replace(old, new), "utf-8")
    assert cli("solve", "line").err.startswith(f"jaxrail: error: line: timetable.csv: {cause}")


def test_a_feed_gives_the_fewest_tracks_and_blocks_on_which_its_day_runs(tmp_path):
    runs = (
        "A 08:00, B 08:10-08:11, C 08:20",
        "A 08:06, B 08:16, C 08:32",
        "C 08:05, B 08:14, A 08:40",
        "A 09:00, C 09:10",
    )
    problem = jaxrail.load_gtfs(feeds.write(tmp_path / "feed.zip", **feeds.trips(*runs)), railway=True)
    assert [(s.tracks, s.blocks, s.inferred) for s in problem.instance.sections] == [(2, 2, True)] * 2
    assert [call.station for call in problem.instance.timetable if call.train == "t3"] == ["Alder", "Birch", "Cedar"]
    assert problem.judge(problem.usual_start()).cost == 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), [("railway-1-10", 70), ("railway-3-14", 464)])
def test_proved_optima(name, optimum, data):
    problem = jaxrail.load(data(f"railway/{name}.json"))
    assert problem.check(jaxrail.load_result(problem, data(f"railway/{name}.result.json")).schedule).cost == optimum
    assert jaxrail.solve(problem, population=2).cost == optimum


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["caltrain-2017", "bart-2018"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_day_runs_as_planned(feed, data):
    problem = jaxrail.load_gtfs(data(f"gtfs/{feed}.zip"), railway=True)
    assert problem.judge(problem.usual_start()).cost == 0
