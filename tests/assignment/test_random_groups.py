"""Groups formed at random within small pools, on simulated data."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from internals import assignment_of
from support import quiet
from worlds.strata import rooms

import spillreg
from spillreg import OptionError, fit, randomized
from spillreg.core.errors import muted

DRAWN = randomized(groups=True, strata="pool")


def test_probabilities_are_those_of_every_seating_given_the_own_attribute():
    data = pd.DataFrame({"household": [0, 0, 0, 1, 1, 1], "D": [1, 1, 0, 1, 0, 0], "pool": 0})
    seatings = data["household"].to_numpy()[list(itertools.permutations(range(6)))]
    peers = (seatings[:, :, None] == seatings[:, None]) @ data["D"].to_numpy() - data[
        "D"
    ].to_numpy()
    found = assignment_of("peers(D)", data, DRAWN).probabilities(None)
    for (own, level), row in zip(found.cells, found.table, strict=True):
        expected = (peers == level.value).mean(axis=0) * (data["D"] == own)
        np.testing.assert_allclose(row[found.patterns], expected, atol=1e-12)


def test_the_control_is_the_mean_of_the_others_in_the_pool():
    data = rooms(np.random.default_rng(0))
    data["others"] = (data.groupby("pool")["D"].transform("sum") - data["D"]) / 7
    data["share"] = (data.groupby("household")["D"].transform("sum") - data["D"]) / 3
    expected = smf.ols("Y ~ D * others + share", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["pool"]}
    )
    found = fit("Y ~ lim(D)", data, assignment=DRAWN)
    assert found.params["peer_share"] == pytest.approx(expected.params["share"])
    assert found.std_errors["peer_share"] == pytest.approx(expected.bse["share"])
    assert "need not be a causal effect" in " ".join(found.summary().split())


@quiet
@pytest.mark.parametrize("term", ["lim(D)", "lim(score, dose=True)", "pooled(S>1)"])
def test_a_peer_effect_is_found(term):
    data = rooms(np.random.default_rng(0))
    name = "score" if "score" in term else "D"
    data["Y"] += 2 * (data.groupby("household")[name].transform("sum") - data[name])
    result = fit(f"Y ~ {term} | pool", data, assignment=DRAWN)
    assert result.randomization_test(99, seed=0).pvalue == 0.01
    assert (result.placebo(19, seed=0).tidy()["pvalue"] == 0.05).all()
    assert (
        spillreg.balance(f"Y ~ {term} | pool", data, assignment=DRAWN, draws=99).joint.pvalue
        == 0.01
    )


@quiet
@muted()
def test_the_tests_hold_their_level_in_small_pools():
    """With 19 draws, a valid p-value is uniform on the twentieths."""
    rng, pvalues = np.random.default_rng(0), []
    options = {"assignment": DRAWN, "engine": "moments"}
    for _ in range(60):
        data = rooms(rng, pools=30)
        test = fit("Y ~ lim(D) | pool", data, **options).randomization_test(19, seed=rng)
        table = spillreg.balance(
            "Y ~ lim(score, dose=True) | pool", data, draws=19, seed=rng, **options
        )
        pvalues += [test.pvalue, table.joint.pvalue]
    assert np.mean(np.array(pvalues) <= 0.25) == pytest.approx(0.25, abs=3 * (0.1875 / 120) ** 0.5)


def test_refusals():
    data = rooms(np.random.default_rng(0)).assign(wave=1, id=range(800))
    with pytest.raises(OptionError, match="groups=True"):
        fit("Y ~ lim(D)", data, assignment=DRAWN).policy(1)
    for formula, options, message in [
        ("Y ~ peer_mean(score)", {}, r"lim\(score, dose=True\)"),
        ("Y ~ lim(D)", {"time": "wave"}, "one row for each"),
        ("Y ~ lim(D)", {"network": spillreg.nearby(1, x="id")}, "no network="),
        ("Y ~ saturation(D, pool)", {}, "no group was assigned"),
    ]:
        with pytest.raises(OptionError, match=message):
            fit(formula, data, assignment=DRAWN, **options)
    with pytest.raises(OptionError, match="do not go together"):
        randomized(groups=True, clusters="pool")


@pytest.mark.parametrize("right", ["D", 'peers(D, rule="none")'])
def test_redrawing_groups_needs_a_term_for_the_peers(right):
    data, plan = spillreg.datasets.households(60, seed=0), spillreg.randomized(groups=True)
    for call, left in ((spillreg.balance, "age"), (spillreg.design.evaluate, "")):
        with pytest.raises(spillreg.OptionError, match="needs a term for the peers' attribute"):
            call(f"{left} ~ {right}", data, assignment=plan, draws=20)
