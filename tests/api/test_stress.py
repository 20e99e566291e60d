"""`stress` against a simulator that knows only the schedule table."""

import importlib
import json
import zlib
from collections import Counter
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np
import pytest

import jaxrail
from jaxrail.core.random import CounterRng, seed_key
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway import stress

DAYS = 20


def one_day(problem, rows, extra):
    """Raises each time until no rule is broken. Gives the times by train and event, and the waits by pair of trains."""
    runs = grouped(rows, "train")
    least = {way.train.name: way.least for way in problem.layout.ways}
    floor = {
        (t, n): round(60 * x) for t, run in runs.items() for n, x in enumerate([run[0].enter, *(r.leave for r in run)])
    }
    steps = sorted((r.place, r.track, r.enter, train, n) for train, run in runs.items() for n, r in enumerate(run))
    ahead = {b[3:]: (a[3], a[4] + 1) for a, b in pairwise(steps) if a[:2] == b[:2]}
    times = dict(floor)
    before = None
    while times != before:
        before = dict(times)
        waits = Counter()
        for train, n in floor:
            ready = max(floor[train, n], times[train, n - 1] + least[train][n - 1] if n else 0) + extra.get(
                (train, n), 0
            )
            other = ahead.get((train, n))
            times[train, n] = max(ready, times[other] + 30) if other else ready
            waits[other and other[0], train] += times[train, n] - ready
    return times, waits


@pytest.mark.parametrize("distribution", stress.DISTRIBUTIONS)
def test_it_agrees_with_a_plain_simulator(distribution):
    problem = jaxrail.generate("railway", stations=4, trains=6, interval=20, seed=3)
    rows = list(problem.layout.rows(problem.situation.order_kept))
    names = [way.train.name for way in problem.layout.ways]
    calls = grouped(problem.instance.timetable, "train")
    stations = {s.name for s in problem.instance.stations}
    stops = {t: [n for n, row in enumerate(run) if row.place in stations] for t, run in grouped(rows, "train").items()}
    legs = [
        (zlib.crc32(f"{train} {a.station} {60 * a.depart}".encode()) >> 2, train, row, b.arrive - a.depart)
        for train in names
        for row, (a, b) in zip(stops[train], pairwise(calls[train]))
    ]
    rngs = CounterRng.from_key(seed_key(5), np.arange(DAYS))
    delays = stress.Delays(np.float32(0.4), np.float32(180))
    drawn = {
        (train, row + 1): stress.draw_leg(rngs, np.int32(name), np.int32(60 * running), delays, distribution).tolist()
        for name, train, row, running in legs
    }
    late = {name: [] for name in names}
    waits = Counter()
    for day in range(DAYS):
        times, own = one_day(problem, rows, {(t, n + 1): drawn[t, n + 1][day] for t in names for n in stops[t][:-1]})
        waits += own
        for train in names:
            late[train] += [max(times[train, n] - 60 * c.arrive, 0) for n, c in zip(stops[train], calls[train])][1:]
    found = jaxrail.stress(problem, days=DAYS, share=0.4, mean=3, distribution=distribution, seed=5)
    for row in found.trains:
        own = late.pop(row["train"])
        expected = [100 * fmean(x <= 180 for x in own), 100 * fmean(x <= 300 for x in own), fmean(own) / 60]
        assert list(row.values())[1:] == pytest.approx(expected, abs=0.006)
    assert not late
    assert waits
    expected = {pair: seconds / DAYS / 60 for pair, seconds in waits.items()}
    assert {(row["from"], row["to"]): row["minutes a day"] for row in found.pairs} == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("distribution", "longest"), [("exponential", None), ("uniform", 240), ("fixed", 120)])
def test_the_delays_have_the_stated_distribution(distribution, longest):
    rngs = CounterRng.from_key(seed_key(0), np.arange(50_000))
    delays = stress.Delays(np.float32(0.3), np.float32(120))
    drawn = np.asarray(stress.draw(rngs, np.int32(7), delays, distribution))
    assert ((drawn > 0).mean(), drawn.mean()) == pytest.approx((0.3, 0.3 * 120), rel=0.03)
    assert drawn.max() == longest if longest else drawn.max() > 600


def test_the_command(cli):
    assert "least punctual stations" in cli("stress", "railway-demo", "--days", 300, "--out", "stress.json").out
    assert len(json.loads(Path("stress.json").read_text())["trains"]) == 10
    assert "the trains' rows alone" in cli("stress", "railway-demo", "--days", 300, "--out", "stress.csv").err
    heading, *lines = Path("stress.csv").read_text("utf-8-sig").splitlines()
    assert (heading, len(lines)) == ("train,within 3 min,within 5 min,mean delay", 10)
    assert "`stress` is for a railway" in cli("stress", "ore-line").err


@pytest.mark.slow
def test_the_baseline_gives_the_same_delays_on_average():
    pytest.importorskip("numba")
    from experiments.baselines.railway import stress as in_numba
    from jaxrail.api.stress import sums_over_days

    problem = jaxrail.load("railway-demo")
    events = stress.events_of(problem.layout, problem.situation.order_kept)[0]
    ours = sums_over_days(events, {"days": 20_000, "seed": 0, "distribution": "exponential", "share": 0.3, "mean": 2})
    assert ours.sum(axis=0) == pytest.approx(in_numba(events, 0.3, 120.0, 20_000).sum(axis=0), rel=0.03)


def test_long_delays_add_up_in_a_gpus_batch_of_days(monkeypatch):
    """With no random delay every day is the same, so the mean of 8,192 is that of one."""
    late = jaxrail.load("railway-demo").with_settings({"delay": "110,Fir,4400"})
    one_day = jaxrail.stress(late, days=1, share=0).overall
    sizes = importlib.import_module("jaxrail.api.stress")._DAYS_AT_ONCE
    monkeypatch.setitem(sizes, "cpu", sizes["gpu"])
    assert jaxrail.stress(late, days=8192, share=0).overall == one_day
    assert one_day["mean delay"] > 100


def line(*timetable, **more):
    """Each call is a train, a station and one time."""
    stations = list(dict.fromkeys(station for _, station, _ in timetable))
    return {
        "format": 1,
        "problem": "railway",
        "stations": [{"name": name} for name in stations],
        "sections": [{"from": a, "to": b} for a, b in pairwise(stations)],
        "timetable": [{"train": train, "station": station, "depart": time} for train, station, time in timetable],
    } | more


@pytest.mark.parametrize(("minutes", "share", "expected"), [(10, 1, 4), (30, 1, 8), (5, 0.5, 1.5), (40, 0.5, 5)])
def test_a_stop_and_each_ten_minutes_of_running_bring_a_delay(minutes, share, expected):
    railway = line(("1", "A", 480), ("1", "B", 480 + minutes))
    found = jaxrail.stress(railway, days=20_000, share=share, mean=2, distribution="fixed")
    assert found.overall["mean delay"] == pytest.approx(expected, rel=0.02)


def test_a_new_loop_adds_no_delay():
    old = line(("1", "A", 480), ("1", "B", 500), ("2", "B", 502), ("2", "A", 522))
    new = line(("1", "A", 480), ("1", "L", 490), ("1", "B", 500), ("2", "B", 502), ("2", "L", 512), ("2", "A", 522))
    assert jaxrail.stress(new, days=512).overall == jaxrail.stress(old, days=512).overall


@pytest.mark.parametrize(("start", "late"), [(491, 600 - 480), (494.5, 4)])
def test_a_train_that_cannot_clear_a_closing_track_waits(start, late):
    railway = line(("1", "A", 480), ("1", "B", 490), closures=[{"from": "A", "to": "B", "start": start, "end": 600}])
    assert jaxrail.stress(railway, days=8, share=1, mean=2, distribution="fixed").overall["mean delay"] == late


def test_what_ifs_beside_a_result_add_to_its_own(cli):
    railway = jaxrail.load(line(("1", "A", 480), ("1", "B", 490), ("1", "C", 500)))
    late = railway.with_settings({"delay": "1,A,5"})
    jaxrail.save(railway, "line.json")
    schedule = late.as_schedule(late.usual_start())
    jaxrail.Result(problem=late, status="feasible", schedule=schedule, parameters=late.setting_values()).save("r.json")
    assert "5.00 min late" in cli("stress", "line.json", "r.json", "--share", 0).out
    assert "30.00 min late" in cli("stress", "line.json", "r.json", "--share", 0, "--delay", "1,B,30").out
    assert "5.00 min late" in cli("stress", "line.json", "r.json", "--share", 1, "--now", "09:00").out


def test_delays_of_years_do_not_overflow():
    railway = line(
        *((str(train), station, day * 80_000 + train) for train in range(40) for day, station in enumerate("AB"))
    )
    assert jaxrail.stress(railway, days=8, share=1, mean=60).overall["mean delay"] > 80_000
