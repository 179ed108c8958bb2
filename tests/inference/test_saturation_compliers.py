"""Effects on compliers in a two-stage experiment, against ratios of differences in means."""

import numpy as np
import pandas as pd
import pytest
from support import quiet

from spillreg import fit

pytestmark = quiet


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("saturations", [(0.3, 0.7), (0, 0.25, 0.5, 0.8)])
def test_a_direct_effect_stays_in_its_saturation_and_a_spillover_in_its_offer(seed, saturations):
    rng, village = np.random.default_rng(seed), np.arange(120).repeat(10)
    arm = np.resize(saturations, 120)[village]
    offered = (rng.random(1200) < arm).astype(int)
    took = (rng.random(1200) < 0.4 * offered + 0.4 * arm).astype(int)
    outcome = took * (1 + 2 * arm) + 3 * arm + rng.normal(size=120)[village] + rng.normal(size=1200)
    data = pd.DataFrame({"village": village, "arm": arm, "Z": offered, "D": took, "Y": outcome})
    means = data.groupby(["Z", "arm"])[["Y", "D"]].mean()

    def ratio(plus, minus):
        difference = means.loc[plus] - means.loc[minus]
        return difference["Y"] / difference["D"]

    lowest, *higher = saturations
    expected = {f"direct[arm={a}]": ratio((1, a), (0, a)) for a in saturations if a}
    for z in (0, 1) if lowest else (0,):
        expected |= {f"spill[Z={z},arm={a}]": ratio((z, a), (z, lowest)) for a in higher}
    result = fit("Y ~ saturation(D, arm, instrument=Z)", data, group="village", engine="moments")
    assert result.complier_effects()["estimate"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("controls", ["", "+ x", "| region"])
def test_cells_without_take_up_have_no_ratio_whatever_the_controls(controls):
    rng, village = np.random.default_rng(0), np.arange(60).repeat(20)
    data = pd.DataFrame({"village": village, "arm": np.resize([0.3, 0.7], 60)[village]})
    data["x"], data["region"] = rng.normal(size=1200), village // 7
    data["Z"] = (rng.random(1200) < data["arm"]).astype(int)
    data["D"] = data["Z"] * (data["x"] + data["arm"] > 0.5)
    data["Y"] = (data["D"] + data["arm"] + rng.normal(size=1200)).where(data.index % 9 > 0)
    result = fit(f"Y ~ saturation(D, arm, instrument=Z) {controls}", data, group="village")
    found = result.complier_effects()
    assert list(found.index[found["estimate"].isna()]) == ["spill[Z=0,arm=0.7]"]
    assert found.loc["spill[Z=0,arm=0.7]", "first_stage_f"] == 0


def test_a_spillover_without_compliers_is_called_unidentified_and_not_weak():
    rng, village = np.random.default_rng(0), np.arange(60).repeat(20)
    data = pd.DataFrame({"village": village, "arm": np.resize([0, 0.5], 60)[village]})
    data["Z"] = (rng.random(1200) < data["arm"]).astype(int)
    data["D"] = data["Z"] * (rng.random(1200) < 0.7)
    data["Y"] = data["D"] + 2 * data["arm"] + rng.normal(size=1200)
    result = fit("Y ~ saturation(D, arm, instrument=Z)", data, group="village")
    with pytest.warns(UserWarning, match=r"NaN: spill\[Z=0,arm=0.5\].*no compliers") as caught:
        found = result.complier_effects()
    assert found.loc["spill[Z=0,arm=0.5]", "ar_set"] == ()
    assert not any("Anderson-Rubin" in str(warning.message) for warning in caught)
    assert result.intention_to_treat().params.notna().all()
