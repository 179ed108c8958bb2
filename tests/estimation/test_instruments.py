"""Two-stage least squares and compliers' effects, against dense formulas and known types."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import dense_cr2
from support import assert_same_fit, quiet
from worlds.offers import offered, pairs_of_types

import spillreg
from spillreg import SpillregError, SpillregWarning, compare, fit, model_matrix, randomized

pytestmark = quiet

TERMS = [
    "peers(D{})",
    "pooled(S>0, treatment=D{})",
    "lim(D, interact=True{})",
    'lim(D, by=male, denominator="none"{})',
    "saturation(D, arm{})",
    'peers(D, rule="ordered", order=age, k=1{})',
    "pooled(S>0, treatment=D{}) * male",
]
CONTROLS = ["", "+ age", "| school", "+ x | school + grade"]


@pytest.mark.parametrize("seed", range(28))
def test_the_engines_equal_dense_two_stage_least_squares(seed):
    data, term, controls = offered(seed), TERMS[seed % 7], CONTROLS[seed % 4]
    vcov, weights = ["CR1", "CR2", "HC1", "HC2", "iid"][seed % 5], [None, "w", None][seed % 3]
    formula = f"Y ~ {term.format(', instrument=Z')} {controls}"
    first, second = (
        fit(formula, data, vcov=vcov, weights=weights, engine=e)
        for e in ("linearmodels", "moments")
    )
    assert_same_fit(first, second)
    x, z = (
        model_matrix(f"~ {term.format('')} {controls}", d) for d in (data, data.assign(D=data["Z"]))
    )
    w = data["w"].to_numpy() if weights else np.ones(len(data))
    root, y, j = np.sqrt(w)[:, None], data["Y"].to_numpy(), 2
    fitted = z.to_numpy() @ np.linalg.lstsq(z * root, x * root, rcond=None)[0]
    influence = np.linalg.pinv(fitted * root) * root.T
    e, a, (n, k) = y - x.to_numpy() @ influence @ y, influence[j], x.shape
    groups = data["household"].to_numpy()
    variance = {
        "CR1": lambda: 400 / 399 * (n - 1) / (n - k) * np.sum(np.bincount(groups, a * e) ** 2),
        "CR2": lambda: dense_cr2(fitted, e, w, groups, np.eye(k)[j])[0] ** 2,
        "HC1": lambda: n / (n - k) * np.sum((a * e) ** 2),
        "HC2": lambda: np.sum((a * e) ** 2 / (1 - np.einsum("ij,ji->i", fitted, influence))),
        "iid": lambda: (w * e) @ e / (n - k) * (a / w) @ a,
    }[vcov]()
    found = first.tidy().loc[x.columns[j]]
    assert (found["estimate"], found["std_error"] ** 2) == pytest.approx(
        (a @ y, variance), rel=1e-8
    )
    np.testing.assert_allclose(first.resids, e, atol=1e-8)
    np.testing.assert_allclose(
        first.linearmodels.params[first.params.index], first.params, atol=1e-8
    )


@pytest.mark.parametrize("term", TERMS)
def test_full_compliance_is_least_squares(term, engine):
    data = offered(0).assign(D=lambda d: d["Z"])
    options = {"engine": engine, "assignment": randomized(strata="male") if "S>0" in term else None}
    found = fit(f"Y ~ {term.format(', instrument=Z')} | school", data, **options)
    assert_same_fit(found, fit(f"Y ~ {term.format('')} | school", data, **options))
    assert np.isinf(found.first_stage().strength).all()
    assert found.compliance().test is None


@pytest.mark.parametrize("vcov", ["HAC", "HAC0", "HAC+"])
def test_a_network_of_pairs_is_the_group_fit(vcov):
    data = pairs_of_types(np.random.default_rng(0), 400, [0, 0, 0.7, 0, 0.3]).rename_axis("id")
    ties = spillreg.network(np.arange(800).reshape(-1, 2).tolist(), direction="either")
    grouped = fit("Y ~ peers(D, instrument=Z)", data)
    found = fit(grouped.formula, data, unit="id", network=ties, vcov=vcov)
    np.testing.assert_allclose(found.params, grouped.params)
    np.testing.assert_allclose(found.std_errors, grouped.std_errors, rtol=0.01)
    np.testing.assert_allclose(found.complier_effects()["std_error"], found.std_errors[1:3])


def test_intention_to_treat_is_the_fit_on_the_offer():
    data = offered(0)
    options = {"assignment": randomized(strata="male"), "vcov": "CR2"}
    found = fit("Y ~ D + pooled(S>0, instrument=Z) + age", data, **options).intention_to_treat()
    assert found.formula == "Y ~ Z + pooled(S > 0, treatment=Z) + age"
    assert_same_fit(found, fit(found.formula, data, **options))
    assert found.randomization_test(19, seed=0).draws == 19


def test_the_five_types_are_recovered():
    shares = [0.1, 0.15, 0.4, 0.1, 0.25]
    data = pairs_of_types(np.random.default_rng(0), 100_000, shares)
    with pytest.warns(SpillregWarning, match="two-sided non-compliance"):
        result = fit("Y ~ peers(D, instrument=Z)", data)
    found = result.compliance()
    np.testing.assert_allclose(found.types, shares, atol=0.01)
    assert (found.one_sided, found.test.pvalue < 1e-6) == (False, True)
    assert result.summary().count("†") == 4


def test_complier_effects_are_recovered_and_the_last_coefficient_is_nobodys():
    data = pairs_of_types(np.random.default_rng(0), 100_000, [0, 0, 0.4, 0.3, 0.3])
    # A peer's take-up adds 0.5 for every type, treated or not. One's own adds 1, or 3 for a group
    # complier.
    data["Y"] += 2 * data["D"] * (data["kind"] == 3)
    result = fit("Y ~ peers(D, instrument=Z)", data)
    effects = result.complier_effects()
    assert (np.abs(effects["estimate"] - [1, 0.5]) < 3 * effects["std_error"]).all()
    pd.testing.assert_frame_equal(effects.iloc[:, :7], result.tidy()[1:3], check_index_type=False)
    assert result.conf_int(0.999).loc["spill[D=1,S=1]", "lower"] > 1
    marked = [line.split()[0] for line in result.summary().splitlines() if " † " in line[:20]]
    assert marked == ["spill[D=1,S=1]"]
    assert result.compliance().one_sided
    take_up = result.first_stage().take_up["mean"]
    np.testing.assert_allclose(take_up, [0, 0, 0.4, 0.7], atol=0.01)


def test_the_anderson_rubin_set_inverts_the_test():
    data = offered(0).groupby("household").filter(lambda members: len(members) == 3)
    result = fit("Y ~ peers(D, instrument=Z) + age | school", data, vcov="CR2", weights="w")
    row = result.complier_effects(0.9).loc["D"]
    for end in row["ar_set"][0]:
        moved = fit(f"I(Y - {end} * D) ~ peers(Z) + age | school", data, vcov="CR2", weights="w")
        assert moved.pvalues["Z"] == pytest.approx(0.1)
    first = fit("D ~ peers(Z) + age | school", data, vcov="CR2", weights="w")
    assert row["first_stage_f"] == pytest.approx(first.tstats["Z"] ** 2)


def test_weak_and_idle_instruments():
    data = offered(0)
    data["D"] = data["male"]
    with pytest.warns(SpillregWarning, match="instruments are weak.*Anderson-Rubin"):
        result = fit('Y ~ peers(D, rule="none", instrument=Z)', data)
    assert result.first_stage().strength["D"] == pytest.approx(
        fit("D ~ peers(Z, rule='none')", data).tstats["Z"] ** 2
    )
    rays = fit('I(Y + 9 * Z) ~ peers(D, rule="none", instrument=Z)', data).complier_effects()
    assert [np.isinf(ends).tolist() for ends in rays["ar_set"].iloc[0]] == [
        [True, False],
        [False, True],
    ]


def test_a_coefficient_that_the_instruments_do_not_identify_is_nan():
    data = pairs_of_types(np.random.default_rng(0), 2000, [0.2, 0, 0.5, 0, 0.3])
    never_both = data[data.groupby("household")["Z"].transform("sum") < 2]
    with pytest.raises(SpillregError, match="offer does not move"):
        fit("Y ~ peers(D, instrument=Z)", never_both)
    one_sided = pairs_of_types(np.random.default_rng(0), 2000, [0, 0, 0.7, 0, 0.3])
    excluded = fit(
        "Y ~ peers(D, instrument=Z) + both",
        one_sided.assign(both=lambda d: d.groupby("household")["Z"].transform("min")),
    )
    assert excluded.params.isna().to_dict() == {
        "Intercept": False,
        "D": False,
        "spill[D=0,S=1]": False,
        "spill[D=1,S=1]": True,
        "both": True,
    }


def test_tables_mark_what_is_no_effect():
    data = offered(0)
    result = pickle.loads(pickle.dumps(fit("Y ~ lim(D, instrument=Z)", data)))
    table = compare([result, result.intention_to_treat()])
    assert table.to_frame().loc["peer_share"].str.contains("†").tolist() == [True, False]
    assert "share of compliers" in table.to_markdown()
    assert "†" not in table.to_latex()
    assert result.plot().get_xlabel().startswith("Estimate")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, d: f.bootstrap(), "does not apply to a fit with an instrument"),
        (lambda f, d: f.policy(0.5), "does not apply"),
        (lambda f, d: f.randomization_test(), "take-up was not randomized"),
        (lambda f, d: spillreg.decompose(f, f), "does not apply"),
        (lambda f, d: model_matrix(f.formula, d), "no place for instruments"),
        (lambda f, d: fit("Y ~ peers(D)", d).first_stage(), "needs an instrument"),
        (
            lambda f, d: fit("Y ~ lim(D, instrument=Z)", d).complier_effects(),
            "no effect on compliers",
        ),
        (lambda f, d: fit(f.formula + " * male", d).complier_effects(), "no interactions"),
        (lambda f, d: fit(f.formula + " + I(D * age)", d), "is endogenous"),
        (lambda f, d: fit(f.formula + " + lim(D, instrument=male)", d), "different values"),
        (lambda f, d: fit(f.formula, d.assign(Z=0)), "`Z` never varies"),
    ],
)
def test_refusals(call, message):
    data = offered(0)
    with pytest.raises(SpillregError, match=message):
        call(fit("Y ~ peers(D, instrument=Z)", data), data)


def test_an_ordered_rule_divides_by_the_take_up_of_the_peers_that_it_counts():
    rng, rows = np.random.default_rng(0), 8000
    data = pd.DataFrame({"household": np.arange(rows) // 4, "age": np.arange(rows) % 4})
    data["Z"] = rng.integers(0, 2, rows)
    data["D"] = data["Z"] * (rng.random(rows) < 0.6)
    youngest = data["D"].to_numpy()[4 * data["household"] + (data["age"] == 0)]
    data["Y"] = youngest + 0.01 * rng.normal(size=rows)
    result = fit('Y ~ peers(D, rule="ordered", order=age, k=1, instrument=Z)', data)
    effect = result.complier_effects().loc["spill[D=0,peers=1]"]
    assert effect["estimate"] == pytest.approx(1, abs=0.005)
    assert effect["estimate"] == pytest.approx(result.params["spill[D=0,peers=1]"])


@pytest.mark.parametrize("eligible", [None, "poor"])
def test_complier_effects_of_saturations_are_wald_ratios(eligible):
    rng, rows = np.random.default_rng(1), 1920
    data = pd.DataFrame({"village": np.arange(rows) // 16, "poor": np.arange(rows) % 2 == 0})
    data["level"], data["poor"] = 0.25 + data["village"] % 2 / 2, data["poor"] | (not eligible)
    ranks = pd.Series(rng.random(rows)).groupby([data["village"], data["poor"]]).rank(pct=True)
    data["Z"] = 1 * ((ranks <= data["level"]) & data["poor"])
    data["D"] = data["Z"] * (rng.random(rows) < 0.4 + data["level"] / 2)
    data["Y"] = data["D"] + 2 * data["level"] + 3 * data["poor"] + rng.normal(size=rows)
    plan = randomized(eligible=eligible)
    result = fit("Y ~ saturation(D, level, instrument=Z)", data, group="village", assignment=plan)
    means = data[data["poor"]].groupby(["level", "Z"])[["Y", "D"]].mean()
    for level in (0.25, 0.75):
        change = means.loc[level, 1] - means.loc[level, 0]
        found = result.complier_effects().loc[f"direct[level={level}]", "estimate"]
        assert found == pytest.approx(change["Y"] / change["D"])


def test_take_up_where_nobody_is_offered_is_named_as_the_cause():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(3000) // 30})
    data["arm"] = np.resize([0, 0.5, 0.8], 100)[data["household"]]
    data["Z"] = 1 * (np.arange(3000) % 30 < 30 * data["arm"])
    data["D"] = 1 * (rng.random(3000) < 0.1 + 0.6 * data["Z"])
    data["Y"] = data["D"] + rng.normal(size=3000)
    with pytest.raises(SpillregError, match="nobody is offered but some take up"):
        fit("Y ~ saturation(D, arm, instrument=Z)", data)
    assert fit("Y ~ saturation(Z, arm)", data).params.notna().all()
    assert fit("Y ~ lim(D, instrument=Z)", data).params["D"] == pytest.approx(1, abs=0.3)
