"""Exposure probabilities of a rule that is a function."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import quiet

from spillreg import fit, randomized


def majority(treated):
    return treated.mean() > 0.5


def households(sizes, seed=0):
    rng = np.random.default_rng(seed)
    household = np.repeat(np.arange(len(sizes)), sizes)
    columns = {name: rng.integers(0, 2, len(household)) for name in ("D", "district")}
    columns |= {name: rng.normal(size=len(household)) for name in ("Y", "age")}
    return pd.DataFrame({"household": household, **columns})


@quiet
@pytest.mark.parametrize("declared", [randomized(strata="district"), randomized(p=0.4)])
def test_a_majority_is_the_pooled_share(declared):
    data = households([2, 3, 4, 6] * 40)
    found = fit("Y ~ peers(D, rule=majority)", data, assignment=declared)
    expected = fit("Y ~ pooled(P>0.5)", data, assignment=declared)
    np.testing.assert_allclose(found.exposure_probabilities(), expected.exposure_probabilities())
    np.testing.assert_allclose(found.tidy(), expected.tidy())


@quiet
@pytest.mark.parametrize("order", ["", ", order=age"])
def test_a_function_of_the_order_equals_the_enumeration(order):
    data = households([4, 4, 4], seed=2).assign(D=[1, 0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1])
    formula = f"Y ~ peers(D, rule=lambda v: v[0] > v[2]{order})"
    found = fit(formula, data, assignment=randomized(strata="district")).exposure_probabilities()
    every = np.array(list(itertools.product((0, 1), repeat=12)))
    strata = np.eye(2)[data["district"]]
    every = every[(every @ strata == data["D"].to_numpy() @ strata).all(axis=1)]
    for row in found.index:
        peers = data[data["household"] == data["household"][row]].drop(row)
        first, _, last = (peers.sort_values("age") if order else peers).index
        cells = 2 * every[:, row] + (every[:, first] > every[:, last])
        np.testing.assert_allclose(found.loc[row], np.bincount(cells, minlength=4) / len(every))


@quiet
def test_a_simulation_does_not_remember_every_vector():
    data = households([30] * 10)
    redraws = np.random.default_rng(0).random((len(data), 400)) < 0.5
    result = fit("Y ~ peers(D, rule=majority)", data, assignment=randomized(draw=redraws))
    assert len(result._estimate.sample.terms[0].rule._values) < redraws.size / 4
    peers = redraws.reshape(10, 30, -1).sum(axis=1).repeat(30, axis=0) - redraws
    expected = np.mean(redraws & (peers >= 15), axis=1)
    np.testing.assert_allclose(result.exposure_probabilities().iloc[:, -1], expected)


@quiet
@pytest.mark.parametrize(
    "declared",
    [randomized(strata="district"), randomized(clusters="village", saturations="level")],
)
def test_many_ranked_peers_in_several_blocks_give_the_pooled_share(declared):
    data = households([8] * 6)
    data["village"] = data["district"] + 2 * (data["household"] // 3)
    data["level"] = data["village"] // 2
    data["D"] = data.groupby("village").cumcount() % (2 + data["level"]) != 0
    found = fit("Y ~ peers(D, rule=majority)", data, assignment=declared)
    expected = fit("Y ~ pooled(P>0.5)", data, assignment=declared)
    np.testing.assert_allclose(found.exposure_probabilities(), expected.exposure_probabilities())
