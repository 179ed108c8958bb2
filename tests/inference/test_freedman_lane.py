"""The permutation test of `balance`, against every permutation that it may draw."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import quiet

import spillreg
from spillreg import balance, randomized
from spillreg.inference.resampling import freedman_lane

pytestmark = quiet
DRAWS = {"draws": 9999, "progress": False, "engine": "moments"}


def share_reaching(statistics):
    """The exact p-value, where the first permutation is the identity."""
    return np.mean(statistics >= statistics[0] - 1e-9)


def assert_is_estimate_of(found, exact):
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / DRAWS["draws"]))


@pytest.mark.parametrize("seed", range(3))
def test_on_a_map_every_draw_is_studentized_with_the_kernel(seed):
    rng, east = np.random.default_rng(seed), np.array([0, 1, 2, 5, 6, 9, 10.0])
    treated = np.array([1, 1, 0, 0, 0, 1, 0])
    values = rng.lognormal(size=7) + treated
    kernel = np.abs(east[:, None] - east) <= 1.5
    scores = (values - values.mean())[list(itertools.permutations(range(7)))]
    scores *= treated - treated.mean()
    statistics = np.abs(scores.sum(axis=1) ** 2 / np.sum(scores @ kernel * scores, axis=1))

    data = {"east": east, "north": np.full(7, 3.0), "D": treated, "age": values}
    near = spillreg.nearby(1.2, x="east", y="north")
    found = balance("age ~ D", data, network=near, bandwidth=1.5, **DRAWS).joint
    assert found.stat == pytest.approx(statistics[0])
    assert_is_estimate_of(found.pvalue, share_reaching(statistics))


@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_permuted_among_those_of_their_size(seed, monkeypatch):
    monkeypatch.setattr(freedman_lane, "BAND", 4)
    rng, sizes = np.random.default_rng(seed), np.array([2, 5] * 4)
    household = np.arange(8).repeat(sizes)
    treated = rng.permutation(np.arange(28) % 2)
    values = rng.normal(size=28) + 3 * (sizes[household] == 2) + treated
    members = [np.flatnonzero(household == h) for h in range(8)]
    statistics = []
    for small in itertools.permutations(range(0, 8, 2)):
        for large in itertools.permutations(range(1, 8, 2)):
            donors = np.concatenate([members[h] for h in np.ravel([small, large], order="F")])
            scores = np.bincount(household, (values - values.mean())[donors] * (treated - 0.5))
            statistics.append(scores.sum() ** 2 / (scores @ scores))

    data = {"household": household, "D": treated, "age": values}
    found = balance("age ~ D", data, sizes="ignore", **DRAWS).joint
    assert found.stat == pytest.approx(statistics[0])
    assert_is_estimate_of(found.pvalue, share_reaching(np.array(statistics)))


@pytest.mark.parametrize("seed", range(5))
def test_a_row_takes_the_residuals_of_one_with_its_size_and_every_probability(seed):
    """Each kind of cluster is common. Kinds may share any of their probabilities."""
    rng = np.random.default_rng(seed)
    menu = np.array([[0.4, 0.1, 0.5], [0.4, 0.5, 0.1], [0.2, 0.5, 0.3], [0.4, 0.3, 0.3]])
    kinds = rng.permutation(np.arange(8).repeat(rng.integers(20, 40, 8)))
    sizes = 2 + kinds // 4
    units = rng.permutation(np.arange(len(kinds)).repeat(sizes))
    likeness = menu[kinds[units] % 4]
    donors = freedman_lane._Clusters(units, likeness).donors(rng, 20)
    assert (kinds[units[donors]] == kinds[units, None]).all()
    assert (np.sort(donors, axis=0) == np.arange(len(units))[:, None]).all()
    assert np.mean(units[donors] == units[:, None]) < 0.1


def test_with_two_arms_the_second_probability_changes_no_draw():
    rng = np.random.default_rng(0)
    units, control = np.arange(90).repeat(2), rng.choice([0.2, 0.5, 0.7], 180, p=[0.1, 0.8, 0.1])
    alone, both = (
        freedman_lane._Clusters(units, likeness).donors(np.random.default_rng(1), 5)
        for likeness in (control, np.column_stack([control, 1 - control]))
    )
    np.testing.assert_array_equal(alone, both)


def test_balance_keeps_apart_strata_that_differ_only_in_the_treated_arms(monkeypatch):
    rng, household = np.random.default_rng(0), np.arange(200).repeat(2)
    first = np.where(household % 2, 0.1, 0.5)
    lots = rng.random(400)
    arm = np.select([lots < first, lots < 0.6], ["cash", "books"], "none")
    data = pd.DataFrame({"household": household, "arm": arm, "age": rng.normal(size=400)})
    data = data.assign(cash=first, books=0.6 - first)
    drawn, donors = [], freedman_lane._Clusters.donors

    def recorded(*arguments):
        drawn.append(donors(*arguments))
        return drawn[-1]

    monkeypatch.setattr(freedman_lane._Clusters, "donors", recorded)
    plan = randomized(p={"cash": "cash", "books": "books"})
    balance('age ~ pooled(S>0, treatment=arm, control="none")', data, assignment=plan, draws=99)
    assert (first[np.hstack(drawn)] == first[:, None]).all()
