"""Anderson's sharpened q-values."""

from fractions import Fraction

import numpy as np
import pytest
from oracles import qvalues_by_definition

from spillreg import compare, fit_each
from spillreg.inference.multiple_testing import sharpened_qvalues


def test_the_reference_values():
    pvalues = np.array([0.001, 0.004, 0.012, 0.019, 0.030, 0.041, 0.090, 0.200, 0.450, 0.800])
    expected = [0.011, 0.019, 0.034, 0.040, 0.044, 0.050, 0.069, 0.112, 0.177, 0.316]
    assert sharpened_qvalues(pvalues).tolist() == expected


@pytest.mark.parametrize("seed", range(7))
def test_they_follow_the_definition_with_ties_and_on_thresholds(seed):
    rng, steps = np.random.default_rng(seed), (20, 1000, 10**6)[seed % 3]
    counts = np.round(steps * rng.random(1 + seed % 7) ** rng.choice([1, 4])).astype(int)
    exact = [Fraction(count, steps) for count in counts.tolist()]
    assert sharpened_qvalues(counts / steps).tolist() == qvalues_by_definition(exact)


def test_a_pvalue_on_its_threshold_is_rejected():
    assert sharpened_qvalues(np.array([0.2])).tolist() == [0.25]


def test_the_family_is_every_effect_and_a_table_calls_them_qvalues(data):
    fits = fit_each("Y + age ~ pooled(S>0)", data)
    found = fits.adjusted_pvalues("sharpened")
    pvalues = [Fraction(fits[outcome].pvalues[name]) for name in found.index for outcome in found]
    assert found.to_numpy().ravel().tolist() == qvalues_by_definition(pvalues)
    assert "Sharpened q-values" in " ".join(str(compare(fits, adjusted=found)).split())
