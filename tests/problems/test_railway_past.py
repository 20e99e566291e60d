"""Planning again: the past stays, a start's what-ifs hold, and little else changes."""

import json
import random
from pathlib import Path

import pytest

import jaxrail
from tests.marks import slow
from tests.problems.railways import checkers_past, dispatched, past, railway, row

ONE = {"1": "Aby 08:00, Bro 08:10 08:11, Cid 08:21 08:22, Dal 08:32"}
QUICK = {"population": 2, "generations": 2}


def news_at(rng, problem, now):
    """A delay that may be reported late, a closure that may begin with a train inside, or a train that is stuck."""
    instance = problem.instance
    call = rng.choice(instance.timetable)
    section = rng.choice(instance.sections)
    start = now + rng.choice([-3, 0, 2, 15])
    where = rng.choice([(section.start, section.end), (section.end,)])
    running = [way.train.name for way in problem.layout.ways if 0 < way.happened < len(way.places) - 3]
    choices = [
        {"delay": [(call.train, call.station, rng.randint(1, 25))]},
        {"close": [(*where, start, start + rng.randint(5, 40), *rng.choice([(), (1,)]))]},
        *([{"stuck": [(rng.choice(running), rng.randint(1, 20))]}] if running else []),
    ]
    return rng.choice(choices)


def a_morning(seed, plan):
    rng = random.Random(seed)
    problem = jaxrail.generate("railway", stations=6, trains=8, interval=20, seed=seed)
    now = 355
    result = plan(problem, now=now)
    for _ in range(5):
        now += rng.choice([3, 7.5, 20])
        later = plan(problem, start=result, now=now)
        assert past(later, now) == past(result, now)
        assert later.cost <= result.cost
        if later.cost == result.cost:
            assert later.schedule == result.schedule
        result = plan(problem, start=later, **news_at(rng, later.problem, now))
        yield result


@pytest.mark.parametrize("seed", range(25))
def test_a_later_now_changes_nothing_and_both_accounts_of_the_past_agree(seed):
    for result in a_morning(seed, dispatched):
        assert checkers_past(result.problem) == result.problem.facts.past.times


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 12))])
def test_the_same_holds_for_a_search_and_its_stored_results(seed, tmp_path):
    def searched(problem, **options):
        result = jaxrail.solve(problem, **options, **QUICK)
        result.save(tmp_path / "plan.json")
        stored = jaxrail.load_result(problem, tmp_path / "plan.json")
        assert stored.problem.to_dict() == result.problem.to_dict()
        assert stored.problem.check(stored.schedule).cost == result.cost
        return stored

    for result in a_morning(seed, searched):
        assert result.cost <= result.problem.judge(result.problem.usual_start()).cost


def test_a_delay_that_is_reported_late_moves_the_past_that_followed():
    line = railway(ONE | {"2": "Aby 08:12, Bro 08:22"})
    result = dispatched(line, start=dispatched(line, now="08:20"), now="08:25", delay="1,Aby,4")
    assert (row(result, "1", "Bro")["enter"], row(result, "2", "Aby")["leave"]) == (494, 494.5)
    assert result.cost == 3 * 4 + 2.5


def test_the_checker_holds_a_result_to_its_past():
    result = dispatched(railway(ONE, tracks=2, blocks=2), now="08:15")

    def broken(step, **change):
        schedule = [dict(each) for each in result.schedule]
        schedule[step] |= change
        schedule[step - 1]["leave"] = schedule[step]["enter"]
        return "\n".join(result.problem.check(schedule).broken)

    assert "it took track 1 of Bro, and not 2" in broken(3, track=2)
    assert "enters Aby-Bro/2 1 min after it did" in broken(2, enter=486)
    assert broken(6, track=2) == ""


@pytest.mark.parametrize(("now", "cost"), [("08:12", 0), ("08:15", 0), ("08:30", 0), ("08:05", 2 * 44)])
def test_a_train_inside_runs_clear_and_one_that_has_not_entered_waits(now, cost):
    assert dispatched(railway(ONE, blocks=3), now=now, close="Bro,Cid,08:15,08:55").cost == cost


def test_no_train_follows_into_a_closure_that_began_with_one_inside():
    line = railway(ONE | {"2": "Bro 08:16, Cid 08:26"}, blocks=3)
    result = jaxrail.solve(line, now="08:15", close="Bro,Cid,08:18,08:55", **QUICK)
    assert (row(result, "1", "Cid")["enter"], row(result, "2", "Bro")["leave"]) == (501, 535)
    assert not result.problem.check(dispatched(line).schedule).valid


@pytest.mark.parametrize(("now", "arrival"), [("08:10:30", 512 + 6.5), ("08:15", 512 + 7), ("07:58", 512 + 5)])
def test_a_stuck_train_stands_where_it_is(now, arrival):
    result = dispatched(railway(ONE, blocks=2), now=now, stuck="1,7")
    assert row(result, "1", "Dal")["enter"] == arrival
    assert dispatched(railway(ONE, blocks=2), start=result, now="08:30").schedule == result.schedule


@pytest.mark.parametrize(
    ("news", "cause"),
    [
        ({"stuck": "1,5"}, "give the time with --now"),
        ({"stuck": "1,5", "now": "09:00"}, "train 1 has ended by 09:00"),
        ({"stuck": "1,5", "now": "07:00"}, "does not start until 08:00"),
        ({"reopen": "Bro,Cid,08:30"}, "no closure holds there at 08:30"),
    ],
)
def test_news_that_cannot_be_is_refused(news, cause):
    with pytest.raises(jaxrail.InputError, match=cause):
        dispatched(railway(ONE), **news)


@pytest.mark.parametrize("is_filed", [False, True])
@pytest.mark.parametrize(("reopen", "now", "leaves"), [("08:30", "08:20", 510), ("08:30,2", "08:35", 515)])
def test_a_closure_can_end_early(is_filed, reopen, now, leaves):
    closures = [{"from": "Bro", "to": "Cid", "start": "08:08", "end": "09:30"}]
    line = railway(ONE, tracks=2, closures=closures if is_filed else [])
    first = dispatched(line, now="08:05", **{} if is_filed else {"close": "Bro,Cid,08:08,09:30"})
    result = dispatched(line, start=first, now=now, reopen=f"Cid,Bro,{reopen}")
    assert row(result, "1", "Bro")["leave"] == leaves
    assert row(result, "1", "Bro-Cid/1")["track"] == (2 if reopen.endswith(",2") else 1)
    assert line.as_stored(result.parameters, None).to_dict() == result.problem.to_dict()


def test_a_starts_what_ifs_hold_until_news_of_the_same_call_replace_them():
    line = railway(ONE)
    first = dispatched(line, now="07:50", delay="1,Bro,10")
    assert dispatched(line, start=first, now="07:55").cost == 20
    assert dispatched(line, start=first, delay="1,Cid,15").cost == 25
    assert dispatched(line, start=first, delay="1,Bro,4").cost == 8


def test_a_train_waits_at_a_station_and_not_on_the_line():
    result = dispatched(railway(ONE, blocks=3), close="Cid,08:15,08:40")
    assert row(result, "1", "Bro")["leave"] == 510
    assert "1 waits 19 min at Bro for the closure of Cid, from 08:11" in result.summary()


def test_a_wait_names_its_first_cause():
    trains = {"Slow": "Aby 08:00, Bro 08:10 08:11, Cid 08:21", "Next": "Aby 08:15, Bro 08:25"}
    result = dispatched(railway(trains, platforms=1), now="08:01", close="Bro,Cid,08:05,09:00")
    assert "Next waits 35 min 30 s at Aby for Slow (held by the closure of Bro-Cid)" in result.summary()


def test_the_summary_opens_with_the_incident_and_what_changed():
    line = railway(ONE)
    first = dispatched(line, now="07:50", delay="1,Bro,1.5")
    assert dispatched(line, start=first, close="Cid,Dal,08:20,08:47").summary().splitlines()[1:5] == [
        "incident: Cid-Dal is closed from 08:20 to 08:47",
        "incident: train 1 leaves Bro 1 min 30 s late, at 08:12:30 or later",
        "now: 07:50",
        "changed since the plan in force: new times for 1 train",
    ]
    assert "changed since the plan in force: nothing" in dispatched(line, start=first, now="08:15").summary()


def test_the_timetables_tracks_and_stops_count():
    data = railway(
        {"1": "Aby 08:00, Bro 08:10, Cid 08:20 08:22, Dal 08:30", "2": "Aby 07:59, Bro 08:09:50"}, 2
    ).to_dict()
    data["timetable"][1] |= {"track": 1, "stop": True}
    data["timetable"][2] |= {"track": 2, "stop": False}
    line = jaxrail.load(data)
    result = dispatched(line)
    assert [row(result, *call)["track"] for call in (("1", "Bro"), ("1", "Cid"), ("2", "Bro"))] == [1, 2, 2]
    assert dispatched(line, delay="1,Aby,3").cost == 2 * 3


def test_a_train_that_is_late_at_no_cost_is_listed():
    data = railway({"1": "Aby 08:00, Bro 08:20, Cid 08:40"}).to_dict()
    data["timetable"] = [call | {"run": 17} for call in data["timetable"]]
    result = dispatched(jaxrail.load(data), delay="1,Aby,6")
    assert result.cost == 0
    assert "1: 0 min late at its end, 6 min at most" in result.summary()


def test_a_free_track_is_no_gain_of_the_search():
    result = dispatched(railway(ONE, tracks=2), now="07:55", close="Aby,Bro,07:58,08:40,1")
    assert "first come, first served on any free track would cost 0; this plan costs the same" in result.summary()


@pytest.mark.parametrize("seed", range(20))
def test_first_come_first_served_never_locks_a_single_line(seed):
    data = jaxrail.generate("railway", stations=7, trains=14, interval=15, seed=seed).to_dict()
    problem = jaxrail.load(data)
    assert problem.judge(list(problem.layout.rows(problem.situation.first_come))).valid
    undisturbed = jaxrail.load(data | {"delays": []}).situation
    assert undisturbed.first_come == undisturbed.planned


@pytest.mark.parametrize("seed", range(3))
def test_no_track_change_of_a_search_can_be_taken_back(seed):
    trains = {}
    for start in range(0, 50, 10):
        trains[f"a{start}"] = f"Aby 08:{start:02}, Bro 08:{start + 6:02}"
        trains[f"b{start}"] = f"Aby 08:{start + 1:02}, Bro 08:{start + 7:02}"
        trains[f"c{start}"] = f"Bro 08:{start + 5:02}, Aby 08:{start + 12:02}"
    line = railway(trains, tracks=5, platforms=4)
    before = dispatched(line).schedule
    result = jaxrail.solve(line, close="Aby,Bro,08:30,08:36,1", seed=seed, **QUICK)
    assert result.cost == 0
    assert len([new for old, new in zip(before, result.schedule) if old != new]) == 1


def test_a_timetable_that_cannot_have_been_run_is_named():
    line = railway(
        {"1": "Aby 08:00, Bro 08:10 08:11, Cid 08:21", "2": "Cid 08:00, Bro 08:10 08:11, Aby 08:21"}, platforms=1
    )
    assert "cannot have been run until now: from 08:10" in jaxrail.solve(line, now="08:30").summary()


@pytest.mark.slow
def test_a_result_repeats_and_a_table_is_checked_against_its_start(cli):
    flags = "--generations", 3, "--quiet"
    cli("solve", "railway-demo", "--now", "08:20", "--delay", "103,Birch,15", "--out", "a.json", *flags)
    cli("solve", "railway-demo", "--now", "09:20", "--start", "a.json", "--out", "b.json", "--csv", "b.csv", *flags)
    stored = json.loads(Path("b.json").read_text())
    assert jaxrail.solve("railway-demo", start=stored["start"], **stored["parameters"]).schedule == stored["schedule"]
    assert cli("check", "railway-demo", "b.csv", "--now", "09:20", "--start", "a.json").status == 0
    assert "it did" in cli("check", "railway-demo", "b.csv", "--now", "09:20").out
