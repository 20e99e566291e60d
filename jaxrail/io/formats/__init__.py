"""This folder holds the file formats: instances, results, schedules, checkpoints, DISPLIB and flow shops."""
