"""This folder states the rules of five problems as CP-SAT models. Their times are whole ticks."""
