"""This folder builds an order of events, as the paper's ants do. It serves `aco` and `random`."""
