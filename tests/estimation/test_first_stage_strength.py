"""The first-stage F when there are more instruments than treatment columns."""

import numpy as np
import pytest
import statsmodels.api as sm
from support import quiet
from worlds.offers import two_offers

from spillreg import fit

pytestmark = quiet


def with_peers(data, values):
    return np.column_stack([values, (values.groupby(data.household).transform("sum") - values) / 2])


@pytest.mark.parametrize("seed", range(3))
def test_it_is_sanderson_and_windmeijers_statistic(seed):
    """The F test of the instruments on a column's two-stage residual, with their df."""
    data = two_offers(seed)
    columns = with_peers(data, data.D)
    instruments = sm.add_constant(np.hstack([with_peers(data, 1 * (z == data.Z)) for z in (1, 2)]))
    fitted = instruments @ np.linalg.lstsq(instruments, columns, rcond=None)[0]
    result = fit("Y ~ lim(D, instrument=Z, control=0)", data, vcov="iid")
    for j, found in enumerate(result.first_stage().strength):
        slopes = sm.OLS(columns[:, j], sm.add_constant(fitted[:, 1 - j])).fit().params
        first = sm.OLS(columns[:, j] - slopes[1] * columns[:, 1 - j], instruments).fit()
        # Four instruments less one other column. The variance has the second stage's df.
        expected = first.ess / 3 / (first.ssr / (900 - 3))
        assert found == pytest.approx(expected)
