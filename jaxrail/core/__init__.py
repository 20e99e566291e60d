"""This folder holds what every other may use: errors, arguments, pytrees, random numbers and ranking."""
