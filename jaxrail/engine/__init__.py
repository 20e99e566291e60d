"""This folder runs a search: the loop, its limits, its log and its checkpoints. It knows no railway."""
