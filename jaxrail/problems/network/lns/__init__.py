"""The large neighbourhood search on a whole schedule. It serves `wide`."""
