"""Combinations of integers are numbered in lexicographic order, however wide their range."""

import numpy as np
import pytest

from spillreg.core.codes import joint


@pytest.mark.parametrize(("low", "high"), [(0, 3), (0, 4000), (0, 10**6), (-5, 5)])
@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_the_numbers_are_those_of_sorting_the_rows(low, high, kind):
    rng = np.random.default_rng(0)
    parts = [rng.integers(low, high, 20_000).astype(kind), rng.integers(0, 12, 20_000, np.int8)]
    expected = np.unique(np.column_stack(parts), axis=0, return_inverse=True)[1]
    np.testing.assert_array_equal(joint(*parts), expected.ravel())
