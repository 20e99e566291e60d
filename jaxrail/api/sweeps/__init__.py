"""This folder makes many runs for one comparison, and a table of them."""
