"""Under `saturation`, a unit's weight is its mechanism's, and not its group's luck."""

import numpy as np
import pandas as pd
import pytest

from spillreg import fit, randomized


def two_stages(rng, sizes, second_stage):
    """Groups at the saturations 0 and 0.5, whose outcome is the share of peers treated."""
    data = pd.DataFrame({"group": np.repeat(np.arange(len(sizes)), sizes)})
    size = np.asarray(sizes)[data["group"]]
    data["arm"] = data["group"] % 2 * 0.5
    if second_stage == "coins":
        treated = rng.random(len(data)) < data["arm"]
    else:
        count = np.floor(data["arm"] * size + rng.random(len(sizes))[data["group"]])
        treated = pd.Series(rng.random(len(data))).groupby(data["group"]).rank() <= count
    data["D"] = treated.astype(int)
    data["Y"] = (data.groupby("group")["D"].transform("sum") - data["D"]) / (size - 1)
    data["Y"] += rng.normal(scale=0.01, size=len(data))
    return data


def test_coin_flips_within_a_saturation_give_no_direct_effect_where_there_is_none():
    data = two_stages(np.random.default_rng(0), [12] * 300, "coins")
    data = data[data.groupby("group")["D"].transform("mean").between(0.01, 0.99) | (data.arm == 0)]
    formula = "Y ~ saturation(D, arm)"
    declared = fit(formula, data, group="group", assignment=randomized()).policy(0.5)
    plain = fit(formula, data, group="group").policy(0.5)
    direct = declared.loc["direct"]
    # Weights by each group's own share would give -1/11, which the interval must rule out.
    assert -1 / 11 < direct["lower"] < 0 < direct["upper"]
    assert direct["estimate"] == pytest.approx(plain.loc["direct", "estimate"])


@pytest.mark.parametrize("second_stage", ["coins", "rounded"])
def test_the_probabilities_are_the_frequencies_in_redraws(second_stage):
    rng = np.random.default_rng(1)
    data = two_stages(rng, [3] * 20 + [7] * 20, second_stage)
    result = fit("Y ~ saturation(D, arm)", data, group="group", assignment=randomized())
    draws = list(result._estimate.sample.assignment.mechanism.redraws(rng, 2000))
    own = np.array([draw.codes for draw in draws])
    level = np.array([draw.saturations for draw in draws])
    for (d, arm), stated in result.exposure_probabilities().items():
        frequencies = ((own == d) & (level == 2 * arm)).mean(axis=0)
        np.testing.assert_allclose(stated, frequencies, atol=0.045)
