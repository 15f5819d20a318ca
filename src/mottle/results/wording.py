"""Phrases that the answers of several questions share."""

import math

_LEAST_RELATIVE_ERROR = 1e-5  # so that no more than about six digits of a value are claimed
_MOST_DECIMALS = 7  # a number that needs more is written with an exponent
_LARGEST_IN_FULL = 1e7  # and so is one this large
_SWAMPING = 0.5  # of a value: with such an error, it could as well be three times as large, or a third


def with_error(value: float, error: float) -> str:
    """A rate and its error, such as "0.9014 ± 0.0033", rounded to two digits of the error.

    A rate that is not finite is written as -inf, which is that of a direction that collapses.
    """
    if not math.isfinite(value):
        return "-inf"
    error = max(error, _LEAST_RELATIVE_ERROR * abs(value))
    if not error:
        return "0"
    decimals = 1 - math.floor(math.log10(error))
    rounded = round(value, decimals) + 0.0  # adding 0 turns -0.0 into 0.0
    if decimals > _MOST_DECIMALS or max(abs(value), error) >= _LARGEST_IN_FULL:
        return f"{rounded:.6g} ± {error:.2g}"
    shown = max(decimals, 0)
    return f"{rounded:.{shown}f} ± {round(error, decimals):.{shown}f}"


def rate_unit(discrete: bool) -> str:
    """The words that follow a rate of growth, for a map or for a flow."""
    return "per step" if discrete else "per unit of time"


def is_swamped(value: float, error: float) -> bool:
    """Whether a number's error is so large beside it that not even its first digit is known."""
    return math.isfinite(value) and error > 0 and error >= _SWAMPING * abs(value)


def swamped_clause(value: float, error: float) -> str:
    """The words that follow such a number in an answer's first sentence; none for a number that is known."""
    return " (the error is about as large as the value, or larger)" if is_swamped(value, error) else ""
