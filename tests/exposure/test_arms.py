"""Treatments with several arms, against indicators built in pandas and the binary fit."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import assignment_of
from support import quiet
from worlds.groups import ARMS, groups_with_arms, roster

import spillreg
from spillreg import SpillregError, SpillregWarning, compare, fit, model_matrix, randomized

pytestmark = quiet

TERMS = [
    "peers({})",
    'peers({}, rule="share")',
    'peers({}, rule="none")',
    'peers({}, rule="stratified", by=male)',
    'peers({}, rule="stratified", by=male, additive=True)',
    'peers({}, rule="ordered", order=age)',
    "peers({}, rule=max)",
    "pooled(S>0, treatment={})",
    "lim({}, interact=True)",
    "saturation({}, arm=level)",
]
THREE = 'arm, control="none"'


@pytest.fixture
def arms():
    return groups_with_arms()


@pytest.mark.parametrize("term", TERMS)
def test_two_arms_are_the_binary_fit(arms, term):
    arms["arm"] = arms["D"].map({0: "none", 1: "cash"})
    found, expected = (fit(f"Y ~ {term.format(t)} | school", arms) for t in (THREE, "D"))
    np.testing.assert_allclose(found.tidy(), expected.tidy())
    np.testing.assert_allclose(found.cells(), expected.cells())


@pytest.mark.parametrize("term", TERMS)
def test_every_method_works_and_equal_arms_is_the_binary_model(arms, term):
    full, binary = (fit(f"Y ~ {term.format(t)}", arms, vcov="iid") for t in (THREE, "D"))
    if "additive" not in term and "max" not in term:
        test, (few, many) = full.test_equal_arms(), ((f.resids**2).sum() for f in (binary, full))
        assert test.stat == pytest.approx((few - many) / test.df[0] / (many / test.df[1]))
        np.testing.assert_allclose(
            spillreg.decompose(binary, full).contributions.sum(), binary.params, atol=1e-9
        )
    assert full.cells()["units"].sum() % len(arms) == 0
    assert "cash" in compare(full).to_latex()
    assert full.plot().has_data()
    if '"none")' not in term:
        assert full.test_no_spillover().df[0] > binary.test_no_spillover().df[0]
        treated = arms.groupby("household")["D"].transform("sum") > arms["D"]
        exposure = pd.factorize(arms["level"])[0] if "level" in term else treated
        exposed = fit(f"Y ~ {term.format(THREE)}", arms.assign(Y=arms["Y"] + 20 * exposure))
        assert exposed.randomization_test(39, seed=0).pvalue == 1 / 40


def test_columns_are_the_indicators(arms, engine):
    arms["cell"] = arms["arm"] + "," + arms["cash"].astype(str) + "," + arms["food"].astype(str)
    means = smf.ols("Y ~ 0 + cell", arms).fit(
        cov_type="cluster", cov_kwds={"groups": arms["household"]}
    )
    result = fit(f"Y ~ peers({THREE})", arms, engine=engine)
    assert list(result.params.index[1:4]) == [
        "arm[cash]",
        "arm[food]",
        "spill[arm=none,S(cash)=1,S(food)=0]",
    ]
    line = (means.params.index == "cell[food,1,1]") * 1.0 - (means.params.index == "cell[food,0,0]")
    expected, found = means.t_test(line), result.tidy().loc["spill[arm=food,S(cash)=1,S(food)=1]"]
    assert (found["estimate"], found["std_error"]) == pytest.approx(
        (expected.effect[0], expected.sd[0, 0])
    )
    x = model_matrix(f"peers({THREE}, additive=True) + lim(arm):age", arms)
    np.testing.assert_array_equal(
        x["spill[arm=cash,S(food)=2]"], arms.eval("arm == 'cash' and food == 2")
    )
    np.testing.assert_allclose(x["peer_share(cash):age"], arms["cash"] / 2 * arms["age"])
    linear = fit(f"Y ~ lim({THREE}, interact=True)", arms, vcov="iid")
    full = fit(result.formula, arms, vcov="iid")
    test, (few, many) = full.test_linearity(), ((f.resids**2).sum() for f in (linear, full))
    assert test.stat == pytest.approx((few - many) / 9 / (many / test.df[1]))


def test_a_categorical_keeps_its_order(arms):
    arms["arm"] = pd.Categorical(arms["arm"], ["food", "unused", "none", "cash"])
    assert list(fit(f"Y ~ lim({THREE})", arms).params.index[1:]) == [
        "arm[food]",
        "arm[cash]",
        "peer_share(food)",
        "peer_share(cash)",
    ]


@pytest.mark.parametrize("additive", [False, True])
def test_policies_by_arm_equal_the_enumeration(arms, additive):
    result = fit(f"Y ~ peers({THREE}, additive={additive})", arms)
    means = result.fitted_values.groupby([arms[k] for k in ("arm", "cash", "food")]).mean()
    probability = {"none": 0.5, "cash": 0.2, "food": 0.3}
    expected = {
        own: sum(
            probability[a]
            * probability[b]
            * (means[own, (a, b).count("cash"), (a, b).count("food")] - means["none", 0, 0])
            for a, b in itertools.product(ARMS, repeat=2)
        )
        for own in ARMS
    }
    found = result.policy({"cash": 0.2, "food": 0.3})["estimate"]
    assert found["direct[food]"] == pytest.approx(expected["food"] - expected["none"])
    assert found["overall"] == pytest.approx(sum(probability[own] * expected[own] for own in ARMS))
    one_each = result.policy(treated={"cash": 1, "food": 1})["estimate"]
    assert one_each["total[cash]"] == pytest.approx(means["cash", 0, 1] - means["none", 0, 0])


@pytest.mark.parametrize("term", ["peers({})", "pooled(S>0, treatment={})"])
def test_probabilities_of_arms_equal_the_enumeration(term):
    data = pd.DataFrame(
        {
            "household": [0, 0, 0, 1, 1, 1, 2, 2, 2],
            "arm": ARMS * 2 + ["none"] * 3,
            "Y": np.arange(9) ** 2,
        }
    )
    data.loc[3, "arm"] = "cash"
    draws = np.array(list(set(itertools.permutations(data["arm"]))))
    probabilities = assignment_of(term.format(THREE), data, randomized()).probabilities(None)
    cash, food = ((draws[:, 1:3] == arm).sum(axis=1) for arm in ARMS[1:])
    labels = [
        f"S(cash)={c},S(food)={f}" if "peers" in term else ["S=0", "S>0"][int(c + f > 0)]
        for c, f in zip(cash, food, strict=True)
    ]
    expected = pd.Series(list(zip(draws[:, 0], labels, strict=True))).value_counts(normalize=True)
    found = {
        (ARMS[d], v.label): p
        for (d, v), p in zip(
            probabilities.cells, probabilities.table[:, probabilities.patterns[0]], strict=True
        )
        if p
    }
    assert found == pytest.approx(expected.to_dict())


def test_arms_that_differ_by_stratum_are_noticed_and_mended():
    data, rng = roster(0, groups=6000, sizes=(2,)), np.random.default_rng(0)
    data["school"] = school = data["household"] % 2
    data["pc"], data["pf"] = 0.1 + 0.4 * school, 0.5 - 0.4 * school
    rank = rng.random(len(data))
    data["arm"] = np.select([rank < data["pc"], rank < 0.6], ARMS[1:], "none")
    data["Y"] = 2 * school * (data["arm"] == "cash") + rng.normal(size=len(data))
    formula = f"Y ~ peers({THREE}) | school"
    with pytest.warns(SpillregWarning, match="share in arm=cash differs across `school`"):
        assert fit(formula, data).test_no_spillover().pvalue < 0.001
    for declared in (randomized(strata="school"), randomized(p={"cash": "pc", "food": "pf"})):
        mended = fit(formula, data, assignment=declared)
        assert mended.test_no_spillover().pvalue > 0.001
        assert mended.randomization_test(99, seed=0).pvalue > 0.01


def test_arms_on_a_network_and_with_an_instrument(arms):
    ties = spillreg.network(arms.merge(arms, on="household")[["id_x", "id_y"]])
    for term in ("peers({})", "lim({})"):
        expected = fit(f"Y ~ {term.format(THREE)}", arms).params
        assert fit(
            f"Y ~ {term.format(THREE)}", arms, unit="id", network=ties
        ).params.values == pytest.approx(expected.values)
        same = fit(
            f"Y ~ {term.format(THREE + ', instrument=offer')}", arms.assign(offer=arms["arm"])
        )
        np.testing.assert_allclose(same.params, expected)


def test_thin_cells_propose_the_remedies(arms):
    with pytest.warns(SpillregWarning, match=r"Thin cells.*use pooled\(arm, S>0, control="):
        fit(f"Y ~ peers({THREE})", arms[arms["household"] < 60])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fit("Y ~ peers(arm)", d), r'peers\(arm, control="none"\)'),
        (lambda d: fit('Y ~ peers(arm, control="nome")', d), "Did you mean `none`"),
        (lambda d: fit("Y ~ peers(arm, control=none)", d), "needs quotes"),
        (lambda d: fit("Y ~ peers(D, additive=True)", d), "binary treatment"),
        (lambda d: fit("Y ~ peers(D)", d).test_equal_arms(), "several arms"),
        (lambda d: fit(f"Y ~ peers({THREE})", d).policy(0.5), "mapping by arm"),
        (lambda d: fit(f"Y ~ peers({THREE})", d).policy({"cahs": 0.5}), "Did you mean `cash`"),
        (lambda d: fit(f"Y ~ peers({THREE})", d).policy({"cash": 0.6, "food": 0.6}), "sum to one"),
        (
            lambda d: fit(
                f"Y ~ lim({THREE})", d, assignment=randomized(design=spillreg.design.simple(3))
            ),
            "binary",
        ),
    ],
)
def test_refusals(arms, call, message):
    with pytest.raises(SpillregError, match=message):
        call(arms)
