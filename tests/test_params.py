import numpy as np
import pytest

from mttune import InputError
from mttune.params import Param, format_value


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        (int, "3", 3),
        (int, 3.0, 3),
        (float, 2, 2.0),
        (bool, "No", False),
        (list, "a 'b c'", ["a", "b c"]),
    ],
)
def test_values_take_their_declared_type(kind, given, expected):
    value = Param(None, "", kind).check("x", given)
    assert (value, type(value)) == (expected, kind)


@pytest.mark.parametrize(
    ("kind", "given"), [(int, True), (int, "1e999"), (float, "x"), (str, 1), (list, "'a")]
)
def test_other_values_are_refused(kind, given):
    with pytest.raises(InputError, match="x must be"):
        Param(None, "", kind).check("x", given)


@pytest.mark.parametrize("value", [0.1, 1e-7, -3.0, 1 / 3])
def test_numbers_are_shown_without_loss(value):
    assert float(format_value(np.float64(value))) == value
