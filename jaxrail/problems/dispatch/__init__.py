"""dispatch: meets on a single line with passing loops."""
