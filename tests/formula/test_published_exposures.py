"""Fits of public data with weights, sites, isolates, steps and skipped values.

The reference values are from dense matrices. The specifications are ours, and not the papers'.
"""

import json

import numpy as np
import pytest
from conftest import real_file
from support import ROOT, quiet

import spillreg

REFERENCE = json.loads((ROOT / "tests/reference/exposures.json").read_text())
RINGS = 'lim(D, weight=eligible, denominator="none", rings=[3, 6])'

pytestmark = quiet


def refit(name, request):
    """The reference's own call, on its data."""
    names = {key: getattr(spillreg, key) for key in ("fit", "nearby", "network", "randomized")}
    data = REFERENCE[name]["data"]
    if data == "laptops":
        names["students"], names["friends"] = request.getfixturevalue("laptops")
    elif name == "sites":
        schools, pupils = request.getfixturevalue("deworming")
        names["data"] = schools.merge(pupils, on="school", how="left")
    else:
        names["data"] = spillreg.read(real_file(f"{data}.csv"))
    return eval(REFERENCE[name]["call"], names)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_fit(name, request):
    result, expected = refit(name, request), REFERENCE[name]
    assert result.nobs == expected["nobs"]
    for key in ("params", "std_errors"):
        found = getattr(result, key)[list(expected[key])]
        np.testing.assert_allclose(found, list(expected[key].values()), rtol=1e-8)


def test_the_authors_own_ring_columns(deworming):
    schools = deworming[0]
    columns = spillreg.model_matrix(RINGS, schools, network=spillreg.nearby(6, x="x", y="y"))
    np.testing.assert_allclose(
        columns[["peer_count(<=3)", "peer_count(3-6)"]],
        schools[["authors_within_3km", "authors_3_to_6km"]],
        atol=1e-6,
    )


def test_the_mean_of_the_peers_outcomes_as_the_outcome(deworming):
    """The average marginalized effect of Wang, Samii, Chang and Aronow, from their code."""
    near = spillreg.nearby(3, x="x", y="y")
    result = spillreg.fit("peer_mean(Y) ~ D", deworming[0], network=near)
    assert result.params["D"] == pytest.approx(-0.0741325090, abs=1e-9)
