"""This folder decides which device or host does what, and in how much memory."""
