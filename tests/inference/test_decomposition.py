import numpy as np
import pytest
from oracles import with_exposure
from support import quiet
from worlds.groups import roster

import spillreg
from spillreg import OptionError, decompose, fit


@pytest.fixture(params=range(3))
def equal(request):
    """Groups of four whose treatments are correlated, with the shares and moments of S by D."""
    data = with_exposure(roster(request.param, groups=300, sizes=(4,)))
    by_d = data.groupby("D")["S"]
    moments = by_d.value_counts(normalize=True), by_d.mean(), by_d.var(ddof=0)
    return data.drop(columns="S"), *moments


def weights(term, data):
    return decompose(fit(f"Y ~ {term}", data), fit("Y ~ peers(D)", data)).weights


CELLS = [(d, s, f"spill[D={d},S={s}]") for d in (0, 1) for s in (1, 2, 3)]


def test_theorem_1(equal):
    data, share, _, _ = equal
    expected = {name: (2 * d - 1) * share[d, s] for d, s, name in CELLS}
    found = weights("D", data)["D"].to_dict()
    assert found == pytest.approx({"Intercept": 0, "D": 1, **expected}, abs=1e-12)


def test_theorem_2(equal):
    data, share, mean, variance = equal
    p, found = data["D"].value_counts(normalize=True), weights("lim(D)", data)
    for d, s, name in CELLS:
        phi = 3 * p[d] * share[d, s] * (s - mean[d]) / (p[0] * variance[0] + p[1] * variance[1])
        beta = (2 * d - 1) * share[d, s] - phi / 3 * (mean[1] - mean[0])
        assert found.loc[name, ["D", "peer_share"]].tolist() == pytest.approx(
            [beta, phi], abs=1e-12
        )


def test_theorem_3(equal):
    data, share, mean, variance = equal
    found = weights("lim(D, interact=True)", data)
    for d, s, name in CELLS:
        omega = 3 * share[d, s] * (s - mean[d]) / variance[d]
        assert found.loc[name, f"peer_share[D={d}]"] == pytest.approx(omega, abs=1e-12)
        assert found.loc[name, f"peer_share[D={1 - d}]"] == pytest.approx(0, abs=1e-12)


def test_remark_2(equal):
    data, share, _, _ = equal
    found = weights("pooled(S>0)", data)
    for d, s, name in CELLS:
        expected = share[d, s] / (1 - share[d, 0])
        assert found.loc[name, f"spill[D={d},S>0]"] == pytest.approx(expected, abs=1e-12)


PAIRS = [
    ("D", "peers(D)"),
    ("D | school", "peers(D) + x | school + grade"),
    ("0 + D", "pooled(S>0) | school"),
    ("lim(D) + x | school", "peers(D) + x | school"),
    ("lim(D) + C(grade) | school", "peers(D) * male | school + grade"),
    ("peers(D) + age | school", 'peers(D, rule="ordered", order=age) + age | school'),
    ("lim(D) | grade", "peers(D) + x + I(2 * x) + C(grade) | school"),
]


@quiet
@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize(("coarse", "fine"), PAIRS)
def test_contributions_sum_to_the_coefficient(coarse, fine, weight, engine):
    data = roster(0, groups=250, sizes=(3,))
    short, full = (fit(f"Y ~ {f}", data, weights=weight, engine=engine) for f in (coarse, fine))
    found = decompose(short, full)
    np.testing.assert_allclose(found.contributions.sum(), short.params, rtol=0, atol=1e-10)
    products = found.weights.mul(full.params, axis=0)
    np.testing.assert_allclose(found.contributions.loc[products.index], products, atol=1e-12)
    assert "Contribution" in str(found)


@quiet
def test_lost_effects_share_one_row():
    data = with_exposure(roster(0, groups=300, sizes=(2, 3)))
    data = data[(data["n"] == 1) | (data["D"] + data["S"] > 0)]
    short = fit("Y ~ lim(D)", data)
    found = decompose(short, fit("Y ~ peers(D)", data, sizes="separate")).contributions
    assert found.loc["D[n=2]"].isna().all()
    assert found.index[-1] == "(not identified)"
    np.testing.assert_allclose(found.sum(), short.params, atol=1e-10)


def test_the_printout_marks_negative_weights_and_says_what_is_measured(data):
    full = fit("Y ~ peers(D)", data)
    text = " ".join(str(decompose(fit("Y ~ lim(D)", data), full)).split())
    assert text.count("negative weight") == 2 + 2 + 1
    assert "It is not an average spillover" in text
    assert "It is not the direct effect" in text
    assert "a weighted average" in str(decompose(fit("Y ~ pooled(S>0)", data), full))


@quiet
def test_fits_that_cannot_be_decomposed(data):
    full = fit("Y ~ peers(D)", data)
    for short, message in [
        (fit("Y ~ D", data[3:]), "different samples: 597 and 600"),
        (fit("age ~ D", data), "`age` and `Y` differ"),
        (fit("Y ~ D", data, weights="age"), "different weights"),
        (fit("Y ~ D + age", data), "cannot reproduce `age`"),
        (fit("Y ~ D | school", data), "cannot reproduce the school effects"),
        (fit("Y ~ peers(D) * male", data), "swap the two"),
    ]:
        with pytest.raises(OptionError, match=message):
            decompose(short, full)
    with pytest.raises(OptionError, match='rule="share"'):
        decompose(fit("Y ~ lim(D)", roster(0)), fit("Y ~ peers(D)", roster(0)))


@pytest.mark.parametrize(("peers", "gamma"), [(1, 0.4), (2, -0.5), (5, 0.7)])
def test_the_reduced_form_is_what_the_structural_equations_give(peers, gamma):
    rng, size = np.random.default_rng(peers), peers + 1
    treated, others = rng.integers(0, 2, (20_000, size)), (1 - np.eye(size)) / peers
    expected = spillreg.reduced_form(1.0, 2.0, -0.7, gamma, peers)
    for noise in (0, 1):
        direct = 1 + 2 * treated - 0.7 * treated @ others + noise * rng.normal(size=treated.shape)
        outcome = np.linalg.solve(np.eye(size) - gamma * others, direct.T).T
        data = {"Y": outcome.ravel(), "D": treated.ravel(), "hh": np.arange(treated.size) // size}
        result = fit("Y ~ lim(D)", data, vcov="CR1" if noise else "iid")
        assert ((result.params - expected).abs() <= 4 * noise * result.std_errors + 1e-10).all()


@pytest.mark.parametrize("gamma", [1, -2])
def test_a_structural_model_without_equilibrium(gamma):
    with pytest.raises(OptionError, match="no unique equilibrium"):
        spillreg.reduced_form(0, 1, 1, gamma, 2)
