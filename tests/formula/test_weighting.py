"""lim, peer_mean and peer_sum against dense matrices."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from oracles import divided, peer_matrices
from scipy.sparse import csgraph
from support import quiet
from worlds.peers import KINDS, arguments, case

import spillreg
from spillreg import DataError, FormulaError, OptionError, SpillregWarning, fit, model_matrix

SHAPES = list(itertools.product(["", "by", "rings"], [False, True]))


def layout(found):
    return {name: value for name, value in found.options.items() if name != "vcov"}


def denominators(found, weights, denominator, split):
    if denominator == '"peers"':
        return weights.sum(axis=1) + (found.outsiders if not split else 0)
    return {'"none"': 1.0, "named": found.data["named"].to_numpy(), "4": 4.0}[denominator]


@quiet
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("split", "weight"), SHAPES)
def test_lim_is_a_matrix_times_the_treatment(kind, split, weight):
    found = case(kind, seed=len(split) + weight)
    treatments = {
        "D": [found.data["D"]],
        "cash, dose=True": [found.data["cash"]],
        'arm, control="control"': [found.data["arm"] == arm for arm in "ab"],
    }
    choices = itertools.cycle(treatments.items())
    for denominator, (treatment, amounts) in zip(
        ['"peers"', '"none"', "named", "4"] * 2, choices, strict=False
    ):
        formula = f"lim({treatment}, denominator={denominator}{arguments(found, split, weight)})"
        options = {**layout(found), "sizes": "ignore", "isolates": "keep"}
        if kind == "outsiders" and weight and denominator == '"peers"':
            with pytest.raises(DataError, match="outside the data have no `pop`"):
                model_matrix(formula, found.data, **options)
            continue
        columns = model_matrix(formula, found.data, **options)
        expected = [
            divided(weights @ amount, denominators(found, weights, denominator, split))
            for weights in peer_matrices(found, split, weight)
            for amount in amounts
        ]
        np.testing.assert_allclose(columns.iloc[:, 1:].T, [*amounts, *expected], atol=1e-11)


@quiet
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("split", "weight"), SHAPES)
def test_the_linear_map_sums_the_peers_who_share_a_code(kind, split, weight):
    found = case(kind, seed=3)
    formula = f"Y ~ lim(D, denominator=named{arguments(found, split, weight)})"
    term = fit(formula, found.data, **found.options)._estimate.sample.terms[0]
    values, codes = found.data["age"].to_numpy(), found.data["block"].to_numpy() % 3
    slopes = term.rule.slopes_of(term.treatment, 1, values, codes)
    expected = [
        (weights * np.equal.outer(codes, codes)) @ values / found.data["named"]
        for weights in peer_matrices(found, split, weight)
    ]
    np.testing.assert_allclose(list(slopes.values()), expected, atol=1e-11)


@quiet
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("split", "weight"), SHAPES)
@pytest.mark.parametrize("function", ["peer_mean", "peer_sum"])
def test_peer_summaries_skip_or_pass_on_missing_values(kind, split, weight, function):
    found = case(kind, seed=5)
    data = found.data.assign(age=found.data["age"].mask(np.arange(150) % 17 == 0))
    known = data["age"].notna().to_numpy()
    expected = []
    for weights in peer_matrices(found, split, weight):
        values = weights @ data["age"].fillna(0)
        if function == "peer_mean":
            size = weights.sum(axis=1) + (0 if split or weight else found.outsiders)
            values = np.where(size > 0, values / pd.Series(weights @ known).replace(0, np.nan), 0)
        expected.append(values)
    expected = pd.DataFrame(np.column_stack(expected))[found.has_peers].dropna()
    complete = (found.ties @ ~known == 0) & (found.outsiders == 0)
    for missing, rows in (("skip", expected), ("exclude", expected[complete[expected.index]])):
        formula = f'0 + {function}(age, missing="{missing}"{arguments(found, split, weight)})'
        columns = model_matrix(formula, data, sizes="ignore", **layout(found))
        assert list(columns.index) == list(rows.index)
        np.testing.assert_allclose(columns, rows, atol=1e-11)


@quiet
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("split", ["", "rings"])
def test_weights_are_controlled_for_by_the_full_exposure(kind, split, engine):
    found = case(kind, seed=7)
    data, weights = found.data, peer_matrices(found, split, True)
    formula = f'Y ~ lim(D, denominator="none"{arguments(found, split, True)})'
    result = fit(formula, data, **{**found.options, "vcov": "HC1"}, engine=engine)
    x = np.column_stack(
        [np.ones(150), data["D"], *(w @ data["D"] for w in weights), *(w.sum(1) for w in weights)]
    )
    expected = sm.OLS(data["Y"][found.has_peers], x[found.has_peers]).fit(cov_type="HC1")
    shown = len(weights) + 2
    np.testing.assert_allclose(result.params, expected.params[:shown])
    np.testing.assert_allclose(result.std_errors, expected.bse[:shown])
    assert "if all treatable peers were treated" in " ".join(result.summary().split())
    _, columns = model_matrix(formula, data, **layout(found))
    np.testing.assert_allclose(columns, x[found.has_peers])
    np.testing.assert_allclose(columns.model_spec.get_model_matrix(data), columns)
    assert pickle.loads(pickle.dumps(result)).params.equals(result.params)


@quiet
def test_separate_sizes_with_weights_are_the_fits_of_each_size():
    found = case("groups", seed=0, rows=600)
    data = found.data[found.data.groupby("household")["D"].transform("size").isin([2, 3])]
    formula = 'Y ~ lim(D, weight=pop, denominator="none")'
    joint = fit(formula, data, sizes="separate").params
    for size, part in data.groupby(data.groupby("household")["D"].transform("size")):
        alone = fit(formula, part).params
        assert joint[f"peer_count[n={size - 1}]"] == pytest.approx(alone["peer_count"])


@quiet
def test_the_group_denominator_counts_the_own_weight():
    found = case("groups", seed=1)
    data, (weights,) = found.data, peer_matrices(found, weight=True)
    columns = model_matrix('lim(D, weight=pop, denominator="group")', data, isolates="keep")
    expected = divided(weights @ data["D"], weights.sum(axis=1) + data["pop"])
    np.testing.assert_allclose(columns["peer_share"], expected, atol=1e-12)


@quiet
@pytest.mark.parametrize("term", ["lim(D)", 'lim(D, denominator="none")', "pooled(S>0)"])
def test_naming_outsiders_is_no_spillover(term):
    found = case("outsiders", seed=0, rows=1500)
    inside = found.ties.sum(axis=1)
    share = divided(found.outsiders, inside + found.outsiders)
    data = found.data.assign(Y=share + 0.01 * found.data["Y"])
    slopes = fit(f"Y ~ {term}", data, **found.options).params.iloc[2:]
    assert np.abs(slopes).max() < 0.004


@quiet
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("term", ["lim(D)", "peers(D)", "pooled(S>0)", 'peers(D, rule="share")'])
def test_kept_isolates_have_no_treated_peers(kind, term):
    found = case(kind, seed=2)
    data = found.data.assign(S=found.ties @ found.data["D"])
    columns = model_matrix(term, data, isolates="keep", sizes="ignore", **layout(found))
    dropped = model_matrix(term, data, sizes="ignore", **layout(found))
    assert 0 < np.sum(~found.has_peers) == len(columns) - len(dropped)
    assert not columns.iloc[~found.has_peers, 2:].to_numpy().any()
    np.testing.assert_array_equal(columns[found.has_peers], dropped)
    assert len(columns.model_spec.get_model_matrix(data)) == len(data)
    for sizes in ("additive", "separate"):
        result = fit(f"Y ~ {term}", data, isolates="keep", sizes=sizes, **found.options)
        assert result.nobs == result.cells()["units"].sum() == len(data)


@quiet
def test_isolates_get_a_size_effect_of_their_own():
    data = spillreg.datasets.households(groups=100, seed=0)
    alone = data.head(40).assign(household=np.arange(40) + 1000, Y=lambda d: d["Y"] + 5)
    data = pd.concat([data, alone], ignore_index=True)
    lonely = data["household"] >= 1000
    result = fit("Y ~ lim(D) + peer_mean(age)", data, isolates="keep")
    x = model_matrix("lim(D) + peer_mean(age)", data, isolates="keep", sizes="ignore")
    expected = sm.OLS(data["Y"], x.assign(alone=1.0 * lonely)).fit().params
    np.testing.assert_allclose(result.params[1:], expected[1:4])
    assert "are kept (40 observations)" in result.summary()
    assert 'isolates="keep"' in fit("Y ~ lim(D)", data).summary()
    assert "isolates" not in fit("Y ~ lim(D)", data.head(305)).summary()
    fits = spillreg.fit_each("Y + male ~ lim(D)", data, isolates="keep")
    assert fits["Y"].nobs == 340
    # Without a treatment term, the zero that stands for no peers still gets its indicator.
    without = fit("Y ~ peer_mean(age)", data, isolates="keep").params["peer_mean(age)"]
    assert without == pytest.approx(fit("Y ~ peer_mean(age)", data).params["peer_mean(age)"])
    with pytest.raises(OptionError, match="could never have a treated one.*lim"):
        fit("Y ~ peers(D)", data, isolates="keep", assignment=spillreg.randomized())
    assert fit("Y ~ lim(D)", data, isolates="keep", assignment=spillreg.randomized()).nobs == 340


def test_a_few_missing_values_in_large_groups_propose_skipping():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["Y", "age"])
    data = data.assign(group=np.arange(3000) // 30, age=data["age"].mask(rng.random(3000) < 0.01))
    missing = data["age"].isna()
    complete = np.sum(missing.groupby(data["group"]).transform("sum") - missing == 0)
    with pytest.warns(SpillregWarning, match='missing="skip"'):
        assert fit("Y ~ peer_mean(age)", data).nobs == complete
    assert fit('Y ~ peer_mean(age, missing="skip")', data).nobs == 3000
    assert fit('Y ~ peer_mean(age, missing="exclude")', data).nobs == complete


@quiet
def test_a_missing_denominator_excludes_only_its_row():
    data = case("groups", seed=0).data
    data = data[data.duplicated("household", keep=False)].reset_index(drop=True)
    data["named"] = data["named"].mask(data.index < 3)
    for spelling in ("named", '"named"', "named + 0"):
        result = fit(f"Y ~ lim(D, denominator={spelling})", data)
        assert result.left_out == {"a missing denominator": 3}


@pytest.mark.parametrize(
    "term", ["peer_mean(D * pop)", "peer_sum(D)", "np.sqrt(peer_sum(D * pop))"]
)
def test_a_covariate_of_the_peers_treatment(term):
    found = case("map", seed=0)
    with pytest.raises(FormulaError, match=r"lim\(D, weight=population\)"):
        fit(f"Y ~ lim(D) + {term}", found.data, assignment=spillreg.randomized(), **found.options)
    with pytest.warns(SpillregWarning, match="depends on the peers' treatment"):
        fit(f"Y ~ lim(D) + {term}", found.data, **found.options)


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("lim(D, weight=pop - 3)", DataError, "missing or negative"),
        ("lim(D, weight=pop.mask(age > 17))", DataError, "missing or negative"),
        ("peer_mean(age, weight=-pop)", DataError, "missing or negative"),
        ("lim(D, weight=[pop, age])", FormulaError, "one column"),
        ("lim(D, weight=D * pop)", FormulaError, "fixed before treatment"),
        ("lim(D, denominator=named - 5)", DataError, "zero or negative"),
        ("lim(D, denominator=0)", OptionError, "above zero"),
        ('lim(D, denominator="per")', OptionError, "Did you mean `peers`"),
        ("lim(D) + lim(D, weight=pop)", FormulaError, "both have a column `peer_share`"),
        ("lim(cash, dose=True, interact=True)", FormulaError, r"cash \* lim"),
        ("lim(cash, dose=True) + peers(cash)", FormulaError, "every treatment term"),
        ("lim(cash, dose=True, control=0)", FormulaError, "no arms"),
        ("lim(0 * cash, dose=True)", DataError, "never varies"),
        ("lim(arm, dose=True)", DataError, "must hold numbers"),
        ("lim(Y > 0)", FormulaError, "reflection"),
        ("lim(Y, dose=True)", FormulaError, "reflection"),
        ("peer_sum(Y)", FormulaError, "reflection"),
        ("I(2 * peer_mean(age, by=male))", FormulaError, "a term of its own"),
        ('peer_mean(age, missing="zero")', OptionError, '"exclude", "skip"'),
        ("peers(D) + peers(male)", FormulaError, r"peers\(arm, control=0\)"),
    ],
)
def test_refusals(term, error, message):
    with pytest.raises(error, match=message):
        fit(f"Y ~ {term}", case("groups", seed=0).data)


@quiet
def test_a_dose_of_zero_or_one_is_a_binary_treatment(data):
    binary, dose = fit("Y ~ lim(D) * male", data), fit("Y ~ lim(D, dose=True) * male", data)
    assert list(dose.params.index[1:3]) == ["D", "peer_dose"]
    np.testing.assert_allclose(dose.tidy(), binary.tidy())


def test_a_missing_code_in_a_dose_gets_a_warning(data):
    data["cash"] = (50.0 * data["D"]).mask(data.index < 5, -99)
    with pytest.warns(SpillregWarning, match="-99 looks like a missing code"):
        fit("Y ~ lim(cash, dose=True)", data)
    assert fit("Y ~ lim(cash.replace(-99, np.nan), dose=True)", data).nobs < len(data)


@quiet
@pytest.mark.parametrize("offer", ["D", "promised", "words"])
def test_an_instrumented_dose_is_two_stage_least_squares(offer, engine):
    found = case("groups", seed=4, rows=400)
    data, (weights,) = found.data, peer_matrices(found, weight=True)
    data["promised"], data["words"] = data["D"] * data["age"], data["D"].map({0: "no", 1: "yes"})
    data["cash"] = data["promised"] * (1 + data["x"]) + data["Y"] ** 2
    formula = f'Y ~ lim(cash, dose=True, weight=pop, denominator="none", instrument={offer})'
    result = fit(formula, data, engine=engine)
    x, z = (
        np.column_stack([np.ones(400), v, weights @ v, weights.sum(axis=1)])[found.has_peers]
        for v in (data["cash"], data["D" if offer == "words" else offer])
    )
    y = data["Y"][found.has_peers]
    np.testing.assert_allclose(result.params, np.linalg.solve(z.T @ x, z.T @ y)[:3])
    reduced = result.intention_to_treat()
    np.testing.assert_allclose(reduced.params, sm.OLS(y, z).fit().params[:3])
    np.testing.assert_allclose(fit(reduced.formula, data).params, reduced.params)
    assert result.first_stage().take_up["mean"].max() > 1


@quiet
@pytest.mark.parametrize("kind", ["ties", "outsiders"])
@pytest.mark.parametrize("edges", [[1, 2], [2, 3]])
def test_rings_on_an_edge_list_are_steps(kind, edges):
    found = case(kind, seed=6)
    data, steps = found.data, csgraph.shortest_path(found.ties, unweighted=True)
    rings = [(steps > low) & (steps <= high) for low, high in itertools.pairwise([0, *edges])]
    formula = (
        f'lim(D, denominator="none", rings={edges}) + peer_sum(age, rings={edges}, missing="skip")'
    )
    columns = model_matrix(formula, data, sizes="ignore", isolates="keep", **layout(found))
    expected = [ring @ data[name] for name in ("D", "age") for ring in rings]
    np.testing.assert_allclose(columns.iloc[:, 2:].T, expected, atol=1e-11)
    result = fit(f"Y ~ lim(D, rings={edges})", data, **layout(found))
    assert f"{2 * edges[-1]} steps" in result.summary()
    # A missing treatment excludes all who reach it, and not only those who name it.
    lacking = data.assign(D=data["D"].mask(data.index == 3))
    rows = model_matrix(f"lim(D, rings={edges})", lacking, isolates="keep", **layout(found)).index
    assert list(rows) == list(np.flatnonzero(steps[:, 3] > edges[-1]))
    with pytest.raises(FormulaError, match="whole numbers of steps"):
        model_matrix("lim(D, rings=[1.5, 2])", data, **layout(found))


@quiet
def test_rules_with_cells_say_that_they_count_peers():
    found = case("calls", seed=0)
    weighted = fit("Y ~ pooled(S>0)", found.data, **found.options)
    plain = case("ties", seed=0)
    assert weighted.params.equals(fit("Y ~ pooled(S>0)", plain.data, **plain.options).params)
    assert "counts peers, whatever the weights" in weighted.summary()


@quiet
@pytest.mark.parametrize("moderator", ["male", "C(block % 3)"])
def test_interacted_columns_have_their_full_exposures_too(moderator):
    """Effects of treatment and of the covariate both grow with the peers' weight."""
    found = case("decay", seed=0, rows=600)
    data, (weights,) = found.data, peer_matrices(found, weight=True)
    data["full"], data["exposure"] = weights.sum(axis=1), weights @ data["D"]
    data["Y"] = data["full"] * (data["D"] + (data["block"] % 3 == 1) + data["male"]) + data["Y"]
    formula = f'Y ~ lim(D, weight=pop, denominator="none", interact=True) * {moderator}'
    result = fit(formula, data, weights="age", **found.options)
    used = data[found.has_peers].copy()
    used["full"] -= np.average(used["full"], weights=used["age"])
    dense = f"Y ~ (D + exposure + D:exposure + full + D:full) * {moderator}"
    expected = smf.wls(dense, used, weights=used["age"]).fit()
    np.testing.assert_allclose(result.resids, expected.resid, atol=1e-8)
    np.testing.assert_allclose(
        result.params[["D", "peer_count[D=0]"]], expected.params[["D", "exposure"]]
    )
    y, columns = model_matrix(formula, data, **layout(found))
    unweighted = fit(formula, data, **found.options).params
    assert np.linalg.matrix_rank(columns) == columns.shape[1] == len(expected.params)
    np.testing.assert_allclose(sm.OLS(y, columns).fit().params[unweighted.index], unweighted)
    np.testing.assert_allclose(columns.model_spec.get_model_matrix(data), columns)


@quiet
def test_other_code_on_the_peers_treatment_is_refused_when_declared(data):
    plan = spillreg.randomized(strata="male")
    with pytest.raises(FormulaError, match="depends on the peers' treatment"):
        fit('Y ~ lim(D) + I((D * age).groupby(household).transform("sum"))', data, assignment=plan)
    for own in ("I(center(D) * age)", 'I(D.groupby(male).transform("mean") * age)'):
        assert fit(f"Y ~ lim(D) + {own}", data, assignment=plan).nobs == len(data)
