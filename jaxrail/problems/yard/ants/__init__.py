"""An order of events, as the paper's ants build it. It serves `aco` and `random`."""
