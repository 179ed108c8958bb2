"""A declared assignment in long data, on simulated schools that treat 20% and 70%."""

import numpy as np
import pandas as pd
import pytest
from worlds.groups import households
from worlds.panels import before_and_after

from spillreg import DataError, OptionError, SpillregWarning, fit, randomized

PANEL = {"unit": "child", "time": "wave", "assignment": randomized(strata="school")}
uneven = pytest.mark.filterwarnings("ignore:Some units had very", "ignore:The spillovers rest")


@pytest.fixture
def wide():
    return before_and_after()


def two_waves(wide, waves=(0, 1)):
    first = wide.assign(wave=waves[0], post=0, Y=wide["before"], D=0)
    return pd.concat([first, wide.assign(wave=waves[1], post=1)], ignore_index=True)


@uneven
@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("effects", ["| child + wave", "+ post | child", "| child"])
@pytest.mark.parametrize(
    "term", ["pooled(S>0, treatment=D)", "lim(D)", 'lim(D, interact=True, denominator="none")']
)
def test_a_difference_in_differences_is_the_fit_on_changes(wide, term, effects, adjust):
    options = {"adjust": adjust, "engine": "moments"}
    changes = fit(f"I(Y - before) ~ {term}", wide, assignment=PANEL["assignment"], **options)
    found = fit(f"Y ~ {term} {effects}", two_waves(wide), **PANEL, **options)
    expected = changes.tidy().drop("Intercept")
    np.testing.assert_allclose(found.params[expected.index], expected["estimate"], atol=1e-9)
    np.testing.assert_allclose(found.std_errors[expected.index], expected["std_error"], rtol=0.01)
    assert found.params.notna().all()


@pytest.mark.parametrize("at_baseline", [0, "its own"])
def test_no_saturation_is_in_force_at_baseline(wide, at_baseline):
    wide["arm"] = 0.3 + 0.3 * wide["school"]
    long = two_waves(wide)
    if at_baseline == 0:
        long["arm"] *= long["post"]
    changes = fit("I(Y - before) ~ saturation(D, arm)", wide, assignment=randomized())
    options = PANEL | {"assignment": randomized(), "engine": "moments"}
    found = fit("Y ~ saturation(D, arm) | child + wave", long, **options)
    np.testing.assert_allclose(found.params[1:], changes.params[1:])


@uneven
def test_baseline_rows_need_a_later_exposure(wide):
    long = two_waves(wide)
    with pytest.raises(OptionError, match="Pass unit="):
        fit("Y ~ pooled(S>0) | wave", long, **PANEL | {"unit": None})
    later = fit("Y ~ pooled(S>0)", long, subset="post == 1", **PANEL | {"unit": None})
    alone = fit("Y ~ pooled(S>0)", wide, assignment=PANEL["assignment"])
    np.testing.assert_allclose(later.tidy(), alone.tidy())
    gone = (long["household"] < 10) & (long["post"] == 1)
    result = fit("Y ~ pooled(S>0) | wave", long[~gone], **PANEL)
    assert result.left_out == {"having no exposure after the baseline": gone.sum()}


@uneven
@pytest.mark.parametrize("term", ["pooled(S>0)", "lim(D)"])
def test_a_staggered_start_needs_period_effects_and_no_unit_effects(term):
    rng = np.random.default_rng(0)
    data, _ = households(rng, 3000)
    start = rng.permutation(len(data)) % 5 + 1
    waves = (
        data.assign(wave=t, D=1 * (start <= t), Y=t + np.maximum(t + 1 - start, 0))
        for t in range(4)
    )
    long = pd.concat(waves).rename_axis("child").reset_index()
    long["Y"] += rng.normal(size=len(long))
    options = PANEL | {"assignment": randomized()}
    with pytest.warns(SpillregWarning, match=r"different times.*Leave out the `child` fixed"):
        fit(f"Y ~ {term} | child + wave", long, **options)
    for effects in (" | wave", ""):
        assert fit(f"Y ~ {term}{effects}", long, **options).test_no_spillover().pvalue > 0.001


@uneven
def test_the_randomization_test_takes_a_period_with_a_treatment(wide):
    wide["Y"] += 2 * (wide.groupby("household")["D"].transform("sum") > wide["D"])
    long = two_waves(wide, ("pre", "post"))
    result = fit("Y ~ pooled(S>0) | wave", long, **PANEL)
    assert result.randomization_test(199, seed=0).pvalue == 1 / 200
    constant = long.assign(D=np.tile(wide["D"], 2))
    with pytest.raises(DataError, match="needs the order of the times"):
        fit("Y ~ pooled(S>0):post | wave", constant, **PANEL).randomization_test(199)


@pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")
@pytest.mark.parametrize("names", [(0, 1, 2), ("base", "mid", "end"), ("z", "a", "b")])
def test_the_checks_find_the_last_period_whatever_it_is_called(names):
    from spillreg.estimation.sample.last_period import last_period

    rng = np.random.default_rng(0)
    data, _ = households(rng, 200)
    start = rng.permutation(len(data)) % 4 + 1
    waves = (data.assign(wave=name, D=1 * (start <= t)) for t, name in enumerate(names))
    long = pd.concat(waves).rename_axis("child").reset_index()
    long["Y"] = rng.normal(size=len(long))
    sample = fit("Y ~ lim(D) | wave", long, **PANEL | {"assignment": randomized()})._estimate.sample
    assert set(long["wave"].iloc[sample.on_roster[last_period(sample)]]) == {names[-1]}
