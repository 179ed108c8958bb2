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
@pytest.mark.parametrize("name", CASES)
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


@quiet
def test_the_health_insurance_figures(health_insurance):
    """Against estimatr's iv_robust."""

    def effects(vcov):
        formula = "Y ~ saturation(D, arm, instrument=Z)"
        result = spillreg.fit(
            formula, health_insurance, group="village", weights="equal_groups", vcov=vcov
        )
        direct = ["cell[D=1,arm=0]", "cell[D=1,arm=1] - cell[D=0,arm=1]"]
        return result.complier_effects(), [result.contrast(text) for text in direct]

    found, _ = effects("CR1")
    assert list(found.index) == [
        "direct[arm=0]",
        "direct[arm=1]",
        "spill[Z=0,arm=1]",
        "spill[Z=1,arm=1]",
    ]
    assert list(found["estimate"]) == pytest.approx(
        [3751.623346, -485.205568, 6846.416185, -38340.878413]
    )
    assert list(found["std_error"]) == pytest.approx(
        [1643.178704, 1360.010578, 25015.9051, 26816.8753], rel=1e-8
    )
    assert list(found["first_stage_f"][2:]) == pytest.approx([2.2, 6.1], abs=0.05)
    assert found["ar_set"].iloc[2] == ((-float("inf"), float("inf")),)
    found, contrasts = effects("CR2")
    for rows in ([found.iloc[0], found.iloc[1]], contrasts):
        assert [row["std_error"] for row in rows] == pytest.approx(
            [1645.281229, 1361.656440], rel=1e-8
        )
        assert [row["df"] for row in rows] == pytest.approx([145.5954, 156.4431], abs=1e-4)
