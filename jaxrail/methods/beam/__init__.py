"""This folder holds the beam search: one pass, and the method that repeats passes and learns from them."""
