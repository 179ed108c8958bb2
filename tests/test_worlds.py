"""The worlds with potential outcomes give the data that their settings promise."""

import numpy as np
import pytest
from support import quiet
from worlds.potential import World

import spillreg


def drawn(world):
    return world.data(world.assign(np.random.default_rng(0)))


def test_each_kind_of_outcome_has_its_range():
    world = World(0, copies=2, attrition="none")
    kinds = ("binary", "count", "heaped", "censored")
    binary, count, heaped, censored = (drawn(world.but(outcome=kind))["Y"] for kind in kinds)
    assert set(binary) == {0, 1}
    assert set(count) > {0, 1, 2, 3}
    assert (count % 1 == 0).all()
    assert (heaped % 0.5 == 0).all()
    assert censored.min() == censored.quantile(0.03) == 0


def test_own_treatment_never_loses_a_respondent():
    world = World(0, copies=2, attrition="own", arms=1)
    observed = world.assign(np.random.default_rng(0), 2)
    first, second = world.is_observed(observed).T
    more_treated = observed.arms[:, 0] > observed.arms[:, 1]
    assert (first >= second)[more_treated].all()
    assert (first > second)[more_treated].any()


@quiet
@pytest.mark.parametrize("peers", ["households", "network", "sites"])
def test_a_disguise_changes_only_the_names(peers):
    world = World(1, copies=2, peers=peers, mechanism="undeclared")
    data = drawn(world)
    hidden, _ = world.disguised(data)
    plain = spillreg.fit(world.formula, data, **world.options)
    renamed = spillreg.fit(hidden.formula, hidden.data, **hidden.options)
    assert not {"household", "district", "male"} & set(hidden.data)
    np.testing.assert_allclose(renamed.params, plain.params)
