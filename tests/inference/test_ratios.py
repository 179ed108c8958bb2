"""Ratios of contrasts, against the delta method and the tests that Fieller's set inverts."""

import pickle

import numpy as np
import pytest
from support import quiet
from worlds.offers import offered

import spillreg
from spillreg import SpillregError, SpillregWarning, fit, randomized

pytestmark = quiet

SPILL, DIRECT = "spill[D=0,S>0]", "D"
POOLED = "I(Y + 3 * D) ~ pooled(S>0)"
CALLS = [
    (POOLED, {}),
    (POOLED + " + age | school", {"vcov": "CR2", "weights": "w"}),
    (POOLED, {"vcov": "HC1", "assignment": randomized(strata="male")}),
    (POOLED + " * male", {"vcov": "HC2"}),
    (POOLED, {"vcov": "iid", "engine": "linearmodels"}),
    (POOLED, {"cluster": "household + school"}),
    ("I(Y + 3 * D) ~ pooled(S>0, instrument=Z)", {}),
    ("I(abs(Y) + 3 * D) ~ pooled(S>0) | school", {"family": "poisson", "vcov": "CR2"}),
    *((POOLED, {"vcov": kind, "unit": "id"}) for kind in ("HAC", "HAC0", "HAC+")),
]


def fitted(formula, options):
    data = offered(0).rename_axis("id")
    if "unit" in options:
        ties = [(k, k + 1) for k in range(len(data) - 1)]
        options = options | {"network": spillreg.network(ties, direction="either")}
    return fit(formula, data, **options)


@pytest.mark.parametrize(("formula", "options"), CALLS)
def test_the_error_is_the_delta_methods_and_the_interval_inverts_the_test(formula, options):
    result = fitted(formula, options)
    found = result.ratio(f"{SPILL} + 0.2", f"2 * {DIRECT}", level=0.9)
    numerator, denominator = result.params[SPILL] + 0.2, 2 * result.params[DIRECT]
    assert found.index.equals(result.contrast(DIRECT).index)
    assert found["estimate"] == pytest.approx(numerator / denominator)

    def difference(ratio):
        return result.contrast(f"{SPILL} + 0.2 - ({2 * ratio:.15f}) * {DIRECT}")

    linear = difference(found["estimate"])
    assert found["std_error"] == pytest.approx(linear["std_error"] / abs(denominator))
    assert found["df"] == pytest.approx(linear["df"])
    # Under these two, each contrast has a small-sample correction of its own.
    tolerance = 1e-3 if result.vcov in ("CR2", "HAC") else 1e-9
    for end in found[["lower", "upper"]]:
        assert difference(end)["pvalue"] == pytest.approx(0.1, abs=tolerance)
    at_zero = difference(0)
    assert found["pvalue"] == pytest.approx(at_zero["pvalue"], abs=tolerance)


def test_a_denominator_near_zero_gives_an_unbounded_set_and_says_which():
    result = fitted(POOLED, {})
    near_zero = f"{SPILL} - ({result.params[SPILL] - 0.01})"
    with pytest.warns(SpillregWarning, match="all values but those between -"):
        found = result.ratio(DIRECT, near_zero)
    assert (found["lower"], found["upper"]) == (-np.inf, np.inf)
    also_near_zero = f"{DIRECT} - ({result.params[DIRECT] - 0.01})"
    with pytest.warns(SpillregWarning, match="the whole line"):
        result.ratio(also_near_zero, near_zero)


def test_a_part_that_is_not_identified_gives_nan_with_the_reason():
    result = fitted(POOLED + " + age + I(2 * age)", {})
    with pytest.warns(SpillregWarning, match="is not identified"):
        assert result.ratio(DIRECT, "I(2 * age)").isna().all()
    with pytest.warns(SpillregWarning, match="one part is a multiple of the other"):
        assert result.ratio("2 * D", DIRECT).dropna().to_dict() == {"estimate": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("D", "2"), "involves no coefficient"), (("D", "E"), "E"), (("D", "D", 95), "level")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SpillregError, match=message):
        fitted(POOLED, {}).ratio(*arguments)


def said(result):
    return " ".join(str(result).split())


def test_every_output_of_a_ratio_has_its_scale_and_assumptions():
    result = fitted("I(abs(Y) + 3 * D) ~ lim(D)", {"family": "poisson"})
    ratio = pickle.loads(pickle.dumps(result.ratio("peer_share", "D")))
    table = spillreg.compare({"Share": ratio})
    notes = " ".join(text.get_text() for text in table.plot().figure.texts)
    for output in (ratio, ratio._repr_html_(), table, notes, result.methods(ratio)):
        for words in ("Fieller", "log of the mean outcome", "spillovers are linear"):
            assert words in said(output)
    np.testing.assert_array_equal(table.tidy().iloc[0], ratio)
    assert len(spillreg.compare({"Fit": result, "Share": ratio}).plot().figure.axes) == 2


def test_fiellers_set_is_never_shown_as_one_at_another_level():
    ratio = fitted(POOLED, {}).ratio(SPILL, DIRECT, level=0.8)
    table = spillreg.compare({"Share": ratio}, below="interval")
    assert "80%" in said(table)
    np.testing.assert_array_equal(table.tidy(0.8).iloc[0], ratio)
    with pytest.raises(SpillregError, match=r"are at level=0\.8"):
        table.plot()


def test_a_table_says_that_a_ratios_set_is_unbounded():
    result = fitted(POOLED, {})
    table = spillreg.compare(result.ratio(DIRECT, f"{SPILL} - {result.params[SPILL] - 0.001}"))
    assert "the confidence set is unbounded" in said(table)
    assert np.isfinite(table.plot().get_xlim()).all()


def test_a_ratio_is_causal_only_if_both_of_its_parts_are():
    result = fitted("I(Y + 3 * D) ~ peers(D, instrument=Z)", {})
    assert "need not be" not in said(result.ratio("spill[D=0,S=1]", DIRECT))
    assert "need not be a causal effect" in said(result.ratio("spill[D=1,S=1]", DIRECT))
    assert "assume" not in said(fitted("Y ~ age", {}).ratio("age", "Intercept"))
