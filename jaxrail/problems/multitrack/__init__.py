"""multitrack: the order of trains through segments of parallel tracks."""
