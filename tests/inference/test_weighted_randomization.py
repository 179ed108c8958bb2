"""The randomization test of weighted exposures and doses, and with units that have no peers."""

import numpy as np
import pandas as pd
import pytest
from oracles import peer_matrices
from support import quiet
from worlds.peers import case

from spillreg import IdentificationError, OptionError, fit, randomized
from spillreg.core.errors import muted

pytestmark = quiet


@pytest.mark.parametrize("kind", ["groups", "decay"])
@pytest.mark.parametrize("treatment", ["D", "cash, dose=True"])
@muted()
def test_it_holds_its_level_and_finds_a_spillover(kind, treatment):
    found, rng = case(kind, seed=0, rows=600), np.random.default_rng(0)
    data, (weights,), name = found.data, peer_matrices(found, weight=True), treatment.split(",")[0]
    options = {**found.options, "assignment": randomized(strata="male"), "isolates": "keep"}

    def pvalue(spillover, draws):
        drawn = data.groupby("male")[name].transform(rng.permutation) / data[name].max()
        outcome = drawn * data["x"] + weights.sum(axis=1) / 50 + spillover * (weights @ drawn)
        formula = f'Y ~ lim({treatment}, weight=pop, denominator="none")'
        result = fit(formula, data.assign(**{name: drawn, "Y": outcome}), **options)
        return result.randomization_test(draws, seed=rng).pvalue

    # Under the null, 12 or more of 20 tests reject at 25% once in a thousand times.
    assert sum(pvalue(0, 19) <= 0.25 for _ in range(20)) < 12
    assert pvalue(5, 199) <= 0.02


@pytest.mark.parametrize("kind", ["groups", "ties"])
def test_units_without_peers_may_be_focal(kind):
    found = case(kind, seed=0, rows=400)
    data = found.data.assign(Y=found.data["Y"] + 3 * found.ties @ found.data["D"])
    result = fit("Y ~ lim(D)", data, isolates="keep", **found.options)
    assert result.randomization_test(99, seed=0).pvalue == 0.01


def test_a_dose_in_groups_needs_its_declaration():
    with pytest.raises(OptionError, match="assignment="):
        fit("Y ~ lim(cash, dose=True)", case("groups", seed=0).data).randomization_test()


def test_an_instrument_in_large_groups_is_told_of_saturation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"group": np.arange(2400) // 60, "Y": rng.normal(size=2400)})
    data["level"] = 0.4 + data["group"] % 2 / 4
    data["Z"] = 1 * (rng.random(2400) < data["level"])
    data["D"] = data["Z"] * (rng.random(2400) < 0.8)
    with pytest.raises(IdentificationError, match=r"use saturation\(D, level, instrument=Z\)"):
        fit("Y ~ peers(D, instrument=Z)", data)
    assert len(fit("Y ~ saturation(D, level, instrument=Z)", data).complier_effects())
