"""Recovers numbers as they were typed, without the noise of binary floats."""

from fractions import Fraction

Exact = int | Fraction


def exact(number: float) -> Exact:
    """Returns the decimal, or the minutes and seconds, that were meant, without binary noise."""
    if isinstance(number, int):
        return number
    if abs(number * 3000 - (steps := round(number * 3000))) < 1e-6:
        return Fraction(steps, 3000)
    return Fraction(f"{round(number, 9):.15g}")


def plain(number: Exact) -> int | float:
    return int(number) if number.denominator == 1 else float(number)
