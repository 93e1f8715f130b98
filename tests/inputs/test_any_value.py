"""The search for values in a large array agrees with reading all of it."""

import numpy as np
import pytest

from xwasp._labels.padding import any_value


@pytest.mark.parametrize("empty_rows", [0, 1, 30])
@pytest.mark.parametrize("axes", [(), (0,), (1, 2), (0, 2), (0, 1, 2)])
def test_any_value_finds_what_numpy_does(axes, empty_rows):
    values = np.ones((60, 50, 40), np.float32)
    values[:3] = np.nan
    values[:, :empty_rows] = np.nan
    values[:, 7, 7] = np.nan
    values[1, 7, 7] = 2.0  # Alone in its step and in its cell, and away from the first tries.

    np.testing.assert_array_equal(any_value(values, axes), ~np.isnan(values).all(axis=axes))
