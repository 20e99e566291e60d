"""This folder holds what the problems share: base classes, schema, ticks, intervals, checking and drawing."""
