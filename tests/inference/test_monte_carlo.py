"""The p-value that every test by resampling shares."""

import numpy as np
import pytest

from spillreg.inference.resampling.monte_carlo import pvalue, reaches


@pytest.mark.parametrize("draws", [1, 4, 19])
def test_the_pvalue_is_uniform_when_the_sample_is_like_any_draw(draws):
    statistics = np.arange(draws + 1.0)
    found = [
        pvalue(reaches(np.delete(statistics, sample), statistics[sample]).sum(), draws)
        for sample in range(draws + 1)
    ]
    assert sorted(found) == pytest.approx(np.arange(1, draws + 2) / (draws + 1))


def test_a_tie_counts_whichever_way_it_is_rounded_and_a_nan_does_not():
    drawn = np.array([0.3, 0.1 + 0.2, 0.299, np.nan])
    for observed in drawn[:2]:
        assert reaches(drawn, observed).tolist() == [True, True, False, False]
