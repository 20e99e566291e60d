"""This folder makes instances from GTFS feeds, and feeds from timetables."""
