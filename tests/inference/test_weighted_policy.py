"""A policy's effects are averages over the units, with the caller's weights."""

import pytest
from oracles import policy_by_unit, with_exposure
from support import quiet
from worlds.groups import roster

from spillreg import fit

pytestmark = quiet


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("varies", ["size", "covariate"])
def test_weights_that_follow_what_the_effects_vary_with(seed, varies):
    data = with_exposure(roster(seed, 500, (2, 3) if varies == "size" else (3,)))
    if varies == "size":
        data["male"], formula, options = 0, "Y ~ peers(D)", {"sizes": "separate"}
    else:
        formula, options = "Y ~ peers(D) * male", {}
    kind = data.n + data.male
    data["w"] *= 5.0**kind
    data["Y"] += kind * (2 * data.D + data.S)
    cells = [data[name] for name in ("n", "male", "D", "S")]
    means = (data.w * data.Y).groupby(cells).sum() / data.w.groupby(cells).sum()
    found = fit(formula, data, weights="w", engine="moments", **options).policy(0.3)
    assert found["estimate"].to_dict() == pytest.approx(policy_by_unit(data, means.to_dict(), 0.3))
