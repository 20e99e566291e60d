"""Trains are inserted one by one in the order of a genome. It serves `anneal`, `eda`, `ce` and `random`."""
