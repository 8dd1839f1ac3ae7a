"""This module puts into words a search's optimality gap, and where its optimum lies."""

from typing import Any

from qnetopt.common.results import Gap
from qnetopt.common.units import format_value

UNSEEN = "unless a peak lies where the search has not looked"


def amount_of(gap: Gap) -> str:
    """Return a known bound as a share of the objective, or as an amount where a share would say little."""
    assert gap["bound"] is not None
    if gap["relative_to"] == "objective" and gap["share"] < 1:
        return f"{format_value(_rounded_up(100 * gap['share']), 2)}%"
    return format_value(_rounded_up(gap["bound"]), 2)


def sentence_of(gap: Gap, direction: str) -> str:
    """Return a sentence on how much better than the winner the optimum may be, or why that is unknown."""
    if gap["bound"] is None:
        return f"How far the winner is from the optimum is unknown, since {gap['unknown_because']}."
    better = "higher" if direction == "maximize" else "lower"
    return f"The optimum is at most {amount_of(gap)} {better} ({gap['confidence']:.0%}), {UNSEEN}."


def range_text(found: list[Any], bounds: list[float] | None) -> str:
    """Return one value's range in words. `bounds` are its parameter's, or None if that has choices."""
    if bounds is None:
        return " or ".join(format_value(choice, 12) for choice in found)
    low, high = found
    if low == high:
        return format_value(low, 3)
    digits_to_differ = next((n for n in range(1, 15) if format_value(low, n) != format_value(high, n)), 14)
    digits = digits_to_differ + 1
    step = 1 if isinstance(low, int) else 0  # the range includes its ends
    if high >= bounds[1]:
        return "anything" if low <= bounds[0] else f"anything above {format_value(low - step, digits)}"
    if low <= bounds[0]:
        return f"anything below {format_value(high + step, digits)}"
    return f"{format_value(low, digits)} to {format_value(high, digits)}"


def _rounded_up(value: float) -> float:
    """Return the value with two digits, and never less than it was."""
    near = float(f"{value:.1e}")
    if near >= value * (1 - 1e-9):
        return near
    exponent = int(f"{near:e}".partition("e")[2])
    return near + 10.0 ** (exponent - 1)
