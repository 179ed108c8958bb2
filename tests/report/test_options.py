"""Which rows a table has, what they are called, and what stands in them."""

import pytest
from support import SPILLS

from spillreg import OptionError, compare, fit, fit_each


@pytest.fixture
def fits(data):
    terms = {"LIM": "lim(D) + age", "Saturated": "peers(D) + age | school"}
    return {title: fit(f"Y ~ {term}", data) for title, term in terms.items()}


def test_a_tiny_coefficient_keeps_its_sign_and_size(data):
    result = fit("Y ~ I(-2e5 * D)", data)
    name, table = result.params.index[1], compare(result)
    assert table.to_frame().loc[name].iloc[0].startswith(f"{result.params[name]:.1e}")
    assert r"\times 10^{-" in table.to_latex()


def test_an_interaction_has_one_row_and_takes_labels(data):
    fits = [fit(f"Y ~ {right}", data) for right in ("lim(D) * male", "male * lim(D)")]
    frame = compare(fits, labels={"male": "Boy"}).to_frame()
    assert [name for name in frame.index if "Boy" in name] == ["D:Boy", "peer_share:Boy", "Boy"]
    assert frame["(1)"].equals(frame["(2)"])


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"keep": "D"}, ["D"]),
        ({"keep": "spill"}, SPILLS),
        ({"keep": r"S=1\]$"}, SPILLS[::2]),
        ({"drop": ["spill", "Intercept"]}, ["D", "peer_share", "age"]),
        (
            {"drop": "spill[D=1", "order": ["age", "spill"]},
            ["age", *SPILLS[:2], "D", "peer_share", "Intercept"],
        ),
    ],
)
def test_keep_drop_and_order(fits, options, rows):
    assert list(compare(fits, statistics=[], **options).to_frame().index) == rows


def test_what_stands_below(fits):
    row = fits["Saturated"].tidy().loc[SPILLS[3]]
    expected = {"interval": f"[{row.lower:.3f}, {row.upper:.3f}]", "pvalue": f"({row.pvalue:.3f})"}
    for below, text in expected.items():
        assert compare(fits, below=below).to_frame().loc[SPILLS[3], "Saturated"].endswith(text)


def test_statistics_rows_and_contrasts(fits):
    full, text = fits["Saturated"], "D + spill[D=1,S=2]"
    frame = compare(
        fits,
        statistics=["baseline_mean", "rsquared_within"],
        rows={"Controls": ["no", "yes"]},
        contrasts={"All": text},
        stars=False,
    ).to_frame()
    both = full.contrast(text)
    assert frame.loc["All"].tolist() == ["", f"{both.estimate:.3f} ({both.std_error:.3f})"]
    assert frame.loc["Within R-squared"].tolist() == ["", f"{full.rsquared_within:.3f}"]
    assert frame.loc["Baseline mean", "Saturated"] == f"{full.baseline_mean:.3f}"
    assert frame.loc[["Observations", "Controls"], "LIM"].tolist() == ["600", "no"]
    assert "Groups" not in compare(fits, statistics=["nobs", "rsquared"]).to_frame().index


def test_a_bootstrap_is_a_column_with_its_own_pvalues(fits):
    boot = fits["Saturated"].bootstrap(199, seed=0)
    table = compare({"CR1": fits["Saturated"], "Wild": boot}, below="pvalue")
    assert table.to_frame().loc["D", "Wild"].endswith(f"({boot.pvalues['D']:.3f})")
    assert "wild bootstrap" in table.to_frame().loc["Standard errors", "Wild"]


def test_stars_follow_corrected_pvalues(data):
    fits = fit_each("Y + age ~ peers(D)", data)
    corrected = fits.adjusted_pvalues("holm")
    corrected.loc["D", "Y"] = 0.07
    estimate, _, shown = fits.to_frame(adjusted=corrected).loc["D", "Y"].split()
    assert (estimate.count("*"), shown) == (1, "[0.070]")
    assert "Holm p-values" in fits.to_markdown(adjusted=corrected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "spil[D=0"}, "matches no coefficient"),
        ({"below": "t"}, "interval"),
        ({"statistics": "r2"}, "rsquared"),
        ({"rows": {"Controls": ["yes"]}}, "list of 2 values"),
        ({"contrasts": {"D": "2 * D"}}, "coefficient's name"),
        ({"adjusted": "holm"}, "adjusted_pvalues"),
    ],
)
def test_errors(fits, options, message):
    with pytest.raises(OptionError, match=message):
        compare(fits, **options)
