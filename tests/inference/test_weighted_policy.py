"""A policy's effects are averages over the units, with the caller's weights."""

import itertools

import numpy as np
import pytest
from support import quiet, roster, with_exposure

from spillreg import fit

pytestmark = quiet


def enumerated(data, means, p):
    """Each unit's outcome under every assignment of its group, from means by (n, male, D, S)."""
    effects = np.zeros((len(data), 2))
    for row, (n, male) in enumerate(zip(data.n, data.male, strict=True)):
        for own, *peers in itertools.product((0, 1), repeat=n + 1):
            probability = np.prod(np.where(peers, p, 1 - p))
            change = means[n, male, own, sum(peers)] - means[n, male, 0, 0]
            effects[row, own] += probability * change
    indirect, total = np.average(effects, axis=0, weights=data.w)
    overall = p * total + (1 - p) * indirect
    return {"direct": total - indirect, "indirect": indirect, "total": total, "overall": overall}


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
    assert found["estimate"].to_dict() == pytest.approx(enumerated(data, means.to_dict(), 0.3))
