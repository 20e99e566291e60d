"""This folder turns files into instances, and results into files."""
