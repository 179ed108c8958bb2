"""`spillreg.terms` shows the arguments and the defaults that a formula really has."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import FormulaError, fit, model_matrix, terms
from spillreg.formula.terms import SIGNATURES

#: The required arguments of each term.
REQUIRED = {
    "peers": "D",
    "pooled": "S>0",
    "lim": "D",
    "saturation": "D, arm",
    "peer_mean": "age",
    "peer_sum": "age",
    "lag": "age",
    "center": "age",
    "index": "age",
}
PANEL = {"unit": "child", "time": "year"}
IMPORTED = {name: getattr(terms, name) for name in terms.__all__}


@pytest.fixture(scope="module")
def panel():
    wave = spillreg.datasets.households(groups=60, seed=1).rename_axis("child").reset_index()
    wave["arm"] = wave["household"] % 2
    waves = [wave.assign(year=year, age=wave["age"] + year**2) for year in range(3)]
    data = pd.concat(waves, ignore_index=True)
    data.loc[0, "age"] = np.nan  # Skipping it and excluding its peers then differ.
    data.loc[1, "Y"] = np.nan  # So do the means of the roster and of the sample.
    return data


def matrix(term, data, context=None, **options):
    return model_matrix(f"Y ~ {term}", data, context=context or {}, **options).rhs.to_numpy()


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_parser_takes_just_the_documented_arguments(name):
    parsed, shown = SIGNATURES[name](), inspect.signature(getattr(terms, name)).parameters
    assert [*["bins"] * parsed.variadic, *parsed.required, *parsed.optional] == list(shown)


@pytest.mark.parametrize("name", terms.__all__)
def test_writing_out_every_default_changes_nothing(name, panel):
    parameters = inspect.signature(getattr(terms, name)).parameters.values()
    defaults = ", ".join(f"{p.name}={p.default!r}" for p in parameters if p.default is not p.empty)
    np.testing.assert_array_equal(
        matrix(f"{name}({REQUIRED[name]}, {defaults})", panel, **PANEL),
        matrix(f"{name}({REQUIRED[name]})", panel, **PANEL),
    )


@pytest.mark.parametrize("name", terms.__all__)
def test_an_imported_term_leaves_the_formula_alone(name, panel):
    term = f"{name}({REQUIRED[name]})"
    np.testing.assert_array_equal(
        matrix(term, panel, IMPORTED, **PANEL), matrix(term, panel, **PANEL)
    )


def test_imports_in_the_callers_scope_hide_neither_a_term_nor_a_missing_column(data):
    from spillreg.terms import center, peers, saturation  # noqa: F401

    older = 14  # noqa: F841
    formula = "Y ~ peers(D) + center(age) + I(age > older)"
    assert fit(formula, data).params.equals(fit(formula, data, context={"older": 14}).params)
    with pytest.raises(FormulaError, match="no column `saturation`"):
        fit("Y ~ saturation(D, saturation)", data)


@pytest.mark.filterwarnings("ignore::spillreg.warnings.RosterWarning")
@pytest.mark.parametrize("name", terms.__all__)
def test_a_call_outside_a_formula_proposes_one_that_works(name, panel):
    with pytest.raises(FormulaError, match="is a term of a formula") as caught:
        getattr(terms, name)(*REQUIRED[name].split(", "))
    formula = re.search(r'spillreg.fit\("(.*)", data\)', str(caught.value))[1]
    assert f"{name}(" in formula
    assert len(model_matrix(formula, panel, **PANEL).rhs) > 0


@pytest.mark.parametrize("given", ["age, offset=2", "age, periods=2", "offset=2, x=age"])
def test_a_lag_reads_its_arguments_by_name(given, panel):
    expected = panel.groupby("child")["age"].shift(2).dropna()
    np.testing.assert_array_equal(matrix(f"lag({given})", panel, **PANEL)[:, 1], expected)


@pytest.mark.parametrize("given", ["age, default=0", "age, n=1, k=2", "age, 1, 2", "age, 0.5", ""])
def test_a_lag_takes_no_other_argument_for_its_offset(given, panel):
    with pytest.raises(FormulaError, match=r"Write lag\(x\)"):
        matrix(f"lag({given})", panel, **PANEL)
