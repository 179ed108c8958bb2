"""Declared assignments, networks, arms and instruments, against dense computations on real data."""

import json

import pytest
from support import ROOT, quiet

import spillreg

CASES = json.loads((ROOT / "tests/reference/extensions.json").read_text())


def tables(name, request):
    if name == "laptops":
        return dict(zip(("students", "friends"), request.getfixturevalue(name), strict=True))
    if "size=2" in name:
        data = spillreg.datasets.bogota(request.getfixturevalue("bogota_path"), size=2)
        return {"data": data[data.groupby("household")["suba"].transform("max") == 0]}
    return {"data": request.getfixturevalue(name.partition("(")[0])}


@quiet
@pytest.mark.parametrize("name", [name for name in CASES if name[:3] not in ("arm", "ins")])
def test_fit(name, engine, request):
    case = CASES[name]
    names = {
        "fit": lambda *given, **options: spillreg.fit(*given, **options, engine=engine),
        **{key: getattr(spillreg, key) for key in ("randomized", "network", "nearby")},
        **tables(case["data"], request),
    }
    result = eval(case["call"], names)
    assert result.nobs == case["nobs"]
    for found, key in ((result.params, "params"), (result.std_errors, "std_errors")):
        assert found.drop("Intercept").to_dict() == pytest.approx(case[key], rel=1e-8, abs=1e-10)


@quiet
def test_the_laptop_figures(laptops):
    students, friends = laptops
    with pytest.raises(spillreg.DataError, match='3,143 of the 10,493 ties.*unknown="drop"'):
        spillreg.fit(
            "computer_use ~ won_lottery",
            students,
            unit="id",
            network=spillreg.network(friends, direction="out"),
        )
    inside = friends[friends["friend"].isin(students["id"])]
    assert "51% of the ties" in str(spillreg.network(inside, direction="out"))

    def hajek(vcov):
        return spillreg.fit(
            "computer_use ~ pooled(S>0, treatment=won_lottery)",
            students,
            unit="id",
            network=spillreg.network(friends, direction="out", unknown="drop"),
            assignment=spillreg.randomized(strata="classroom"),
            sizes="ignore",
            vcov=vcov,
        )

    result, name = hajek("HAC0"), "spill[won_lottery=0,S>0]"
    assert result.left_out["no peers"] == 263
    assert all(text in result.summary() for text in ("7,350 ties", "28 self ties", "3,143 ties"))
    assert result.bandwidths([1, 2, 3]).loc[name].tolist() == pytest.approx(
        [6.344809, 6.433788, 6.618658], abs=1e-6
    )
    assert hajek("HAC+").std_errors[name] == pytest.approx(7.374200, abs=1e-6)
