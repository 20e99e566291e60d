"""The file formats: instances, results, schedules, checkpoints, DISPLIB and flow shops."""
