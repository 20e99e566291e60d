"""This folder holds the local search: one driver, and the moves, cooling and selection that a method is made of."""
