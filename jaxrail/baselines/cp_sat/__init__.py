"""This folder states the rules of four problems as CP-SAT models. Their times are whole ticks."""
