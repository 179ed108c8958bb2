"""Declared assignments, networks, arms and instruments, against dense computations on real data."""

import json

import pytest
from support import ROOT, quiet

import spillreg

CASES = json.loads((ROOT / "tests/reference/extensions.json").read_text())


@quiet
@pytest.mark.parametrize("name", ["assignment", "kinds"])
def test_fit(name, engine, bogota):
    case = CASES[name]
    names = {
        "fit": lambda *given, **options: spillreg.fit(*given, **options, engine=engine),
        "randomized": spillreg.randomized,
        "data": bogota,
    }
    result = eval(case["call"], names)
    assert result.nobs == case["nobs"]
    for found, key in ((result.params, "params"), (result.std_errors, "std_errors")):
        assert found.drop("Intercept").to_dict() == pytest.approx(case[key], rel=1e-8, abs=1e-10)
