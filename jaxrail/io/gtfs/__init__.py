"""GTFS feeds: a lines instance from one, and a timetable as one."""
