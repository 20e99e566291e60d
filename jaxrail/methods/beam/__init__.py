"""Beam search: one pass, the method that repeats and learns from it, and its use as the start of a local search."""
