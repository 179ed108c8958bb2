"""Mechanisms against a full enumeration of what they can draw, on peers that cross their blocks."""

import itertools

import numpy as np
import pandas as pd
import pytest
from internals import assignment_of
from support import quiet
from worlds.assignments import deal
from worlds.saturations import UNITS, VILLAGES, five_villages

import spillreg
from spillreg import fit, randomized

EVERY = np.array(list(itertools.product((0, 1), repeat=UNITS)))


def in_two_stages(data, counts, eligible):
    """The probability of each of `EVERY`. `counts` gives that of a village's arms at a level."""
    total = np.zeros(len(EVERY))
    for high in itertools.product(range(3), range(3, 5)):
        product = np.ones(len(EVERY)) * (EVERY[:, ~eligible] == 0).all(axis=1)
        for village in range(5):
            arms = EVERY[:, eligible & (village == VILLAGES)]
            product *= counts(arms.sum(axis=1), arms.shape[1], village in high)
        total += product / product.sum()
    return total


def mechanisms(name, data):
    """The data with a treatment, the probability of each of `EVERY`, and the declaration."""
    everyone, poor = np.ones(UNITS, dtype=bool), data["poor"].to_numpy() == 1
    stages = {"clusters": "village", "saturations": "level", "strata": "district"}
    whole = np.all(
        [np.ptp(EVERY[:, poor & (v == VILLAGES)], axis=1) == 0 for v in range(5)], axis=0
    )
    if name == "fixed numbers":  # One is treated at the low level, and all at the high.
        treated, declared = [1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0], randomized(**stages, eligible="poor")
        odds = in_two_stages(data, lambda k, n, high: k == (n if high else 1), poor)
    elif name == "coin flips":  # Half at the low level, where counts stray; one at the high.
        treated, declared = [1, 1, 0, 1, 0, 0, 0, 1, 0, 1, 0], randomized(**stages)
        odds = in_two_stages(data, lambda k, n, high: (k == 1) / n if high else 0.5**n, everyone)
    elif name == "whole clusters":
        treated = [0, 0, 1, 1, 0, 1, 1, 0, 0, 1, 1]
        declared = randomized(clusters="village", strata="district", eligible="poor")
        heads = EVERY[:, [0, 2, 5, 7, 9]]
        odds = whole * (heads[:, :3].sum(1) == 2) * (heads[:, 3:].sum(1) == 1) * (EVERY[:, 4] == 0)
    else:
        treated, declared = [1, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0], randomized(strata="district")
        odds = (EVERY[:, :7].sum(axis=1) == 3) * (EVERY[:, 7:].sum(axis=1) == 1)
    return data.assign(D=treated), odds / odds.sum(), declared


WAYS = ["fixed numbers", "coin flips", "whole clusters", "strata"]


def declared_on(term, way, seed):
    data, adjacency = five_villages(seed)
    data, odds, declared = mechanisms(way, data)
    ties = spillreg.network(
        pd.DataFrame(np.argwhere(adjacency), columns=["a", "b"]), direction="out"
    )
    return assignment_of(term, data, declared, ties), data, adjacency, odds


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("ordered", [False, True])
def test_exposure_probabilities(way, ordered, seed):
    term = 'peers(D, rule="ordered", order=age, k=1)' if ordered else "peers(D)"
    assignment, data, adjacency, odds = declared_on(term, way, seed)
    youngest = np.where(adjacency, data["age"].to_numpy(), 99).argmin(axis=1)
    levels = EVERY[:, youngest] if ordered else EVERY @ adjacency.T
    found = assignment.probabilities(None)
    assert found.draws is None
    for (own, level), row in zip(found.cells, found.table, strict=True):
        expected = odds @ ((own == EVERY) & (levels == int(level.value)))
        np.testing.assert_allclose(row[found.patterns], expected, atol=1e-12)
    np.testing.assert_allclose(found.table.sum(axis=0), 1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
def test_expected_exposure_given_own_treatment(way, seed):
    assignment, _, adjacency, odds = declared_on("lim(D)", way, seed)
    shares = EVERY @ adjacency.T / adjacency.sum(axis=1)
    (given,), (marginal,) = (
        assignment.expected.given_own.values(),
        assignment.expected.marginal.values(),
    )
    np.testing.assert_allclose(marginal, odds @ shares, atol=1e-12)
    for own in (0, 1):
        mass = odds @ (own == EVERY)
        expected = (odds @ (shares * (own == EVERY)))[mass > 0] / mass[mass > 0]
        np.testing.assert_allclose(given[own][mass > 0], expected, atol=1e-12)


@pytest.mark.parametrize("fixed", [None, [0, 3, 7]])
@pytest.mark.parametrize("way", WAYS[:3])
def test_redraws(way, fixed):
    assignment, data, _, odds = declared_on("lim(D)", way, 0)
    if fixed:
        odds = odds * (EVERY[:, fixed] == data["D"].to_numpy()[fixed]).all(axis=1)
    rng, redraws = np.random.default_rng(0), assignment.mechanism.redraws
    # Draws that hold units fixed share a hub, so they come in many short runs.
    runs = (redraws(rng, 4, fixed and np.array(fixed)) for _ in range(250))
    drawn = np.array([draw.codes for run in runs for draw in run], dtype=float)
    expected = EVERY.T @ (EVERY * odds[:, None]) / odds.sum()
    np.testing.assert_allclose(drawn.T @ drawn / 1000, expected, atol=4.5 * 0.5 / 1000**0.5)


@quiet
def test_households_inside_a_village_have_the_villages_shares():
    """Rounding makes the share treated depend on a village's size, and so does the outcome."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(400), np.resize([4, 4, 6, 6], 400))
    data = pd.DataFrame({"village": village, "household": np.arange(len(village)) // 2})
    data["level"] = np.resize([0.3, 0.7], 400)[village]
    data["D"] = deal(rng, village, data["level"].to_numpy(), 1)
    data["Y"] = 1.0 * np.bincount(village)[village]
    result = fit("Y ~ saturation(D, level)", data, assignment=randomized(clusters="village"))
    np.testing.assert_allclose(result.params.drop("Intercept"), 0, atol=1e-10)


def test_declared_eligibility_is_not_taken_for_an_offer():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(3000) // 3, "poor": 1 * (np.arange(3000) % 3 > 0)})
    data["D"], data["Y"] = data["poor"] * rng.integers(0, 2, 3000), rng.normal(size=3000)
    with pytest.warns(spillreg.SpillregWarning) as caught:
        fit("Y ~ pooled(S>0) + poor", data, assignment=randomized(eligible="poor"))
    assert not any("take-up" in str(warning.message) for warning in caught)
