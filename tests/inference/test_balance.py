"""Balance and attrition tables, and the permutation test behind them."""

import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import with_exposure
from scipy import stats
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import OptionError, SpillregWarning, balance, fit, randomized
from spillreg.core.errors import muted
from spillreg.inference import joint


def test_means_and_differences_are_those_of_the_cells():
    data = with_exposure(roster(0, 200, (3,)))
    data["Y"] = data.Y.mask(data.x > 1)
    table = balance("age + I(Y.isna()) ~ peers(D)", data)
    for name, values in {"age": data.age, "I(Y.isna())": data.Y.isna()}.items():
        means = values.groupby(data.cell).mean()
        assert table.means[name] == pytest.approx(means[0])
        np.testing.assert_allclose(table.tidy().loc[name, "estimate"], means[1:] - means[0])
    assert table.to_frame()["Observations"].iloc[:2].tolist() == ["600", "600"]
    assert "999 permutations" in str(table.joint)


def test_the_statistic_is_the_robust_score_test_with_weights_and_effects():
    data = with_exposure(roster(1, 200, (3,)))

    def net(name):
        return smf.wls(f"{name} ~ x + C(school) + C(grade)", data, weights=data.w).fit().resid

    data["P"] = data.S / data.n
    scores = pd.concat(
        [data.w * net(y) * net(x) for y in ("age", "male") for x in ("D", "P")], axis=1
    )
    scores = scores.groupby(data.household).sum().to_numpy()
    expected = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    found = balance("age + male ~ lim(D) + x | school + grade", data, weights="w").joint
    assert (found.df[0], found.stat) == (4, pytest.approx(expected / 4))


@quiet
def test_the_pvalue_is_that_of_every_permutation_of_the_groups():
    treated = np.array([[0, 0], [0, 0], [0, 1], [1, 0], [1, 1], [1, 1], [0, 1]])
    values = np.random.default_rng(0).lognormal(size=(7, 2)) + treated
    orders = list(itertools.permutations(range(7)))
    scores = ((values - values.mean())[orders] * (treated - treated.mean())).sum(axis=2)
    statistics = scores.sum(axis=1) ** 2 / (scores**2).sum(axis=1)
    data = {"household": np.arange(7).repeat(2), "D": treated.ravel(), "x": values.ravel()}
    found = balance("x ~ D", data, draws=49_999, progress=False).joint.pvalue
    assert found == pytest.approx(np.mean(statistics >= statistics[0] - 1e-9), abs=0.008)


@quiet
@muted()
def test_rare_attrition_in_thin_cells_is_not_imbalance():
    """A thin cell often loses nobody. A sandwich then takes its rate of zero as exact."""
    rng, ours, sandwich = np.random.default_rng(0), [], []
    for _ in range(120):
        data = {"household": np.arange(168).repeat(3), "D": rng.random(504) < 0.68}
        data["lost"] = rng.random(504) < 0.05
        table = balance("lost ~ peers(D)", data, draws=99, seed=rng, engine="moments")
        ours.append(table.pvalues["lost"] <= 0.05)
        cr2 = fit("lost ~ peers(D)", data, vcov="CR2", engine="moments")
        with contextlib.suppress(spillreg.IdentificationError):
            same = cr2.test(*(f"{name} = 0" for name in cr2.params.index[1:]))
            sandwich.append(same.pvalue <= 0.05)
    assert sum(ours) <= stats.binom.ppf(0.999, 120, 0.05) < sum(sandwich)


@quiet
@pytest.mark.parametrize("by", ["household", "unit"])
@muted()
def test_strata_that_differ_in_probabilities_and_in_values_are_not_imbalance(by):
    rng, rejected = np.random.default_rng(0), 0
    household = np.arange(168).repeat(3)
    p = np.where(household % 2 if by == "household" else rng.random(504) < 0.5, 0.35, 0.7)
    for _ in range(100):
        data = {"household": household, "p": p, "D": rng.random(504) < p}
        data["x"] = p + (rng.random(504) < 0.05)
        options = {"assignment": randomized(p="p"), "engine": "moments"}
        rejected += (
            balance("x ~ peers(D)", data, draws=99, seed=rng, **options).joint.pvalue <= 0.05
        )
    assert rejected <= stats.binom.ppf(0.99, 100, 0.05)


def test_imbalance_is_found_in_the_variable_that_has_it(data):
    exposed = data.groupby("household").D.transform("sum") > data.D
    table = balance("I(age + 3 * exposed) + male ~ peers(D) | school", data.assign(exposed=exposed))
    assert table.joint.pvalue == table.pvalues.iloc[0] == 0.001 < table.pvalues["male"]


def test_a_copy_adds_no_restriction_and_groups_may_come_in_any_order(data):
    data["months"] = 12 * data.age
    alone = balance("age ~ peers(D)", data).joint
    both = balance("age + months ~ peers(D)", data.sort_values("school", kind="stable")).joint
    assert (both.df, both.pvalue) == (alone.df, alone.pvalue)
    assert both.stat == pytest.approx(alone.stat)


def test_with_ample_clusters_it_is_hotellings_test_and_agrees(monkeypatch):
    data = spillreg.datasets.households(5000, seed=0)
    cr2 = fit("age ~ lim(D)", data, vcov="CR2").test("D = 0", "peer_share = 0")
    table = balance("age + male ~ lim(D)", data)
    assert table.joint.draws is None
    assert table.pvalues["age"] == pytest.approx(cr2.pvalue)
    monkeypatch.setattr(joint, "AMPLE", np.inf)
    permuted = balance("age + male ~ lim(D)", data, progress=False).joint
    assert (permuted.draws, permuted.pvalue) == (999, pytest.approx(table.joint.pvalue, abs=0.05))


@quiet
@pytest.mark.parametrize(
    ("right", "options", "count"),
    [
        ("peers(D)", {"assignment": randomized(strata="grade")}, 5),
        ("saturation(D, village % 2)", {"assignment": randomized(strata="district")}, 3),
        ("peers(took, instrument=D)", {}, 5),
        ("pooled(S>0, treatment=arm, control=0)", {"vcov": "HC1"}, 5),
        ("lim(D)", {"cluster": "village"}, 2),
        ("pooled(S>0)", {"network": spillreg.nearby(0.1, x="x", y="y")}, 3),
    ],
)
def test_it_works_with_each_kind_of_fit(right, options, count):
    data = roster(2, 200, (3,))
    data = data.assign(took=data.D * data.male, arm=data.D * (1 + data.grade % 2))
    data["district"] = data.village // 5
    data["age"] = data.age.mask(data.w > 2.5)
    if "network" in options:
        data = data.drop(columns="household")
    table = balance(f"age + w ~ {right}", data, draws=99, **options)
    assert table.joint.df[0] == len(table.tidy()) == 2 * count
    assert table.tidy().index.unique("cell").str.contains("took").sum() == 0


def test_what_cannot_be_tested_is_said_and_the_table_stays(data):
    with pytest.warns(SpillregWarning, match="balanced by construction"):
        assert balance("age + I(school > 4) ~ peers(D) | school", data).joint.df[0] == 5
    with pytest.warns(SpillregWarning, match="too few clusters"):
        table = balance("age + male ~ peers(D)", data, cluster="school")
    assert table.joint is None
    assert table.tidy()["std_error"].notna().all()
    with pytest.raises(OptionError, match="needs a treatment"):
        balance("age ~ 1 | school", data)
