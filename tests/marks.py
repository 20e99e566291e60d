import pytest


def slow(*values):
    """One slow case among the parameters of a test."""
    return pytest.param(*values, marks=pytest.mark.slow)
