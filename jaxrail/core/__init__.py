"""Errors, arguments, pytrees, random numbers and ranking: what every other folder may use."""
