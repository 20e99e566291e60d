"""A dispatcher's own timetable, and what disturbs it. It is solved as a `network`."""
