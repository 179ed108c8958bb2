"""The cases of grammar/cases.toml, and that the grammar's pages keep up with the code."""

import io
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import spillreg
from spillreg.exposure.rules import RULES
from spillreg.formula.parser import parse
from spillreg.formula.terms import SIGNATURES

CASES = tomllib.loads((ROOT / "grammar/cases.toml").read_text("utf-8"))


@pytest.mark.parametrize("case", CASES["case"], ids=lambda case: case["formula"])
def test_case(case):
    data = pd.read_csv(io.StringIO(CASES["data"][case.get("data", "main")]))
    if "error" in case:
        with pytest.raises(spillreg.SpillregError) as raised:
            spillreg.model_matrix(case["formula"], data)
        assert case["error"] in str(raised.value)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if "fit" in case:
            assert list(spillreg.fit(case["formula"], data).params.index[1:]) == case["fit"]
            return
        y, x = spillreg.model_matrix(case["formula"], data, sizes="ignore")
    messages = [str(w.message) for w in caught if "full rank" not in str(w.message)]
    assert [case.get("warning", "?") in m for m in messages] == [True] * ("warning" in case)
    assert list(x.columns) == ["Intercept", *case["columns"]]
    assert list(x.index) == list(y.index) == case.get("rows", list(data.index))
    np.testing.assert_allclose(x.to_numpy()[:, 1:].T, list(case["columns"].values()), atol=1e-8)
    np.testing.assert_allclose(y.iloc[:, 0], case.get("y", data.iloc[x.index, 0]))
    if "absorbed" in case:
        assert list(parse(case["formula"]).absorbed) == case["absorbed"]


@pytest.mark.parametrize("page", ["spillreg.ebnf", "README.md", "cases.toml"])
def test_page_has_every_term_rule_and_argument(page):
    text = (ROOT / "grammar" / page).read_text("utf-8")
    words = [f"{name}(" for name in SIGNATURES]
    words += [f'"{rule}"' for rule in RULES if (rule, page) != ("exchangeable", "cases.toml")]
    words += [f"{name}=" for signature in SIGNATURES.values() for name in signature().optional]
    assert [word for word in words if word not in text] == []
