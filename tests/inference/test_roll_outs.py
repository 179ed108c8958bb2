"""`policy` and `reach` against roll-outs that are simulated from known potential outcomes.

The outcomes have almost no noise, so a fit recovers them, and what is tested is the averaging.
"""

import functools
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import divided, peer_matrices, policy_over_draws
from scipy import sparse
from scipy.sparse import csgraph
from support import quiet
from worlds.peers import KINDS, case
from worlds.saturations import villages_with_poor

import spillreg
from spillreg import OptionError, SpillregWarning, fit, randomized

ROWS, DRAWS = 900, 1500


@functools.cache
def world(kind):
    """A roster, with the weights of its rows and with who could be treated."""
    found, rng = case(kind, seed=11, rows=ROWS), np.random.default_rng(1)
    data = found.data
    data["w"], data["poor"] = 0.2 + 3 * data["male"] * rng.random(ROWS), rng.random(ROWS) < 0.7
    data["n"] = np.count_nonzero(found.ties, axis=1) + found.outsiders
    return found


def times(matrix):
    return sparse.csr_array(1.0 * matrix).__matmul__


def first_peer(found, place=0):
    """A matrix that picks each unit's nearest peer, or its next."""
    apart = np.where(found.ties > 0, found.apart, np.inf)
    picked = np.argsort(apart, axis=1, kind="stable")[:, [place]] == np.arange(ROWS)
    return picked & (found.ties > 0)


def any_treated(treated):
    return bool(treated.any())


def model(name, found):
    """A formula's right side, and outcomes that it can fit: a function of a matrix of draws."""
    male, n, named = (found.data[[c]].to_numpy() for c in ("male", "n", "named"))
    count = times(found.ties > 0)
    if name == "peers":
        return "peers(D) * male", lambda d: d + count(d) ** 2 * (1 - 0.6 * d) * (1 + male)
    if name == "share":
        return 'peers(D, rule="share")', lambda d: d + np.sqrt(divided(count(d), n)) * (2 - d)
    if name == "pooled":
        return "pooled(S==1, S>1)", lambda d: d + (count(d) == 1) + (count(d) > 1) * (3 - d)
    if name == "pooled baseline":
        return "pooled(S<=1)", lambda d: d + (count(d) <= 1) * (2 - d)
    if name == "custom":
        return "peers(D, rule=any_treated)", lambda d: d + (count(d) > 0) * (2 - d)
    if name in ("stratified", "additive"):
        girls, boys = (times(m > 0) for m in peer_matrices(found, "by"))
        both = name == "stratified"
        term = f'peers(D, rule="stratified", by=male, additive={not both})'
        return term, lambda d: d + girls(d) ** 2 - boys(d) * (1 + d) + both * girls(d) * boys(d)
    if name == "ordered":
        first, second = times(first_peer(found)), times(first_peer(found, 1))
        term = 'peers(D, rule="ordered", distance=[x, y], k=1)'
        if found.ties is world("groups").ties:
            term = term.replace("k=1", "k=2")
            return term, lambda d: d + first(d) * (2 - d) + 0.5 * second(d) * (1 - 3 * first(d))
        return term, lambda d: d + first(d) * (2 - d)
    if name == "lim":
        total, size = times(found.ties), (found.ties.sum(axis=1) + found.outsiders)[:, None]
        term = "lim(D, interact=True) * male + I(D * named)"
        return term, lambda d: d * named / 8 + divided(total(d), size) * (2 - d) * (1 + male)
    if name == "weighted rings":
        rings = [times(m) for m in peer_matrices(found, "rings", weight=True)]
        term = f"lim(D, weight=pop, denominator=named, {found.rings})"
        return term, lambda d: d + sum(ring(d) / named / k for k, ring in enumerate(rings, 1))
    assert name == "two terms"
    total = times(found.ties)
    term = 'pooled(S>0) + D:lim(D, denominator="none") + lim(D, denominator="none")'
    return term, lambda d: d + (count(d) > 0) + total(d) * (0.5 - 0.2 * d)


def fitted(right, outcomes, found, data=None, **options):
    data = (found.data if data is None else data).copy()
    data["Y"] = outcomes(data[["D"]].to_numpy())[:, 0] + 1e-7 * data["Y"]
    options = {**found.options, "context": {"any_treated": any_treated}, **options}
    return fit(f"Y ~ {right}", data, **options)


def coin_flips(p):
    return 1.0 * (np.random.default_rng(0).random((ROWS, DRAWS)) < p)


def fixed_counts(data, count, eligible=True):
    keys = pd.DataFrame(np.random.default_rng(0).random((ROWS, DRAWS)))
    keys[~np.broadcast_to(eligible, ROWS)] = np.nan
    return 1.0 * (keys.groupby(data["household"]).rank() <= count).to_numpy()


MODELS = ["peers", "share", "pooled", "pooled baseline", "custom", "stratified", "additive"]
MODELS += ["ordered", "lim", "weighted rings", "two terms"]
# Peers outside the data have no place in an order.
CASES = [c for c in itertools.product(KINDS, MODELS) if c != ("outsiders", "ordered")]


@quiet
@pytest.mark.parametrize(("kind", "name"), CASES)
def test_every_term_on_every_kind_of_peer(kind, name):
    found = world(kind)
    right, outcomes = model(name, found)
    # Few peers keep every cell filled.
    most = 2 if name in ("peers", "share", "stratified", "additive") else 99
    if most == 2 and kind == "outsiders":
        subset = found.data["n"] - found.outsiders <= 2 if name != "share" else found.data["n"] <= 2
    else:
        subset = found.data["n"] <= most
    result = fitted(right, outcomes, found, weights="w", subset=subset)
    weights = found.data["w"] * found.data.index.isin(result.resids.index)
    expected = policy_over_draws(outcomes, coin_flips(0.3), weights)
    np.testing.assert_allclose(result.policy(0.3)["estimate"], expected, atol=0.015)
    everyone = np.average(
        (outcomes(np.ones((ROWS, 1))) - outcomes(np.zeros((ROWS, 1))))[:, 0], weights=weights
    )
    np.testing.assert_allclose(
        result.policy(1)["estimate"], [np.nan, np.nan, everyone, everyone], atol=1e-5
    )
    actual = found.data[["D"]].to_numpy()
    as_run = np.average((outcomes(actual) - outcomes(0 * actual))[:, 0], weights=weights)
    assert result.policy().loc["overall", "estimate"] == pytest.approx(as_run, abs=1e-5)
    if kind == "groups":
        expected = policy_over_draws(outcomes, fixed_counts(found.data, 1), weights)
        np.testing.assert_allclose(result.policy(treated=1)["estimate"], expected, atol=0.015)


@quiet
@pytest.mark.parametrize("kind", ["groups", "calls"])
@pytest.mark.parametrize("name", ["pooled", "ordered", "lim", "weighted rings"])
def test_only_the_eligible_are_treated(kind, name):
    found = world(kind)
    right, outcomes = model(name, found)
    poor = found.data["poor"].to_numpy()
    data = found.data.assign(D=found.data["D"] * poor)
    right = right.replace(" + I(D * named)", " + D * named")
    if name == "ordered":
        # The nearest peer alone, so that units who have an eligible one can be in every cell.
        first = times(first_peer(found))
        right, outcomes = right.replace("k=2", "k=1"), lambda d: d + first(d) * (2 - d)
    result = fitted(right, outcomes, found, data, assignment=randomized(eligible="poor", p=0.5))
    weights = 1.0 * data.index.isin(result.resids.index)
    expected = policy_over_draws(outcomes, coin_flips(0.3) * poor[:, None], weights, poor)
    np.testing.assert_allclose(result.policy(0.3)["estimate"], expected, atol=0.015)
    if kind == "groups" and name == "lim":
        everyone = result.policy(1)["estimate"]
        change = (outcomes(1.0 * poor[:, None]) - outcomes(np.zeros((ROWS, 1))))[:, 0]
        assert everyone["indirect"] == pytest.approx(
            np.average(change, weights=weights * ~poor), abs=1e-5
        )
        expected = policy_over_draws(outcomes, fixed_counts(data, 1, poor), weights, poor)
        found = result.policy(treated=1)["estimate"]
        np.testing.assert_allclose(found[["total", "overall"]], expected[2:], atol=0.015)


@quiet
def test_rings_in_steps_and_kept_isolates():
    found = world("ties")
    steps = csgraph.shortest_path(found.ties, unweighted=True)
    near, far = ((steps == k) / np.maximum((steps == k).sum(axis=1), 1)[:, None] for k in (1, 2))

    def outcomes(d):
        return d + 2 * times(near)(d) + times(far)(d)

    result = fitted("lim(D, rings=[1, 2])", outcomes, found, isolates="keep")
    expected = policy_over_draws(outcomes, coin_flips(0.7), np.ones(ROWS))
    np.testing.assert_allclose(result.policy(0.7)["estimate"], expected, atol=0.015)


@quiet
def test_a_rule_on_many_peers_is_simulated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(900) // 15, "D": rng.random(900) < 0.1})
    exposed = data.groupby("household")["D"].transform("sum") > data["D"]
    data["Y"] = exposed + 1e-7 * rng.normal(size=900)
    result = fit("Y ~ peers(D, rule=any_treated)", data)
    assert result.policy(0.02).loc["indirect", "estimate"] == pytest.approx(1 - 0.98**14, abs=0.01)
    with pytest.raises(OptionError, match="with p="):
        result.policy(treated=1)
    with pytest.raises(OptionError, match="pickled"):
        pickle.loads(pickle.dumps(result)).policy(0.9)


@quiet
@pytest.mark.parametrize(
    "term", ["lim(arm", "peers(arm, additive=True", "pooled(S>0, treatment=arm"]
)
def test_arms(term):
    found = world("groups")
    data, count = found.data.copy(), times(found.ties)
    n = data[["n"]].to_numpy()

    def outcomes(arms):
        a, b = count(1.0 * (arms == 1)), count(1.0 * (arms == 2))
        spill = {"lim": divided(a - 2 * b, n), "pee": a**2 - b, "poo": a + b > 0}[term[:3]]
        return (arms == 1) + 3 * (arms == 2) + spill

    codes = data["arm"].map({"control": 0, "a": 1, "b": 2}).to_numpy()[:, None]
    data["Y"] = outcomes(codes)[:, 0] + 1e-7 * data["Y"]
    result = fit(f'Y ~ {term}, control="control")', data, subset="n == 2")
    used = data.index.isin(result.resids.index)
    keys = pd.DataFrame(np.random.default_rng(0).random((ROWS, DRAWS)))
    ranks = keys.groupby(data["household"]).rank().to_numpy()
    for policy, draws in [
        ({"p": {"a": 0.2, "b": 0.5}}, np.digitize(keys, [0.3, 0.5])),
        ({"treated": {"a": 1, "b": 1}}, np.where(ranks <= 2, ranks, 0)),
    ]:
        change = outcomes(draws)[used]
        means = [change[draws[used] == arm].mean() for arm in range(3)]
        expected = [means[1] - means[0], means[2] - means[0], *means, change.mean()]
        np.testing.assert_allclose(result.policy(**policy)["estimate"], expected, atol=0.02)


@quiet
def test_subgroups_are_averaged_apart():
    found = world("calls")
    right, outcomes = model("lim", found)
    result = fitted(right, outcomes, found, weights="w")
    table, used = result.policy(0.4, by="male"), found.data.index.isin(result.resids.index)
    assert table.index.names == ["male", "effect"]
    for male in (0, 1):
        weights = found.data["w"] * used * (found.data["male"] == male)
        expected = policy_over_draws(outcomes, coin_flips(0.4), weights)
        np.testing.assert_allclose(table.loc[male, "estimate"], expected, atol=0.015)
    assert len(result.policy(0.4, by=["male", "poor"])) == 16


@quiet
def test_panels_of_a_plot_are_the_subgroups_effects(data):
    result = fit("Y ~ peers(D) * male", data)
    panels = result.plot(by="male")
    assert [ax.get_title() for ax in panels] == ["male = 0", "male = 1"]
    for male, ax in enumerate(panels):
        alone = fit("Y ~ peers(D)", data, subset=data["male"] == male).params
        untreated = ax.containers[0].lines[0].get_ydata().astype(float)
        np.testing.assert_allclose(untreated, [0, *alone[["spill[D=0,S=1]", "spill[D=0,S=2]"]]])
    with pytest.raises(OptionError, match="limit is 12"):
        fit("Y ~ peers(D)", data.assign(many=data.index % 13)).plot(by="many")


def panel(found):
    right, outcomes = model("pooled", found)
    after = found.data.assign(post=1, Y=outcomes(found.data[["D"]].to_numpy())[:, 0] + 0.5)
    data = pd.concat([found.data.assign(post=0, Y=0.0), after], ignore_index=True)
    data["Y"] += data["age"] + 1e-7 * np.random.default_rng(0).normal(size=len(data))
    data["wave"], data["started"] = (
        data["post"].map({0: "pre", 1: "post"}),
        data["D"] * data["post"],
    )
    return data, fitted(right, outcomes, found).policy(0.5)["estimate"]


@quiet
@pytest.mark.parametrize(
    "right",
    [
        "pooled(S==1, S>1):post",
        "pooled(S==1, S>1) * post",
        "pooled(S==1, S>1, treatment=started)",
        "pooled(S==1, S>1, treatment=started):post",
    ],
)
def test_a_baseline_is_not_averaged_in(right):
    data, expected = panel(world("groups"))
    result = fit(f"Y ~ {right} | id + wave", data, unit="id", time="wave")
    np.testing.assert_allclose(result.policy(0.5)["estimate"], expected, atol=1e-5)
    treated = result.plot().containers[1].lines[0].get_ydata()
    assert treated[0] == pytest.approx(1, abs=1e-5)


def test_a_baseline_that_cannot_be_told_gets_a_warning():
    with warnings.catch_warnings(action="ignore"):
        data, expected = panel(world("groups"))
        result = fit("Y ~ pooled(S==1, S>1) * post + age", data, unit="id", time="wave")
    with pytest.warns(SpillregWarning, match="If one is a baseline"):
        result.policy(0.5)
    np.testing.assert_allclose(
        result.policy(0.5, by="wave").loc["post", "estimate"], expected, atol=1e-5
    )


@quiet
def test_a_dose_as_it_was_run():
    found = world("calls")
    data, total = found.data.copy(), times(found.ties)
    cash = data["cash"].to_numpy()
    data["Y"] = 0.02 * cash + (0.01 - 1e-4 * cash) * total(cash) + 1e-7 * data["Y"]
    result = fit('Y ~ cash * lim(cash, dose=True, denominator="none")', data, **found.options)
    used, mean = found.has_peers, cash[cash > 0].mean()
    indirect = 0.01 * total(cash)[used].mean()
    direct = mean * (0.02 - 1e-4 * total(cash)[used].mean())
    expected = [direct, indirect, direct + indirect, data["Y"][used].mean()]
    np.testing.assert_allclose(result.policy()["estimate"], expected, atol=1e-5)


@quiet
@pytest.mark.parametrize("term", ["lim(D)", "lim(D, interact=True)", "pooled(S>0)"])
def test_the_controls_alone_give_the_indirect_effect(data, term):
    result = fit(f"Y ~ {term}", data, subset="D == 0")
    table, share = result.policy(0.5)["estimate"], 0.75 if "pooled" in term else 0.5
    assert table["indirect"] == pytest.approx(share * result.params.dropna().iloc[-1])
    assert table.drop("indirect").isna().all()


@quiet
@pytest.mark.parametrize("shares", [(0, 0.25, 0.75), (0.25, 0.5, 1)])
@pytest.mark.parametrize("weights", [None, "equal_groups"])
def test_saturations_give_the_effects_of_hudgens_and_halloran(shares, weights):
    data = villages_with_poor(0, shares)
    result = fit("Y ~ saturation(D, level)", data, group="village", weights=weights)

    def mean(rows):
        by_village = data[rows].groupby("village")["Y"].mean()
        return by_village.mean() if weights else data["Y"][rows].mean()

    lowest = data["level"] == shares[0]
    for share in shares:
        inside = data["level"] == share
        untreated, treated = (mean(inside & (data["D"] == own)) for own in (0, 1))
        base = mean(lowest & (data["D"] == 0))
        expected = [
            treated - untreated,
            untreated - base,
            treated - base,
            mean(inside) - mean(lowest),
        ]
        np.testing.assert_allclose(result.policy(share)["estimate"], expected, atol=1e-10)
    everyone = mean(data["level"] >= 0) - mean(lowest)
    assert result.policy().loc["overall", "estimate"] == pytest.approx(everyone)


@quiet
def test_saturations_among_the_eligible():
    data = villages_with_poor(1, (0, 0.25, 0.75))
    plan = randomized(eligible="poor")
    result = fit("Y ~ saturation(Z, level)", data, group="village", assignment=plan)
    means = data.groupby(["level", "poor", "Z"])["Y"].mean()
    treated, untreated = (means[0.75, True, own] - means[0, True, 0] for own in (1, 0))
    others = means[0.75, False, 0] - means[0, False, 0]
    overall = (0.75 * treated + 0.25 * untreated + others) / 2
    expected = [treated - untreated, (untreated + others) / 2, treated, overall]
    np.testing.assert_allclose(result.policy(0.75)["estimate"], expected, atol=1e-10)
    by_eligibility = result.policy(0.75, by="poor")["estimate"]
    assert by_eligibility[False, "indirect"] == pytest.approx(others)
    assert np.isnan(by_eligibility[False, "direct"])


# The spillovers here are linear, so the data rightly reject the pooled fit's form.
@pytest.mark.filterwarnings("ignore:These effects assume that the number of treated peers")
def test_a_policy_beyond_the_observed_exposures_gets_a_warning():
    data = villages_with_poor(0, (0, 0.125, 0.5))
    with warnings.catch_warnings(action="ignore"):
        results = [fit(f"Y ~ {t}", data, group="village") for t in ("lim(D)", "pooled(S>0)")]
        narrow = fit("Y ~ lim(D)", villages_with_poor(0, (0.75, 0.75, 1)), group="village")
    for result in results:
        assert result.policy(0.3)["estimate"].notna().all()
        with pytest.warns(SpillregWarning, match="beyond the observed exposures"):
            result.policy(1)
    with pytest.warns(SpillregWarning, match="Treating nobody lies far beyond"):
        narrow.policy(0.8)


def test_deworming_everyone(deworming):
    formula = 'Y ~ lim(D, weight=eligible, denominator="none", rings=[3, 6])'
    near = spillreg.nearby(6, x="x", y="y")
    with warnings.catch_warnings(action="ignore"):
        result = fit(formula, deworming[0], network=near, vcov="HAC0", bandwidth=6)
    with pytest.warns(SpillregWarning, match="beyond the observed exposures"):
        overall = result.policy(1).loc["overall", ["estimate", "std_error"]]
    # From dense matrices.
    np.testing.assert_allclose(overall, [-0.7884308872265857, 0.2745265209157343], rtol=1e-8)


@quiet
@pytest.mark.parametrize("kind", ["groups", "decay"])
@pytest.mark.parametrize("vcov", ["HC1", "HC2"])
def test_reach_adds_up_the_rings(kind, vcov):
    found = world(kind)
    data, options = found.data, {**found.options, "vcov": vcov}
    result = fit(f"Y ~ lim(D, weight=pop, {found.rings}) * male", data, weights="w", **options)
    table, weights = result.reach().tidy(0.9), data["w"] * found.has_peers
    names = [name for name in result.params.index if "share" in name and ":" not in name]
    total = []
    for ring, name, matrix in zip(
        table.index, names, peer_matrices(found, "rings", True), strict=True
    ):
        exposure = divided(matrix @ data["D"], matrix.sum(axis=1))
        male, mean, both = (
            np.average(v, weights=weights)
            for v in (data["male"], exposure, exposure * data["male"])
        )
        slope = result.contrast(f"{name} + {male} * {name}:male")
        total.append(f"{mean} * {name} + {both} * {name}:male")
        expected = result.contrast(" + ".join(total), level=0.9)
        np.testing.assert_allclose(table.loc[ring, expected.index], expected)
        np.testing.assert_allclose(table.loc[ring, ["slope", "slope_std_error"]], slope[:2])
        assert table.loc[ring, "exposure"] == pytest.approx(mean)
    assert table["estimate"].iloc[-1] == pytest.approx(result.policy().loc["indirect", "estimate"])
    drawn = result.reach().plot().containers[0].lines[0].get_ydata().astype(float)
    np.testing.assert_allclose(drawn, table["estimate"])
    assert f"{table['estimate'].iloc[0]:.4f}" in repr(result.reach())


@quiet
def test_reach_has_each_arm_apart():
    found = world("map")
    result = fit(f'Y ~ lim(arm, control="control", {found.rings})', found.data, **found.options)
    table = result.reach().tidy()
    assert table.index.get_level_values("arm").tolist() == ["a", "a", "b", "b"]
    parts = (table["slope"] * table["exposure"]).groupby("arm").cumsum()
    np.testing.assert_allclose(table["estimate"], parts)
    assert len(result.reach().plot().containers) == 2


@pytest.mark.parametrize("term", ["lim(D)", "lim(D, by=male)", "peers(D)"])
def test_reach_needs_rings(data, term):
    with pytest.raises(OptionError, match="rings="):
        fit(f"Y ~ {term}", data).reach()
