"""railway plans a dispatcher's own timetable again when something disturbs it. It is solved as a `network`."""
