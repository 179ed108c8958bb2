"""A row that was in no draw needs no stratum, in a fit or in anything that redraws it."""

import numpy as np
import pandas as pd
import pytest

from spillreg import DataError, fit, randomized

pytestmark = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")
LOST = [5, 17, 50]


@pytest.fixture
def villages():
    data = pd.DataFrame({"group": np.repeat(np.arange(120), 6)})
    data["k"], data["arm"] = data["group"] % 2 * 1.0, data["group"] // 2 % 3 / 3
    data["D"] = 1.0 * (data.index % 6 < data["arm"] * 6)
    data["Y"] = np.random.default_rng(0).normal(size=len(data)) + 0.3 * data["arm"]
    return data


@pytest.mark.parametrize("assignment", [None, randomized(strata="k")])
@pytest.mark.parametrize("lacking", [["D", "k"], ["D", "k", "arm"]])
@pytest.mark.parametrize("term", ["saturation(D, arm)", "lim(D)"])
def test_the_stratum_of_a_row_without_a_treatment_changes_nothing(
    villages, assignment, lacking, term
):
    def results(columns):
        data = villages.copy()
        data.loc[LOST, columns] = np.nan
        result = fit(f"Y ~ {term}", data, assignment=assignment)
        test = result.randomization_test(199, strata="k", seed=0)
        if assignment:
            assert result.placebo(19, seed=0).draws == 19
        return [result.nobs, *result.params, test.stat, test.pvalue, test.groups]

    np.testing.assert_allclose(results(lacking), results([c for c in lacking if c != "k"]))


def test_a_row_with_a_treatment_still_needs_its_stratum(villages):
    villages.loc[LOST, "k"] = np.nan
    with pytest.raises(DataError, match="`k` have missing values"):
        fit("Y ~ saturation(D, arm)", villages).randomization_test(99, strata="k")
    with pytest.raises(DataError, match="`k` is missing for 3 rows"):
        fit("Y ~ saturation(D, arm)", villages, assignment=randomized(strata="k"))
