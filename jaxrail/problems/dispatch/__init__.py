"""dispatch plans the meets on a single line with passing loops."""
