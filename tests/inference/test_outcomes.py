"""`fit_each`, and p-values corrected across outcomes."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import SPILLS, assert_same_fit, quiet
from worlds.groups import several_outcomes

import spillreg
from spillreg import FormulaError, OptionError, fit, fit_each, randomized

pytestmark = quiet


@pytest.fixture
def data():
    return several_outcomes()


SETTINGS = [
    ("peers(D) | school", {}),
    ("peers(D) + age | school + grade", {"vcov": "CR2", "weights": "w"}),
    ("peers(D)", {"assignment": randomized(strata="male"), "subset": "age > 8"}),
    ("saturation(D, village % 2)", {"weights": "equal_groups"}),
    ("pooled(S>0) * center(age, sample=True)", {"vcov": "HC2"}),
    ("lim(D) | grade", {"cluster": "village + school"}),
    ("peers(took, instrument=D)", {}),
    ("pooled(S>0, treatment=arm, control=0)", {}),
]


@pytest.mark.parametrize(("right", "options"), SETTINGS)
def test_each_fit_is_the_single_fit(data, right, options, engine):
    fits = fit_each(f"Y + gappy + I(x > 0) ~ {right}", data, engine=engine, **options)
    assert list(fits) == ["Y", "gappy", "I(x > 0)"]
    for name, found in fits.items():
        single = fit(f"{name} ~ {right}", data, engine=engine, **options)
        assert_same_fit(found, single)
        assert found.left_out == single.left_out


def test_each_fit_on_a_network_is_the_single_fit():
    students, friends = spillreg.datasets.friendships(20)
    students["gappy"] = students.Y.mask(students.id % 7 == 0) + students.male
    options = {"unit": "id", "network": spillreg.network(friends, direction="out")}
    fits = fit_each("Y + gappy ~ pooled(S>0)", students, **options)
    for name, found in fits.items():
        assert_same_fit(found, fit(f"{name} ~ pooled(S>0)", students, **options))
    assert fits.test_no_spillover().df[0] == 4
    with pytest.raises(OptionError, match="network has none"):
        fits.adjusted_pvalues(draws=99)


def test_the_family_prints_as_compare_does_and_pickles(data):
    fits = fit_each("Y + gappy ~ peers(D)", data)
    assert str(fits) == str(spillreg.compare(dict(fits))) == str(pickle.loads(pickle.dumps(fits)))
    assert list(fits.to_frame(labels={"gappy": "Score"})) == ["Y", "Score"]


def test_fit_points_to_fit_each(data):
    with pytest.raises(FormulaError, match="fit_each"):
        fit("Y + gappy ~ peers(D)", data)
    with pytest.raises(OptionError, match="no option `clusters`"):
        fit_each("Y + gappy ~ peers(D)", data, clusters="village")


def test_holm_and_bh_follow_their_definitions(data):
    fits = fit_each("gappy + age ~ peers(D) + x", data)
    raw = np.array([fits[name].pvalues[["D", *SPILLS]] for name in fits]).T
    rank = (raw[..., None] >= raw.ravel()).sum(axis=-1)
    holm = [min(1, (raw * (11 - rank))[raw <= p].max()) for p in raw.ravel()]
    bh = [(raw * 10 / rank)[raw >= p].min() for p in raw.ravel()]
    np.testing.assert_allclose(fits.adjusted_pvalues("holm").to_numpy().ravel(), holm)
    np.testing.assert_allclose(fits.adjusted_pvalues("bh").to_numpy().ravel(), bh)
    named = fits.adjusted_pvalues("holm", effects="D")
    assert named.min(axis=None) == pytest.approx(2 * raw[0].min())


def test_romano_wolf_against_refits_under_every_pattern_of_signs():
    """Thirteen clusters have 8,192 patterns, and the draws sample them."""
    rng, groups = np.random.default_rng(0), 13
    data = pd.DataFrame({"household": np.arange(groups).repeat(4), "D": rng.integers(0, 2, 52)})
    data["a"] = 0.6 * data.D + rng.normal(size=52)
    data["b"] = data.a + rng.normal(size=52)
    signs = np.array(list(itertools.product((-1, 1), repeat=groups))).T[data.household]
    x = sm.add_constant(data.D).to_numpy()
    a = np.linalg.pinv(x)

    def t(y):
        scores = (a[1][:, None] * (y - x @ a @ y)).reshape(groups, 4, -1).sum(axis=1)
        return np.abs(a[1] @ y) / np.linalg.norm(scores, axis=0)

    values = data[["a", "b"]].to_numpy()
    observed = t(values) * (1 - 1e-9)
    drawn = np.array([t((y - y.mean())[:, None] * signs) for y in values.T])
    first = np.mean(drawn.max(axis=0) >= observed.max())
    second = max(first, np.mean(drawn[observed.argmin()] >= observed.min()))
    found = fit_each("a + b ~ D", data).adjusted_pvalues(draws=99_999, seed=0, progress=False)
    assert found.loc["D"].iloc[np.argsort(-observed)].tolist() == pytest.approx(
        [first, second], abs=0.006
    )


def test_romano_wolf_charges_nothing_for_a_copy_in_any_row_order(data):
    def adjusted(left, frame):
        fits = fit_each(f"{left} ~ peers(D)", frame)
        return fits.adjusted_pvalues(draws=999, seed=0, progress=False)["Y"]

    np.testing.assert_allclose(adjusted("Y + twice", data[::-1]), adjusted("Y", data), atol=0.002)


def test_romano_wolf_shares_weights_among_outcomes_with_other_rows(data):
    data["nearly"] = data.x.mask(data.household == 0)
    alone, both = (
        fit_each(f"{left} ~ D", data).adjusted_pvalues(draws=4999, seed=0, progress=False)
        for left in ("x", "x + nearly")
    )
    assert both.loc["D", "x"] == pytest.approx(alone.loc["D", "x"], abs=0.05)


@pytest.mark.parametrize(
    ("right", "options", "call", "message"),
    [
        ("peers(took, instrument=D)", {}, {}, '"holm"'),
        ("peers(D)", {"cluster": "village + school"}, {}, "multiway"),
        ("peers(D)", {}, {"effects": "spill[D=0,S=3]"}, "no coefficient"),
        ("peers(D)", {}, {"method": "sidak"}, "romano-wolf"),
        ("age", {}, {}, "effects="),
    ],
)
def test_corrections_that_are_refused(data, right, options, call, message):
    with pytest.raises(OptionError, match=message):
        fit_each(f"Y + gappy ~ {right}", data, **options).adjusted_pvalues(draws=99, **call)


def test_the_joint_test_sees_a_spillover_on_one_outcome_and_no_direct_effect(data):
    exposed = data.groupby("household").D.transform("sum") > data.D
    data["moved"] = data.x + 0.6 * exposed
    assert fit_each("Y + gappy + moved ~ peers(D)", data).test_no_spillover().pvalue == 0.001
    assert fit_each("Y + gappy + x ~ peers(D)", data).test_no_spillover().pvalue > 0.01


def test_where_every_coefficient_is_a_late_the_joint_test_is_hotellings(data):
    right = '~ peers(took, rule="ordered", order=x, k=1, instrument=D)'
    single = fit(f"Y {right}", data, vcov="CR2", subset="D == 0").test_no_spillover()
    both = fit_each(f"Y + twice {right}", data, subset="D == 0").test_no_spillover()
    assert (both.draws, both.df[0], both.note) == (None, 1, "")
    assert both.stat == pytest.approx(single.stat, rel=0.01)
