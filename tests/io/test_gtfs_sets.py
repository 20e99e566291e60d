"""A feed's turns and couplings."""

import pytest

import jaxrail
from tests.io import feeds
from tests.problems.railways import dispatched

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def day(tmp_path, *runs, turnaround=None, **tables):
    options = {} if turnaround is None else {"turnaround": turnaround}
    return jaxrail.load_gtfs(feeds.write(tmp_path / "feed.zip", **feeds.trips(*runs) | tables), railway=True, **options)


def turns(problem):
    return [(turn.origin, turn.destination, turn.minutes, turn.inferred) for turn in problem.instance.turns]


@pytest.mark.parametrize(("turnaround", "expected"), [(None, [("t0", "t1", 5, True)]), (15, [])])
def test_without_blocks_sets_turn_first_in_first_out(turnaround, expected, tmp_path):
    problem = day(tmp_path, feeds.THERE, feeds.BACK, turnaround=turnaround)
    assert (turns(problem), dispatched(problem).cost) == (expected, 0)


@pytest.mark.parametrize(
    "tables",
    [
        {"trips": "route_id,service_id,trip_id,block_id\nr,day,t0,b\nr,day,t1,b"},
        {"transfers": "from_trip_id,to_trip_id,transfer_type\nt0,t1,4"},
    ],
)
def test_a_through_train_does_not_leave_before_it_arrives(tables, tmp_path):
    problem = day(tmp_path, "A 08:00, B 08:10", "B 08:11, C 08:20", **tables)
    assert (turns(problem), dispatched(problem).cost) == ([("t0", "t1", 1, False)], 0)
    assert dispatched(problem, delay="t0,Alder,15").cost == 30


@pytest.mark.parametrize(("shared", "couplings"), [("A 08:00, B 08:15, C 08:30", 1), ("A 08:22, B 08:26, C 08:30", 0)])
def test_trains_are_coupled_only_where_equal_times_are_no_coincidence(shared, couplings, tmp_path):
    problem = day(tmp_path, f"{shared}, D 09:00", f"{shared}, E 09:05")
    assert (len(problem.instance.couplings), dispatched(problem).cost) == (couplings, 0)
