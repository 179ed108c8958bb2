"""With `sizes="separate"`, each size's effects are those of a fit on that size alone."""

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.groups import roster
from worlds.potential import World

from spillreg import fit, randomized


def assert_same_as_alone(formula, data, **options):
    together = fit(formula, data, sizes="separate", **options).params
    for peers in (1, 2):
        alone = fit(formula, data, subset=f"size == {peers + 1}", **options).params
        np.testing.assert_allclose(together.filter(like=f"n={peers}"), alone.filter(regex="D|peer"))


@pytest.fixture
def data():
    data = roster(0, 400, (2, 3))
    data["size"] = data.groupby("household")["D"].transform("size")
    return data.assign(Y=data["Y"] + data["size"] * (data["male"] + data["x"]))


@quiet
@pytest.mark.parametrize("assignment", [None, randomized()])
@pytest.mark.parametrize("right", ["peers(D) * male", "lim(D) * x", "pooled(S>0) * C(grade)"])
def test_a_moderator_has_its_own_slope_in_each_size(data, right, assignment):
    assert_same_as_alone(f"Y ~ {right}", data, assignment=assignment)


@quiet
def test_a_formula_that_has_those_slopes_keeps_them(data):
    by_hand = fit("Y ~ peers(D) * x + x:size", data, sizes="separate")
    assert by_hand.params["x:size"] == pytest.approx(1, abs=3 * by_hand.std_errors["x:size"])


@quiet
@pytest.mark.parametrize("right", ["peers(D)", "peers(offer):wave"])
def test_each_size_has_its_own_trend(data, right):
    data = data.assign(id=data.index, offer=data["D"])
    long = pd.concat([data.assign(wave=0, D=0, Y=data["y"]), data.assign(wave=1)])
    together = fit(f"Y ~ {right} | id + wave", long, unit="id", time="wave", sizes="separate")
    changes = fit("I(Y - y) ~ peers(D)", data, sizes="separate")
    np.testing.assert_allclose(together.params[1:], changes.params[1:])


@quiet
def test_linearmodels_converges_on_sizes_by_period_beside_unit_effects():
    world = World(24, copies=8)
    data = world.data(world.assign(np.random.default_rng(24)))
    first, second = (
        fit(world.formula, data, engine=engine, **world.options).params
        for engine in ("linearmodels", "moments")
    )
    np.testing.assert_allclose(first, second)
