"""This folder holds the functions that a program calls."""
