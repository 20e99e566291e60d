"""This folder holds every hint to XLA, each with its reason. They change no result."""
