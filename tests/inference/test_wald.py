import numpy as np
import pytest
import statsmodels.api as sm
from support import SPILLS, quiet
from worlds.groups import roster

from spillreg import FormulaError, IdentificationError, OptionError, fit, model_matrix


def reference(formula, data, restrictions, **options):
    """statsmodels' F test of restrictions given as dicts of weights."""
    y, x = model_matrix(formula, data, **options)
    result = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": data["household"]})
    test = result.f_test([[line.get(name, 0) for name in x.columns] for line in restrictions])
    return pytest.approx((float(test.fvalue), len(restrictions), float(test.pvalue)))


def outcome(test):
    return test.stat, test.df[0], test.pvalue


@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC2"])
def test_a_contrast_of_one_coefficient_is_its_row(data, vcov):
    result = fit("Y ~ lim(D, interact=True) * male + I(age - 1) + C(school)", data, vcov=vcov)
    for name, row in result.tidy(0.9).iterrows():
        np.testing.assert_allclose(result.contrast(name, 0.9), row)


def test_contrasts_are_typed_as_the_names_print(data):
    result = fit("Y ~ pooled(S==1, 1<S<=2) + C(school)", data)
    row = result.contrast("(D + 2*spill[D=1, 1<S<=2]) / 4 - `spill[D=0,S==1]` + 1e-1")
    weights = {"D": 0.25, "spill[D=1,1<S<=2]": 0.5, "spill[D=0,S==1]": -1}
    line = np.array([weights.get(name, 0) for name in result.params.index])
    assert row["estimate"] == pytest.approx(line @ result.params + 0.1)
    assert row["std_error"] == pytest.approx(np.sqrt(line @ result.cov @ line))


def test_typed_restrictions(data):
    formula, (a, b, c, _) = "Y ~ peers(D) + C(school)", SPILLS
    result, expected = fit(formula, data), reference(formula, data, [{a: 1, b: -1}, {b: 1, c: -1}])
    assert outcome(result.test(f"{a} = {b}", f"{b} == {c}")) == expected
    assert outcome(result.test(f"{a} = {b} = {c}")) == expected
    assert outcome(result.test([f"{a} - {b}, {b} = {c}", f"{a} = {c}"])) == expected
    assert result.test("D = 0.16").pvalue == pytest.approx(result.contrast("D - 0.16")["pvalue"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spill[D=0,S=3]", r"no coefficient `spill\[D=0,S=3\]`.*Did you mean"),
        ("Dx", "no coefficient `Dx`"),
        ("D * D", "not a linear combination"),
        ("D / 0", "not a linear combination"),
        ("D +", "not a linear combination"),
        ("D = D", "involves no coefficient"),
        ("D = 1, D = 2", "contradict"),
    ],
)
def test_bad_restrictions(data, text, message):
    with pytest.raises(FormulaError, match=message):
        fit("Y ~ peers(D)", data).test(text)


@quiet
def test_more_restrictions_than_clusters_allow(data):
    result = fit("Y ~ peers(D)", data.assign(region=data["school"] % 3), cluster="region")
    with pytest.raises(IdentificationError, match="too few clusters"):
        result.test_no_spillover()


def spill(d, label, suffix=""):
    return f"spill[D={d},{label}]{suffix}"


BUILT = [
    ("lim(D, interact=True)", (3,), "no_spillover", [{f"peer_share[D={d}]": 1} for d in (0, 1)]),
    (
        "pooled(S>0) * x",
        (3,),
        "no_spillover",
        [{spill(d, "S>0", suffix): 1} for d in (0, 1) for suffix in ("", ":x")],
    ),
    (
        "saturation(D, I(village % 2))",
        (3,),
        "no_spillover",
        [
            {"cell[D=0,I(village % 2)=1]": 1},
            {"cell[D=1,I(village % 2)=1]": 1, "cell[D=1,I(village % 2)=0]": -1},
        ],
    ),
    (
        "peers(D)",
        (4,),
        "linearity",
        [{spill(d, f"S={s}"): 1, spill(d, "S=1"): -s} for d in (0, 1) for s in (2, 3)],
    ),
    (
        'peers(D, rule="share")',
        (2, 3),
        "linearity",
        [{spill(d, "P=1"): 1, spill(d, "P=1/2"): -2} for d in (0, 1)],
    ),
    (
        'peers(D, rule="ordered", order=age)',
        (2, 3),
        "exchangeability",
        [{spill(d, "peers=10"): 1, spill(d, "peers=01"): -1} for d in (0, 1)],
    ),
    (
        'peers(D, rule="stratified", by=male)',
        (3,),
        "exchangeability",
        [
            {
                spill(d, f"S(male=0)={s},S(male=1)=0"): 1,
                spill(d, f"S(male=0)={s - k},S(male=1)={k}"): -1,
            }
            for d in (0, 1)
            for s, k in ((1, 1), (2, 1), (2, 2))
        ],
    ),
]


@pytest.mark.parametrize(
    ("term", "sizes", "kind", "restrictions"), BUILT, ids=[b[0] for b in BUILT]
)
def test_built_restrictions(term, sizes, kind, restrictions):
    data, formula = roster(0, groups=400, sizes=sizes), f"Y ~ {term} + C(school)"
    test = getattr(fit(formula, data), f"test_{kind}")()
    assert outcome(test) == reference(formula, data, restrictions)


def test_equal_sizes():
    data = roster(0, groups=400, sizes=(2, 3))
    lines = [{"D[n=1]": 1, "D[n=2]": -1}]
    lines += [{spill(d, "S=1,n=1"): 1, spill(d, "S=1,n=2"): -1} for d in (0, 1)]
    test = fit("Y ~ peers(D)", data, sizes="separate").test_equal_sizes()
    assert outcome(test) == reference("Y ~ peers(D)", data, lines, sizes="separate")


@pytest.mark.parametrize(
    ("term", "kind"),
    [
        ("D", "no_spillover"),
        ("lim(D)", "linearity"),
        ("pooled(S>0)", "linearity"),
        ("peers(D)", "exchangeability"),
        ("peers(D)", "equal_sizes"),
    ],
)
def test_a_test_that_does_not_apply_says_what_it_needs(data, term, kind):
    with pytest.raises(OptionError, match=rf"test_{kind}\(\) needs"):
        getattr(fit(f"Y ~ {term}", data), f"test_{kind}")()
