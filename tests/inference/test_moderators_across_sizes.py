"""Fixed effects for size do not let a moderator's own slope differ between sizes."""

import numpy as np
import pandas as pd
import pytest

import spillreg

CLAUSE = "an interacted covariate has one slope in every size"


@pytest.fixture(scope="module")
def data():
    """Simulated: no treatment has an effect, and the gap between the sexes grows with size."""
    rng = np.random.default_rng(0)
    sizes = rng.choice([2, 4], 4000)
    size = np.repeat(sizes, sizes)
    male = rng.integers(0, 2, len(size))
    return pd.DataFrame(
        {
            "household": np.repeat(np.arange(len(sizes)), sizes),
            "male": male,
            "D": rng.integers(0, 2, len(size)),
            "Y": male * (size == 4) + rng.normal(size=len(size)),
        }
    )


def printed(results):
    return " ".join(str(results).split())


def test_a_shared_slope_biases_the_interaction_and_is_stated(data):
    results = spillreg.fit("Y ~ pooled(S>0) * male", data)
    assert results.pvalues["spill[D=0,S>0]:male"] < 1e-4
    assert CLAUSE in printed(results)


@pytest.mark.parametrize("option", [{"sizes": "separate"}, {"assignment": spillreg.randomized()}])
def test_separate_sizes_and_a_declaration_do_without_it(data, option):
    results = spillreg.fit("Y ~ pooled(S>0) * male", data, **option)
    errors = (results.params / results.std_errors).filter(like="spill")
    assert errors.abs().max() < 4
    assert CLAUSE not in printed(results)


def test_a_covariate_that_is_not_interacted_needs_no_such_assumption(data):
    assert CLAUSE not in printed(spillreg.fit("Y ~ pooled(S>0) + male", data))
