"""The railway problems, one folder each. They know nothing of the methods."""
