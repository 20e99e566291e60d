import pytest

from jaxrail.core.timeline import Timeline

WEEK = Timeline("00:00", counts_days=True)
DATED = Timeline("2025-03-01 22:30")


@pytest.mark.parametrize(
    ("timeline", "time", "text"),
    [
        (Timeline(), 12.3456, "12.35"),
        (Timeline(), 1_234_567, "1234567"),
        (Timeline("00:00"), 510, "08:30"),
        (Timeline("00:00"), 510.5, "08:30:30"),
        (Timeline("00:00", first=300), 65, "06:05"),
        (WEEK, 3740, "day 3 14:20"),
        (WEEK, 1439.999, "day 2 00:00"),
        (DATED, 100, "2025-03-02 00:10"),
    ],
)
def test_a_time_is_shown_as_a_planner_reads_it_and_keeps_its_number(timeline, time, text):
    assert (timeline.at(time), timeline.at(time).value) == (text, time)


def test_ticks_stand_at_round_clock_times_and_name_each_day_once():
    assert DATED.ticks(0, 160, most=3) == {30: "23:00\nSat 1 Mar", 90: "00:00\nSun 2 Mar", 150: "01:00"}
    assert WEEK.ticks(10, 9000, most=4) == {2880: "00:00\nday 3", 5760: "00:00\nday 5", 8640: "00:00\nday 7"}
