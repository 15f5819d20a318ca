"""The phrases that answers share."""

import math

import pytest

from mottle.results.wording import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.901437, 0.00331, "0.9014 ± 0.0033"),
        (-1e-6, 0.0011, "0.0000 ± 0.0011"),
        (-2000.0, 0.0, "-2000.000 ± 0.020"),
        (3e-9, 2e-11, "3e-09 ± 2e-11"),
        (-2588123456.0, 6963591.0, "-2.5881e+09 ± 7e+06"),
        (38161.0, 896.0, "38160 ± 900"),
        (0.0, 0.0, "0"),
        (-math.inf, 0.0, "-inf"),
    ],
)
def test_a_rate_has_as_many_digits_as_its_error_allows(value, error, text):
    assert with_error(value, error) == text
