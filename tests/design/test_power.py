import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet

from spillreg import SpillregWarning, design, fit
from spillreg.core.errors import muted
from spillreg.design.planned_effects import saturated_names


def test_power_against_rejection_rates_of_fit():
    plan, groups, reps, icc, effect = design.two_stage(3), 400, 400, 0.4, 0.3
    rng, roster = np.random.default_rng(0), pd.DataFrame({"household": np.arange(groups).repeat(3)})
    names, saturated, pooled = ["D", "spill[D=0,S=2]", "spill[D=1,S>0]"], [], []
    for rep in range(reps):
        treated = rng.random((groups, 3)).argsort(axis=1) < rng.choice(4, (groups, 1), p=plan.q)
        exposed = treated.sum(axis=1, keepdims=True) > treated
        noise = rng.normal(0, icc**0.5, (groups, 1)) + rng.normal(0, (1 - icc) ** 0.5, (groups, 3))
        data = roster.assign(
            D=treated.ravel(), Y=(effect * (1 * treated + exposed) + noise).ravel()
        )
        # The first draws also show that this design gets no warning.
        with contextlib.nullcontext() if rep < 20 else muted():
            saturated.append(fit("Y ~ peers(D)", data, engine="moments").tidy())
            pooled.append(fit("Y ~ pooled(S>0)", data, engine="moments").tidy())
    found = pd.concat([pd.concat(saturated).loc[names[:2]], pd.concat(pooled).loc[names[2:]]])
    rates = (found["pvalue"] < 0.05).groupby(level=0).mean()[names]
    expected = plan.power(groups, effect, icc=icc, effects=names)
    np.testing.assert_allclose(rates, expected, atol=3 * 0.5 / reps**0.5)
    errors = found["std_error"].groupby(level=0).mean()[names]
    np.testing.assert_allclose(errors, plan.std_errors(groups, icc=icc, effects=names), rtol=0.03)


def test_cells_that_share_a_group_covary():
    """One of two is treated in every group, so the difference is within groups."""
    errors = design.fixed_margins([0.5, 0.5, 0]).std_errors(
        200, sd=2, icc=0.6, effects="D - spill[D=0,S=1]"
    )
    assert errors.iloc[0] == pytest.approx(2 * np.sqrt(2 * (1 - 0.6) / 100))


def test_power_mde_and_groups_needed_invert_each_other():
    plan, options = design.two_stage(4), {"sd": 1.5, "icc": 0.2, "alpha": 0.1}
    mde, needed = plan.mde(500, power=0.9, **options), plan.groups_needed(0.3, power=0.9, **options)
    assert list(mde.index[:2]) == ["D", "direct[S=1]"]
    assert len(mde) == 4 + 6 + 2
    for name in mde.index:
        assert plan.power(500, mde[name], **options)[name] == pytest.approx(0.9)
        below, enough = (plan.power(int(needed[name]) + k, -0.3, **options)[name] for k in (-1, 0))
        assert below < 0.9 <= enough
    errors = plan.std_errors(500, sd=1.5, icc=0.2)
    np.testing.assert_allclose(mde / errors, stats.norm.ppf([0.95, 0.9]).sum(), rtol=0.003)
    assert plan.power(500, 0).tolist() == [0.05] * 12
    assert plan.power(500, 1e6).tolist() == [1] * 12


def test_thin_and_impossible_cells_get_warnings():
    with pytest.warns(SpillregWarning, match="Fewer than 5 groups"):
        design.simple(8).power(300, 0.2)
    with pytest.warns(SpillregWarning, match="probability zero"):
        power = design.fixed_margins([0.5, 0, 0.5, 0, 0]).power(300, 0.2)
    assert list(power.dropna().index) == ["spill[D=0,S=2]", "spill[D=0,S>0]"]


def loss(plan, effects, criterion, icc):
    variances = plan.std_errors(100, icc=icc, effects=effects or saturated_names(plan.size)) ** 2
    return variances.sum() if criterion == "sum" else variances.max()


@quiet
@pytest.mark.parametrize("criterion", ["sum", "worst"])
@pytest.mark.parametrize(
    "effects", [None, ["D", "spill[D=0,S=1]"], ["spill[D=0,S>0]", "spill[D=1,S>0]"]], ids=str
)
@pytest.mark.parametrize(
    ("size", "icc", "cap"), [(2, 0, None), (3, 0.3, 0.2), (6, 0.1, None), (12, 0.5, 0.5)]
)
def test_no_design_beats_the_optimal_one(size, icc, cap, effects, criterion):
    best = design.optimal(size, effects, criterion=criterion, icc=icc, max_share=cap)
    assert best.share_treated <= (cap or 1) + 1e-12
    rng = np.random.default_rng(size)
    nearby = [0.99 * best.q + 0.01 * q for q in rng.dirichlet(np.full(size + 1, 0.3), 25)]
    rivals = [design.simple(size), design.two_stage(size), *map(design.fixed_margins, nearby)]
    allowed = [plan for plan in rivals if plan.share_treated <= (cap or 1) + 1e-12]
    lowest = loss(best, effects, criterion, icc)
    assert all(lowest <= loss(plan, effects, criterion, icc) * (1 + 1e-9) for plan in allowed)


@pytest.mark.parametrize("size", [3, 8, 25])
def test_the_summed_variance_has_neymans_allocation(size):
    """Each cell's variance enters once for every coefficient that uses the cell."""
    cost = np.zeros(size + 1)
    for d in (0, 1):
        for s in range(size):
            cost[d + s] += (size if s == 0 else 1) / (s + 1 if d else size - s)
    np.testing.assert_allclose(design.optimal(size).q, cost**0.5 / (cost**0.5).sum(), atol=1e-5)
