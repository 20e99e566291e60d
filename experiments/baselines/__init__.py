"""This folder holds the rivals that only one experiment needs. The others are `jaxrail.baseline`."""
