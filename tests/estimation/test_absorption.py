"""Fixed effects with too many levels for a dense factorization."""

import numpy as np
import pandas as pd
import pytest
from worlds.large import children_in_waves

import spillreg
from spillreg.core.codes import from_integers
from spillreg.estimation.least_squares import absorption
from spillreg.warnings import AttritionWarning

PANEL = {"group": "household", "unit": "child", "time": "wave"}


@pytest.fixture(params=[0, 100], ids=["applied", "written out"])
def iterated(request, monkeypatch):
    monkeypatch.setattr(absorption, "DIRECT_LEVELS", 2)
    monkeypatch.setattr(absorption, "_WRITTEN_OUT", request.param)


def dummies(effects):
    return np.hstack([np.eye(effect.count)[effect.codes] for effect in effects])


def fitted(absorber, weighted):
    by_level = zip(absorber.effects, absorber.fitted(weighted), strict=True)
    return sum(values[effect.codes] for effect, values in by_level)


@pytest.mark.usefixtures("iterated")
@pytest.mark.parametrize("seed", range(4))
def test_redundant_and_disconnected_effects_are_fitted_as_their_dummies_are(seed):
    rng = np.random.default_rng(seed)
    island, wave = rng.integers(0, 5, 600), rng.integers(0, 3, 600)
    child, school = (island + 5 * rng.integers(0, count, 600) for count in (40, 4))
    effects = [from_integers(codes) for codes in (child, 3 * school + wave, wave, 0 * wave)]
    weights, outcome = rng.uniform(0.2, 5, 600), rng.normal(size=600)
    design, roots = dummies(effects), np.sqrt(weights)
    expected = design @ np.linalg.lstsq(design * roots[:, None], outcome * roots, rcond=1e-10)[0]
    absorber = absorption.Absorber(effects, weights)
    np.testing.assert_allclose(fitted(absorber, weights * outcome), expected, atol=1e-10)
    # The residuals' sums by level are all rounding error, so their equations have no solution.
    np.testing.assert_allclose(fitted(absorber, weights * (outcome - expected)), 0, atol=1e-10)
    assert absorption.Absorber(effects[:2], weights).rank == np.linalg.matrix_rank(
        dummies(effects[:2])
    )


@pytest.mark.usefixtures("iterated")
def test_a_long_chain_of_levels_is_fitted_exactly():
    rows = np.arange(4000)
    effects = [from_integers(rows // 2), from_integers((rows + 1) // 2)]
    outcome = np.random.default_rng(0).normal(size=len(rows)) + rows / 1000
    found = fitted(absorption.Absorber(effects, None), outcome)
    np.testing.assert_allclose(found, outcome, atol=1e-8)  # There are as many dummies as rows.


def test_attrition_is_found_in_a_panel_with_two_large_fixed_effects():
    data = children_in_waves(70_000, missing=0.1)
    formula = "Y ~ peers(D) | child + school_wave"
    assert pd.notna(spillreg.fit(formula, data, **PANEL).std_errors["D"])
    exposed = data.groupby(["household", "wave"])["D"].transform("sum") - data["D"]
    lost = np.random.default_rng(1).random(len(data)) < 0.05 * exposed
    with pytest.warns(AttritionWarning, match="Attrition depends on exposure"):
        spillreg.fit(formula, data.assign(Y=data["Y"].mask(lost)), **PANEL)
