"""Each railway problem has a folder here. They know nothing of the methods."""
