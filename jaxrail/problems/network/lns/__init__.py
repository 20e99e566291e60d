"""This folder holds the large neighbourhood search on a whole schedule. It serves `wide`."""
