"""lines chooses the line plan and the cyclic timetable together."""
