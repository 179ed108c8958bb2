"""Probabilities of cells against a full enumeration of the assignments."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from internals import assignment_of
from oracles import with_exposure
from support import quiet
from worlds.groups import roster
from worlds.strata import ten_units

import spillreg
from spillreg import SpillregError, SpillregWarning, design, fit, randomized

EVERY = np.array(list(itertools.product((0, 1), repeat=10)))


def weights_of(name, data):
    """The probability of each of `EVERY`, up to a constant, and the declaration."""
    rooms = pd.get_dummies(data["room"], dtype=int).to_numpy()
    by_room = EVERY @ rooms / rooms.sum(axis=0)
    whole, heads = (by_room % 1 == 0).all(axis=1), ~data["room"].duplicated().to_numpy()

    def same_counts(labels, among=True):
        marks = pd.get_dummies(labels, dtype=int).to_numpy() * np.reshape(among, (-1, 1))
        return (EVERY @ marks == data["D"].to_numpy() @ marks).all(axis=1)

    coins = np.where(EVERY, data["p"], 1 - data["p"])
    planned = np.ones(len(EVERY))
    for rows in data.groupby("household").indices.values():
        each = design.two_stage(len(rows)).q / [
            math.comb(len(rows), k) for k in range(len(rows) + 1)
        ]
        planned *= each[EVERY[:, rows].sum(axis=1)]
    return {
        "complete": (same_counts(data["room"] * 0), randomized()),
        "strata": (same_counts(data["male"]), randomized(strata="male")),
        "clusters": (
            whole * same_counts(data["school"], heads),
            randomized(clusters="room", strata="school"),
        ),
        "coins": (np.where(EVERY, 0.3, 0.7).prod(axis=1), randomized(p=0.3)),
        "column": (coins.prod(axis=1), randomized(p="p")),
        "coins by cluster": (
            whole * coins[:, heads].prod(axis=1),
            randomized(p="p", clusters="room"),
        ),
        "design": (planned, randomized(design=design.two_stage)),
    }[name]


LEVELS = {
    "peers(D)": lambda s, boys, n: f"S={s}",
    "pooled(S>1)": lambda s, boys, n: "S>1" if s > 1 else "S in no bin",
    'peers(D, rule="share")': lambda s, boys, n: f"P={Fraction(s, n)}",
    'peers(D, rule="stratified", by=male, additive=True)': (
        lambda s, boys, n: f"S(male=0)={s - boys},S(male=1)={boys}"
    ),
}
WAYS = ["complete", "strata", "clusters", "coins", "column", "coins by cluster", "design"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("term", LEVELS)
def test_exact_probabilities_equal_the_enumeration(term, way, seed):
    data = ten_units(seed)
    weights, declared = weights_of(way, data)
    peers = (data["household"].to_numpy()[:, None] == data["household"].to_numpy()) - np.eye(
        10, dtype=int
    )
    counts, boys = EVERY @ peers, (EVERY * data["male"].to_numpy()) @ peers
    probabilities = assignment_of(term, data, declared).probabilities(None)
    assert probabilities.draws is None
    for unit in range(10):
        expected = {}
        for draw in np.flatnonzero(weights):
            level = LEVELS[term](int(counts[draw, unit]), boys[draw, unit], int(peers[unit].sum()))
            key = EVERY[draw, unit], level
            expected[key] = expected.get(key, 0) + weights[draw] / weights.sum()
        column = probabilities.table[:, probabilities.patterns[unit]]
        found = {
            (d, v.label): p for (d, v), p in zip(probabilities.cells, column, strict=True) if p
        }
        assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("way", WAYS)
def test_redraws_that_hold_some_units_fixed_follow_the_enumeration(way):
    data = ten_units(0)
    data["p"] = data["p"].clip(0.2)
    weights, declared = weights_of(way, data)
    fixed = np.array([1, 6])
    weights = weights * (EVERY[:, fixed] == data["D"].to_numpy()[fixed]).all(axis=1)
    mechanism = assignment_of("peers(D)", data, declared).mechanism
    drawn = np.array(
        [d.codes for d in mechanism.redraws(np.random.default_rng(0), 2000, fixed)], dtype=float
    )
    expected = EVERY.T @ (EVERY * weights[:, None]) / weights.sum()
    np.testing.assert_allclose(drawn.T @ drawn / 2000, expected, atol=4 * 0.5 / 2000**0.5)


def test_a_design_holds_units_fixed_by_bayes_rule():
    """One of four is treated, or all but one. A treated first unit makes the second 3 to 1."""
    data = pd.DataFrame({"household": np.arange(4000) // 4, "D": np.tile([1, 0, 0, 0], 1000)})
    declared = randomized(design=design.fixed_margins([0, 0.5, 0, 0.5, 0]))
    mechanism = assignment_of("peers(D)", data, declared).mechanism
    (draw,) = mechanism.redraws(np.random.default_rng(0), 1, np.arange(0, 4000, 4))
    assert np.mean(draw.codes.reshape(-1, 4).sum(axis=1) == 3) == pytest.approx(0.75, abs=0.05)


@quiet
def test_simulated_probabilities_repeat_and_state_their_precision(data, monkeypatch):
    formula = "Y ~ peers(D, rule=lambda peers: (-peers[0], -peers[1]), order=age)"
    data = data[:90]
    monkeypatch.setattr("spillreg.assignment.probabilities.counting._MOST_RANKED", 1)
    result = fit(formula, data, assignment=randomized(p=0.6))
    expected = [0.6**k * 0.4 ** (3 - k) for k in (0, 2, 1, 1, 1, 3, 2, 2)]
    np.testing.assert_allclose(result.exposure_probabilities().mean(), expected, atol=0.004)
    assert "simulated, from 10,000 draws" in result.summary()


@quiet
def test_a_matrix_or_function_of_redraws(data):
    draws = np.random.default_rng(0).random((600, 400)) < 0.6
    result = fit("Y ~ pooled(S>0)", data, assignment=randomized(draw=draws))
    alone = ~draws.reshape(200, 3, 400).any(axis=1)
    np.testing.assert_allclose(
        result.exposure_probabilities()[0, "S=0"], alone.mean(axis=1).repeat(3)
    )
    again = fit("Y ~ pooled(S>0)", data, assignment=randomized(draw=draws.T.astype(int)))
    assert again.params.equals(result.params)
    coins = randomized(draw=lambda rng: rng.random(600) < 0.6)
    first, second = (
        fit("Y ~ D", data, assignment=coins).exposure_probabilities() for _ in range(2)
    )
    assert first.equals(second)
    assert first[1].mean() == pytest.approx(0.6, abs=0.002)


@quiet
def test_large_groups_have_hypergeometric_probabilities():
    from scipy.stats import hypergeom

    data = with_exposure(roster(0, groups=12, sizes=(150, 300)))
    found = fit("Y ~ pooled(P>0.5)", data, assignment=randomized()).exposure_probabilities()
    total, treated = len(data), data["D"].sum()
    expected = treated / total * hypergeom.sf(data["n"] // 2, total - 1, treated - 1, data["n"])
    np.testing.assert_allclose(found[1, "P>0.5"], expected, rtol=1e-9)


def test_units_with_an_impossible_cell_are_excluded():
    data = with_exposure(roster(1, groups=500, sizes=(2, 3, 3)).assign(D=lambda d: d["male"]))
    with pytest.warns(SpillregWarning, match=r'too few peers \(1\).*sizes="separate"'):
        result = fit("Y ~ peers(D)", data, assignment=randomized(p=0.5))
    assert result.left_out == {
        "a cell that the assignment makes impossible": (data["n"] == 1).sum()
    }
    separate = fit("Y ~ peers(D)", data, assignment=randomized(p=0.5), sizes="separate")
    assert separate.nobs == len(data)
    mostly_pairs = data[(data["n"] == 1) | (data["household"] < 60)]
    with pytest.warns(SpillregWarning) as caught:
        assert fit("Y ~ peers(D)", mostly_pairs, assignment=randomized()).nobs < len(data) / 4
    assert "effects are those of the rest" in str(caught[0].message)


def test_a_cell_that_is_impossible_for_everyone_costs_nobody(data):
    plan = design.fixed_margins([0.4, 0.3, 0.3, 0])
    data["D"] = plan.assign(data, seed=0)
    result = fit("Y ~ peers(D)", data, assignment=randomized(design=plan))
    assert result.nobs == 600
    np.testing.assert_allclose(result.exposure_probabilities().iloc[0], plan.probabilities()[:5])


def test_counts_that_the_declaration_could_hardly_give(data):
    with pytest.warns(SpillregWarning, match="declaration is probably wrong"):
        fit("Y ~ peers(D)", data, assignment=randomized(p=0.3))
    with pytest.raises(SpillregError, match="could not have put"):
        fit(
            "Y ~ peers(D)",
            data,
            assignment=randomized(design=design.fixed_margins([0.5, 0.5, 0, 0])),
        )


def test_saturation_has_the_arms_share_times_the_groups(data):
    plan = design.partial_population(3, [0, 1 / 3, 2 / 3], [0.2, 0.5, 0.3])
    data[["D", "arm"]] = plan.assign(data, seed=0, arms=True)
    data["district"] = data["school"] % 2
    formula = "Y ~ saturation(D, arm)"
    share = data.groupby(["district", "arm"])["Y"].transform("size") / data.groupby("district")[
        "Y"
    ].transform("size")
    within = np.where(data["D"], data["arm"], 1 - data["arm"])
    for declared, first in (
        (randomized(strata="district"), share),
        (randomized(design=plan), (3 * data["arm"]).round().map({0: 0.2, 1: 0.5, 2: 0.3})),
    ):
        expected = fit(formula, data, weights=1 / (first * within)).tidy()
        for weights in (None, "equal_groups"):
            found = fit(formula, data, assignment=declared, weights=weights)
            np.testing.assert_allclose(found.tidy(), expected)


@pytest.mark.parametrize(
    ("formula", "declared", "message"),
    [
        ("Y ~ peers(D)", {"clusters": "household"}, "treatment varies within"),
        ("Y ~ peers(D)", {"strata": "gap"}, "`gap` is missing for 1 row"),
        ("Y ~ peers(D)", {"p": "age"}, "not between 0 and 1"),
        ("Y ~ peers(D)", {"p": 50}, "between 0 and 1"),
        ("Y ~ peers(D)", {"p": 0.5, "strata": "school"}, "do not go together"),
        ("Y ~ peers(D)", {"design": design.simple(4)}, "groups of 3"),
        ("Y ~ peers(D)", {"draw": np.zeros((5, 7))}, "a row for each"),
        ("Y ~ peers(D)", {"draw": lambda rng: np.arange(600)}, "must be binary"),
        ("Y ~ age", {}, "exactly one treatment term"),
        ("Y ~ pooled(S>0) + lim(D)", {}, "exactly one treatment term"),
        ("Y ~ saturation(D, school)", {"p": 0.5}, "how groups drew their arms"),
    ],
)
def test_bad_declarations(data, formula, declared, message):
    data["gap"] = data["school"].where(data.index > 0)
    with pytest.raises(spillreg.SpillregError, match=message):
        fit(formula, data, assignment=randomized(**declared))
