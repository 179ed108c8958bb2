import itertools
import math

import numpy as np
import pandas as pd
import pytest
from oracles import with_exposure

from spillreg import SpillregError, design, fit

DESIGNS = [
    design.simple(3, 0.3),
    design.two_stage(4),
    design.two_stage(5),
    design.fixed_margins([0.5, 0, 0.2, 0.3]),
    design.partial_population(4, [0, 0.4, 1], [0.2, 0.5, 0.3]),
]


def people(groups, size):
    return pd.DataFrame({"household": np.arange(groups).repeat(size), "name": range(groups * size)})


@pytest.mark.parametrize("plan", DESIGNS, ids=lambda plan: plan.name)
def test_probabilities_against_enumeration_and_draws(plan):
    expected = plan.probabilities() * 0
    for own, *peers in itertools.product((0, 1), repeat=plan.size):
        total = own + sum(peers)
        expected[own, sum(peers)] += plan.q[total] / math.comb(plan.size, total)
    np.testing.assert_allclose(plan.probabilities(), expected)
    assert plan.probabilities().sum() == pytest.approx(1)

    roster = people(20_000, plan.size)
    drawn = with_exposure(roster.assign(D=plan.assign(roster, seed=0)))
    shares = drawn.groupby(["D", "S"]).size().reindex(expected.index, fill_value=0) / len(roster)
    np.testing.assert_allclose(shares, expected, atol=4 * 0.5 / 20_000**0.5)
    by_seat = drawn.groupby(drawn.index % plan.size)["D"].mean()
    np.testing.assert_allclose(by_seat, plan.share_treated, atol=4 * 0.5 / 20_000**0.5)


def test_simple_is_independent_coins():
    expected = [
        math.comb(3, s) * 0.3 ** (s + d) * 0.7 ** (4 - s - d) for d in (0, 1) for s in range(4)
    ]
    np.testing.assert_allclose(design.simple(4, 0.3).probabilities(), expected)


@pytest.mark.parametrize("size", range(2, 12))
def test_two_stage_solves_appendix_b(size):
    q, half = design.two_stage(size).q, (size - 1) // 2
    harmonic = sum(1 / j for j in range(1, half + 1))
    assert q[0] * (2 - size % 2 + size * harmonic) == pytest.approx(0.5)
    np.testing.assert_allclose(q, q[::-1])
    np.testing.assert_allclose(q[1 : half + 1], [size * q[0] / j for j in range(1, half + 1)])
    assert design.two_stage(size).probabilities().min() == pytest.approx(q[0])


def test_a_saturation_that_is_not_whole_keeps_its_mean():
    plan = design.partial_population(4, [0, 0.4], [0.5, 0.5])
    np.testing.assert_allclose(plan.q, [0.5, 0.2, 0.3, 0, 0])
    roster = people(300, 4)
    data = roster.join(plan.assign(roster, seed=0, arms=True)).assign(Y=np.sin(roster["name"]))
    assert list(fit("Y ~ saturation(D, arm)", data).params.index[1:]) == [
        "cell[D=0,arm=0.4]",
        "cell[D=1,arm=0.4]",
    ]


@pytest.mark.parametrize("options", [{}, {"unit": "name"}, {"strata": "region"}])
@pytest.mark.parametrize("reset", [False, True])
def test_a_seed_gives_the_same_draw_in_any_row_order(options, reset):
    roster = people(60, 3).assign(region=lambda d: "r" + (d["household"] % 4).astype(str))
    roster["household"] = "h" + roster["household"].astype(str)
    shuffled = roster.sample(frac=1, random_state=0, ignore_index=reset)[
        ["name", "region", "household"]
    ]
    plan = design.two_stage(3)
    first, second = (
        plan.assign(r, seed=3, **options).set_axis(r["name"]) for r in (roster, shuffled)
    )
    pd.testing.assert_series_equal(first, second.sort_index())
    assert not first.equals(plan.assign(roster, seed=4, **options).set_axis(roster["name"]))


def test_units_that_look_alike_are_told_apart_by_the_index():
    roster = people(60, 3)[["household"]]
    first, second = (design.simple(3).assign(r, seed=0) for r in (roster, roster[::-1]))
    pd.testing.assert_series_equal(first, second.sort_index())


def test_strata_are_balanced_and_each_group_keeps_its_probabilities():
    roster, plan = people(50, 3).assign(region=lambda d: d["household"] % 5), design.two_stage(3)
    firsts = []
    for seed in range(200):
        totals = plan.assign(roster, seed=seed, strata="region").groupby(roster["household"]).sum()
        counts = np.array([np.bincount(totals[r::5], minlength=4) for r in range(5)])
        assert (np.abs(counts - 10 * plan.q) < 1).all()
        firsts += totals[:5].tolist()
    np.testing.assert_allclose(np.bincount(firsts) / 1000, plan.q, atol=0.06)


def test_mixed_sizes_take_a_design_each():
    roster = pd.DataFrame({"household": np.arange(100).repeat([2, 4] * 50)})
    plans = {2: design.fixed_margins([0, 1, 0]), 4: design.fixed_margins([0, 0, 0, 1, 0])}
    totals = design.assign(plans, roster, seed=0).groupby(roster["household"]).sum()
    assert totals.tolist() == [1, 3] * 50
    by_list = design.assign([design.two_stage(2), design.two_stage(4)], roster, seed=0)
    assert by_list.equals(design.assign(design.two_stage, roster, seed=0))


def test_the_diagnosis_has_the_papers_quantities():
    found, pi = design.simple(4).diagnose(300), 1 / 16
    assert found.smallest_pi == pytest.approx(pi)
    assert found.cells.loc[(0, 0)].tolist() == pytest.approx([pi, 75, 18.75, (1 - pi) ** 300])
    assert found.lemma2 == pytest.approx(math.log(8) / (300 * pi))
    assert found.theorem4 == pytest.approx(8 / (1200 * pi))
    assert found.consistency_rate == pytest.approx(math.sqrt(math.log(8) / (1200 * pi)))
    assert found.normality_rate == pytest.approx((1200 * pi) ** -0.5)
    assert (found.simple_condition, found.two_stage_condition) == pytest.approx(
        (0.7013, 0.2430), abs=5e-5
    )
    grades = [design.simple(size).diagnose(300).grade for size in (3, 4, 8)]
    assert grades == ["adequate", "thin", "too thin"]
    assert DESIGNS[3].diagnose(300).verdict.startswith("Empty cells: the thinnest cell, [D=0,S=1]")


@pytest.mark.parametrize("groups", [3, 10, 60, 2000])
@pytest.mark.parametrize("plan", DESIGNS, ids=lambda plan: plan.name)
def test_the_probability_of_an_empty_cell_is_inclusion_and_exclusion(plan, groups):
    subsets = (s for k in range(1, plan.size + 1) for s in itertools.combinations(plan.q, k))
    expected = sum((-1) ** (len(s) + 1) * max(1 - sum(s), 0) ** groups for s in subsets)
    assert plan.diagnose(groups).chance_any_empty == pytest.approx(expected, abs=1e-8)


def test_a_fit_is_diagnosed_from_its_cells(data):
    result = fit("Y ~ peers(D)", data)
    found, cells = result.diagnose(), result.cells()
    assert found.fewest_groups == cells["groups"].min()
    assert found.lemma2 == pytest.approx(math.log(6) / (200 * cells["units"].min() / 600))


def test_designs_are_ranked_by_their_smallest_cell():
    plans = {
        "coins": design.simple(6),
        "paper": design.two_stage(6),
        "pure": design.partial_population(6, [0, 1]),
    }
    table = design.rank(plans, 3000, effect=0.2)
    assert list(table.index) == ["paper", "coins", "pure"]
    assert table.loc["coins", "worst_power"] == pytest.approx(plans["coins"].power(3000, 0.2).min())
    assert np.isnan(table.loc["pure", "worst_se"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.fixed_margins([0.5, 0.3, 0.3]), "must sum to one, but they sum to 1.1"),
        (lambda: design.fixed_margins([1.2, -0.2, 0]), "between 0 and 1"),
        (lambda: design.fixed_margins([0.5, 0.5]), "size must be at least 2"),
        (lambda: design.partial_population(3, [0, 0.5], [0.5, 0.4]), "`shares` must sum to one"),
        (lambda: design.partial_population(3, [0, 0.5], [1]), "as many values"),
        (lambda: design.simple(1), "at least 2"),
        (lambda: design.two_stage(2.5), "whole number"),
        (lambda: design.simple(3, 1), "strictly between"),
        (lambda: design.optimal(1), "at least 2"),
        (lambda: design.optimal(3, max_share=0), "cannot be met"),
        (
            lambda: DESIGNS[3].power(100, 0.3, effects="D"),
            r"\[D=1,S=0\], which has probability zero",
        ),
        (lambda: DESIGNS[3].simulate(100, contrast="D"), "probability zero"),
        (lambda: DESIGNS[0].groups_needed(0), "cannot be met"),
        (lambda: DESIGNS[0].groups_needed(0.2, power=1), "cannot be met"),
        (lambda: DESIGNS[0].mde(900, power=0.01), "cannot be met"),
        (lambda: DESIGNS[0].power(900, 0.2, effects="spill[D=0,S=3]"), "no coefficient"),
        (lambda: DESIGNS[0].simulate(100, means=lambda d, s: 2), "binary outcome has means"),
        (lambda: DESIGNS[0].simulate(100, means={(0, 0): 0.5}), "`means` must give"),
        (lambda: DESIGNS[0].assign(people(5, 4), seed=0), "groups of 4, but no design"),
        (lambda: DESIGNS[0].assign(people(5, 1), seed=0), "groups of one"),
        (lambda: DESIGNS[0].assign(people(5, 3), seed=None), "`seed`"),
        (lambda: DESIGNS[0].assign(people(5, 3), seed=0, strata="name"), "vary within 5 groups"),
        (lambda: DESIGNS[0].assign(people(5, 3), seed=0, unit="household"), "repeats"),
        (lambda: DESIGNS[0].assign({"hh": [1, 1, 1, None]}, seed=0), "missing for 1 row"),
    ],
)
def test_errors(call, message):
    with pytest.raises(SpillregError, match=message):
        call()
