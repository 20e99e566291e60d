"""This folder builds an order of events, as the paper's ants do. It serves `aco` and `random`.

On loading, all events are packed backwards to give due times that can be kept together. Only events that are near in
time can follow each other, so the pheromones are a band. An ant whose cars overflow the mixing track, or leave it late,
has failed, but it still guides the others by how near it came.
"""
