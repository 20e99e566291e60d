"""multitrack orders the trains through segments of parallel tracks."""
