"""HAC's correction is the same whether or not a site's identical rows are taken as one."""

import pytest
from support import assert_same_fit, quiet
from worlds.networks import world

from spillreg import fit
from spillreg.estimation.least_squares import identical_rows


@quiet
@pytest.mark.parametrize("weights", [None, "size"])
@pytest.mark.parametrize("controls", ["", "+ male", "| wave + male"])
def test_merged_rows_give_the_same_errors(monkeypatch, controls, weights):
    made = world(1, "plane", weighted=False, sites=True, waves=3)
    data = made.data.assign(male=1 * (made.data["age"] > 0))
    fits, merged = [], []
    for share in (0, 1):
        monkeypatch.setattr(identical_rows, "_SHARE_LEFT", share)
        result = fit(
            f"Y ~ pooled(S>2) {controls}", data, weights=weights, bandwidth=0.1, **made.options
        )
        fits.append((result, result.test_no_spillover()))
        merged.append(result._estimate.covariance._merged)
    assert merged[0] is None
    assert len(merged[1].rows) < fits[1][0].nobs
    assert_same_fit(fits[0][0], fits[1][0])
    assert fits[0][1].pvalue == pytest.approx(fits[1][1].pvalue, rel=1e-9)
