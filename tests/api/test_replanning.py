"""Schedules that no longer fit: as a start, in a comparison, and in a picture."""

import re
from pathlib import Path

import jax
import pytest

import jaxrail
from jaxrail.plotting import views
from tests.marks import slow

NAMES = "wang-1", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo", "railway-demo"
QUICK = {"method": "random", "population": 2, "generations": 1}


def a_schedule(problem):
    schedules = map(problem.decode, problem.sample(jax.random.key(0), 8))
    return next(schedule for schedule in schedules if schedule and problem.check(schedule).valid)


def edited(problem, schedule):
    """One time, by hand."""
    key = next(key for key in ("leave", "load", "depart", "time") if key in problem.columns)
    row = 0 if problem.kind == "yard" else len(schedule) // 2
    return [*schedule[:row], schedule[row] | {key: schedule[row][key] - 60}, *schedule[row + 1 :]]


@pytest.mark.parametrize("name", NAMES)
def test_a_hand_edit_is_drawn_and_repaired(name):
    problem = jaxrail.load(name)
    wrong = jaxrail.Result(problem=problem, status="feasible", schedule=edited(problem, a_schedule(problem)))
    ax = wrong.plot(views.off_screen())
    assert re.search(r"breaks \d+ rule", ax.get_title())
    assert any(
        mark.get_zorder() == 10 and (mark in ax.lines or mark.get_paths()) for mark in [*ax.lines, *ax.collections]
    )
    with pytest.warns(UserWarning, match=r"start: it breaks \d+ rule.* and was repaired: (changed|added|left out) "):
        result = jaxrail.solve(problem, start=wrong, **QUICK)
    assert result.cost <= result.start_cost == problem.check(result.start["schedule"]).cost


def without(data, train):
    lists = {key: items for key, items in data.items() if isinstance(items, list)}
    return data | {
        key: [x for x in items if train not in (x.values() if isinstance(x, dict) else x)]
        for key, items in lists.items()
    }


@pytest.mark.parametrize("name", ["wang-1", slow("yard-day"), "ore-line", "railway-demo"])
def test_a_train_more_or_fewer(name):
    whole = jaxrail.load(name)
    train = next(row["train"] for row in reversed(a_schedule(whole)))
    fewer = jaxrail.load(without(whole.to_dict(), train))
    results = []
    for old, new, change in ((whole, fewer, "left out"), (fewer, whole, "added")):
        with pytest.warns(UserWarning, match=f"was repaired: .*{change} {train}"):
            results.append(jaxrail.solve(new, start=a_schedule(old), **QUICK))
    for comparison in (jaxrail.compare(fewer, *results), jaxrail.compare(fewer, *results, problem_b=whole)):
        assert (comparison.a.cost, comparison.b.cost) == (results[0].cost, results[1].cost)
        assert comparison.summary().startswith("two instances")


def test_a_schedule_of_other_trains_is_refused():
    rows = [row | {"train": f"other {row['train']}"} for row in a_schedule(jaxrail.load("wang-1"))]
    with pytest.raises(jaxrail.InputError, match="has none of its trains"):
        jaxrail.solve("wang-1", start=rows, **QUICK)


def test_a_conflict_has_its_clock_time_its_size_and_its_picture(cli):
    trains = [
        {"name": "P1", "from": "A", "to": "B", "depart": "08:00"},
        {"name": "P2", "from": "B", "to": "A", "depart": "08:05"},
    ]
    trains = [train | {"run": [12], "stop_cost": 5, "delay_cost": 3} for train in trains]
    header = {"format": 1, "problem": "dispatch", "margin": 2, "headway": 5}
    jaxrail.save(header | {"places": [{"name": "A"}, {"name": "B"}], "trains": trains}, "line.json")
    Path("plan.csv").write_text(
        "train,place,arrive,depart\nP1,A,8:00,8:00\nP1,B,8:12,8:12\nP2,B,8:05,8:05\nP2,A,8:17,8:17\n"
    )
    status, out, _ = cli("plot", "line.json", "plan.csv", "--out", "plan.png")
    assert (status, Path("plan.png").exists()) == (1, True)
    assert out.endswith("9 min too soon (at 08:05)\n")


def crossing(*latest):
    def train(bound):
        on_it = {"start_ub": bound, "min_duration": 60, "resources": [{"resource": "bridge"}], "successors": [2]}
        return [{"start_ub": 0, "successors": [1]}, on_it, {"successors": []}]

    return {"trains": list(map(train, latest)), "objective": []}


def test_no_solution_gives_a_reason_or_else_the_best_attempt():
    assert "trains 0 and 1 cannot both have bridge" in jaxrail.solve(crossing(0, 10), **QUICK).summary()
    any_two_fit = jaxrail.solve(crossing(70, 70, 70), **QUICK)
    assert (any_two_fit.status, any_two_fit.reasons) == ("no-solution", [])
    assert re.search("found none.*\nthe best attempt broke: .*takes bridge while", any_two_fit.summary())
