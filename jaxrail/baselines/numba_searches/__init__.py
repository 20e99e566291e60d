"""This folder holds the papers' methods in numba, on all cores, with the same look-up tables as ours.

Each module's `search(problem, population, seeds)` returns a function that runs the next generation. That returns the
genomes and their scaled costs.
"""
