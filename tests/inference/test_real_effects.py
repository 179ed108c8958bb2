"""A few of the worlds of benchmarks/real_effects.py: every reported number is near its truth."""

import numpy as np
import pandas as pd
import pytest
from audit import Audit
from worlds.groups import roster
from worlds.potential import World

from spillreg import fit

PLAIN = {"uneven": True, "coarse": False, "take_up": "full", "arms": 1, "eligible": False}
#: The settings of each world, and the numbers that it is there for.
WORLDS = [
    (
        {"term": "pooled", "sizes": (2, 4), "mechanism": "strata", "panel": "none"},
        "policy(treated)",
    ),
    ({"term": "saturation", "mechanism": "saturations by coins", "arms": 2}, "policy(by)"),
    (
        {"term": "pooled", "peers": "network", "mechanism": "coins", "panel": "staggered"},
        "policy(p)",
    ),
    ({"term": "lim rings", "peers": "sites", "mechanism": "strata", "uneven": False}, "reach"),
    ({"term": "peers", "mechanism": "undeclared", "sizes": (2, 3), "moderator": "male"}, "cells"),
    (
        {"term": "peers", "sizes": (2,), "take_up": "group compliers", "panel": "constant"},
        "complier_effects",
    ),
]


@pytest.mark.parametrize(("settings", "family"), WORLDS)
def test_every_number_is_within_a_few_standard_errors_of_its_truth(settings, family):
    audit = Audit(World(0, copies=16, **PLAIN | settings))
    numbers = audit.numbers
    assert {family, "coefficients", "figures"} <= set(numbers["family"])
    assert not audit.refusals
    assert (numbers["z"].abs() < 4.5).all(), numbers.sort_values("z", key=abs).tail().to_string()
    assert not audit.discrepancy > 5.5
    assert all(pvalue > 1e-4 for _, pvalue, _ in audit.tests)


def test_small_groups_that_lack_an_arm_by_chance_count_at_their_saturation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(2000) // 2})
    data["level"] = np.where(data["household"] % 2, 0.8, 0.2)
    data["D"] = 1 * (rng.random(2000) < data["level"])
    data["Y"] = (data["level"] == 0.8) + rng.normal(0, 0.01, 2000)
    effects = fit("Y ~ saturation(D, level)", data).policy()["estimate"]
    np.testing.assert_allclose(effects, [0, 0.5, 0.5, 0.5], atol=0.01)


def test_a_covariate_is_not_taken_for_an_interaction_in_a_sample_of_controls():
    result = fit("Y ~ pooled(S>0) + x", roster(0, 300, (3,)), subset="D == 0")
    assert result.policy()["estimate"].notna()["indirect"]
