"""Planning a partial population design for the clusters that one has."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet

from spillreg import OptionError, design, fit

UNEVEN = [100] * 10 + [25] * 190


def test_the_published_example():
    """Cruces, Tortarolo and Vazquez-Bare use normal quantiles, and the mean size of 28.75."""
    quantile = stats.norm.ppf(0.975)
    error = design.partial_population(UNEVEN, [0, 1]).std_errors(200, icc=0.5).iloc[0]
    smaller, larger = (
        design.partial_population(n, [0, 1]).std_errors(200, icc=0.5) for n in (29, 28)
    )
    naive = (quantile + stats.norm.ppf(0.8)) * (0.75 * smaller + 0.25 * larger).iloc[0]
    assert naive == pytest.approx(0.285, abs=5e-4)
    assert stats.norm.cdf(naive / error - quantile) == pytest.approx(0.686, abs=1e-3)


def test_power_with_skewed_sizes_matches_a_simulation():
    rng, levels, icc, reps = np.random.default_rng(0), np.array([0, 0.3, 0.7]), 0.2, 8000
    sizes = rng.lognormal(3, 0.7, 600).astype(int) + 4
    arm = rng.permuted(np.tile(np.resize(levels, 600), (reps, 1)), axis=1)
    treated = np.floor(arm * sizes + rng.random(arm.shape))
    shared, found = rng.normal(0, icc**0.5, arm.shape), {}
    for d, level in [(0, 0), (0, 0.3), (0, 0.7), (1, 0.3), (1, 0.7)]:
        units = (treated if d else sizes - treated) * (arm == level)
        totals = units * shared + rng.normal(size=arm.shape) * np.sqrt((1 - icc) * units)
        mean = totals.sum(axis=1) / units.sum(axis=1)
        scores = (totals - units * mean[:, None]) / units.sum(axis=1)[:, None]
        found[f"cell[D={d},arm={level}]"] = mean, (scores**2).sum(axis=1)
    base, noise = found.pop("cell[D=0,arm=0]")
    power = design.partial_population(sizes, levels).power(600, 0.15, icc=icc)
    assert list(power.index) == list(found)
    for name, (mean, variance) in found.items():
        t = np.abs(mean + 0.15 - base) / np.sqrt(variance + noise)
        assert power[name] == pytest.approx(np.mean(t > stats.t.ppf(0.975, 599)), abs=0.02)


def test_its_effects_are_the_coefficients_of_the_fit_on_its_own_draw():
    sizes = np.random.default_rng(0).integers(8, 60, 80)
    plan = design.partial_population(sizes, [0, 0.25, 0.5, 0.75])
    roster = pd.DataFrame({"group": np.arange(80).repeat(sizes)})
    roster = roster.join(plan.assign(roster, seed=0, arms=True, balance=True))
    by_group = roster.groupby("group")
    assert (by_group.D.sum() - by_group.arm.first() * sizes).abs().max() < 1
    roster["Y"] = np.random.default_rng(1).normal(size=len(roster))
    names = list(fit("Y ~ saturation(D, arm)", roster, vcov="CR2").params.index[1:])
    assert list(plan.mde(80).dropna().index) == names
    of_one_size = design.partial_population(20, [0, 0.25, 0.5, 0.75]).mde(100)
    assert list(of_one_size.index[: len(names)]) == names


@quiet
@pytest.mark.parametrize("seed", range(8))
def test_one_size_also_has_every_effect_of_treated_peers_that_it_can_estimate(seed):
    rng = np.random.default_rng(seed)
    saturations = [0, *rng.choice([0.1, 0.25, 1 / 3, 0.5, 0.9, 1], 2, replace=False)]
    plan = design.partial_population(int(rng.integers(2, 12)), saturations)
    alike = design.fixed_margins(plan.q)
    calls = {"power": (100, 0.3), "std_errors": (100,), "mde": (100,), "groups_needed": (0.3,)}
    for method, arguments in calls.items():
        found, expected = (getattr(d, method)(*arguments, icc=0.2) for d in (plan, alike))
        assert found.filter(regex="^(?!cell)").to_dict() == pytest.approx(
            expected.dropna().to_dict()
        )


def test_both_kinds_of_name_have_their_released_numbers_in_one_call():
    plan, names = design.partial_population(4, [0, 0.5]), ["spill[D=0,S=2]", "cell[D=0,arm=0.5]"]
    power = plan.power(100, 0.3)
    assert power[names[0]] == pytest.approx(0.68, abs=0.005)
    pd.testing.assert_series_equal(plan.power(100, 0.3, effects=names), power[names])
    large = design.partial_population(1200, [0, 0.5])
    for effects in (None, "spill[D=0,S=600]"):
        found = large.power(100, 0.3, icc=0.1, effects=effects)["spill[D=0,S=600]"]
        assert found == pytest.approx(0.9966438138740642)


def test_power_mde_and_groups_needed_invert_each_other():
    plan, name = design.partial_population(UNEVEN, [0, 0.5]), "cell[D=0,arm=0.5]"
    effect = plan.mde(200, icc=0.1)[name]
    assert plan.power(200, effect, icc=0.1)[name] == pytest.approx(0.8)
    assert plan.groups_needed(effect * 1.0001, icc=0.1)[name] == 200


def test_no_shares_beat_the_optimal_ones():
    def total(shares, **options):
        plan = design.partial_population(UNEVEN, [0, 0.2, 0.8], shares, **options)
        return (plan.std_errors(1000, icc=0.1) ** 2).sum()

    others = np.random.default_rng(0).dirichlet([20] * 3, 200)
    assert total("optimal", icc=0.1) <= min(map(total, others)) < 1.01 * total("optimal", icc=0.1)


def test_errors():
    with pytest.raises(OptionError, match='only with shares="optimal"'):
        design.partial_population(4, [0, 0.5], icc=0.1)
    with pytest.raises(OptionError, match="`size` is empty"):
        design.partial_population([], [0, 0.5])
    with pytest.raises(OptionError, match="needs icc="):
        design.partial_population(UNEVEN, [0, 1], "optimal")
    with pytest.raises(OptionError, match="size"):
        design.partial_population([10, np.nan], [0, 1])
    with pytest.raises(OptionError, match="groups of one size"):
        design.partial_population(UNEVEN, [0, 1]).probabilities()
