import re

import numpy as np
import pandas as pd
import pytest
from oracles import with_exposure
from support import SPILLS, quiet
from worlds.groups import roster
from worlds.panels import three_waves

from spillreg import IdentificationError, SpillregWarning, fit


def without(data, *totals):
    return with_exposure(data[~data.groupby("household")["D"].transform("sum").isin(totals)])


def lost(result):
    return list(result.params.index[result.params.isna()])


@pytest.mark.parametrize(
    ("total", "cell", "names", "kept"),
    [
        (0, "D=0,S=0", ["Intercept", "D", *SPILLS[:2]], (1, 2)),
        (1, "D=1,S=0", ["D", *SPILLS[2:]], (0, 2)),
    ],
)
def test_an_empty_baseline_loses_what_is_measured_against_it(
    data, engine, total, cell, names, kept
):
    data = without(data, total)
    with pytest.warns(SpillregWarning, match=rf"reference cell \[{cell}\] is empty"):
        result = fit("Y ~ peers(D)", data, engine=engine)
    assert lost(result) == names
    assert result.tidy().loc[names].isna().all(axis=None)
    assert result.cov.loc[names].isna().all(axis=None)
    means, (d, s) = data.groupby(["D", "S"])["Y"].mean(), kept
    assert result.params[f"spill[D={d},S={s}]"] == pytest.approx(means[d, s] - means[d, 0])


@quiet
def test_a_contrast_of_lost_coefficients_may_be_identified(data):
    data = without(data, 0)
    result, means = fit("Y ~ peers(D)", data), data.groupby(["D", "S"])["Y"].mean()
    row = result.contrast("spill[D=0,S=2] - spill[D=0,S=1]")
    assert row["estimate"] == pytest.approx(means[0, 2] - means[0, 1])
    assert np.isnan(result.contrast("D + spill[D=1,S=1]")["estimate"])
    assert result.test_no_spillover().df[0] == 3
    with pytest.raises(IdentificationError, match="not identified"):
        result.test("D = 0")


def test_no_identified_spillover_is_an_error_that_proposes_a_term_that_runs(data):
    with pytest.raises(IdentificationError, match=r"\[D=0,S=0\], \[D=1,S=0\] are empty.*use lim"):
        fit("Y ~ peers(D)", without(data, 0, 1))
    with pytest.raises(IdentificationError, match="fixed effects the spillovers are collinear"):
        fit("Y ~ lim(D) + C(household)", data)


def test_an_empty_cell_gets_no_column_and_shows_in_cells(data):
    result = fit("Y ~ peers(D)", without(data, 3))
    assert "spill[D=1,S=2]" not in result.params
    assert result.cells().loc[(1, 2), "units"] == 0
    assert np.isnan(result.cells().loc[(1, 2), "mean"])
    assert "Empty cells: [D=1,S=2]" in result.summary()


@pytest.mark.parametrize("covariate", ["S", "I(3 * school + 0.1)", "I(0 * age + 2)", "I(1e9 + D)"])
def test_a_collinear_covariate_gives_way_wherever_it_stands(data, engine, covariate):
    expected = fit("Y ~ peers(D) + C(school)", data).tidy()
    with pytest.warns(SpillregWarning, match="Left out, and reported as NaN"):
        result = fit(f"Y ~ {covariate} + peers(D) + C(school)", with_exposure(data), engine=engine)
    assert len(lost(result)) == 1
    np.testing.assert_allclose(result.tidy().dropna(), expected)


@quiet
def test_a_moderator_does_not_give_way_to_a_new_baseline(data):
    data = with_exposure(data)
    data.loc[data["cell"] == 0, "male"] = 0
    names = lost(fit("Y ~ peers(D) * male", data))
    assert names == ["male", "D:male", "spill[D=0,S=1]:male", "spill[D=0,S=2]:male"]


@quiet
def test_a_moderator_that_the_effects_absorb_costs_nothing_else(data):
    data["urban"] = data["school"] % 2
    assert lost(fit("Y ~ peers(D) * urban + C(school)", data)) == ["urban"]


@quiet
def test_one_size_without_a_baseline_leaves_the_others():
    data = with_exposure(roster(0, groups=300, sizes=(2, 3)))
    data = data[(data["n"] == 1) | (data["D"] + data["S"] > 0)]
    names = lost(fit("Y ~ peers(D)", data, sizes="separate"))
    assert names == ["Intercept", "D[n=2]", "spill[D=0,S=1,n=2]", "spill[D=0,S=2,n=2]"]


def few_controls(data, count):
    controls = data.loc[data.groupby("household")["D"].transform("sum") == 0, "household"].unique()
    return data[~data["household"].isin(controls[count:])]


def test_a_thin_cell_gets_a_warning_that_says_what_to_use(data):
    with pytest.warns(SpillregWarning, match=r'\[D=0,S=0\] \(4 groups\).*vcov="CR2"'):
        fit("Y ~ peers(D)", few_controls(data, 4))
    with pytest.warns(SpillregWarning, match="rest on few groups"):
        assert "rests on 5 groups" in fit("Y ~ peers(D)", few_controls(data, 5)).summary()


def test_a_cell_that_is_thin_for_one_value_of_a_moderator_gets_a_warning(data):
    data = with_exposure(data)
    baseline = data.index[data["cell"] == 0]
    data.loc[baseline, "male"] = (np.arange(len(baseline)) < 5).astype(int)
    for moderator in ("male", "C(male)"):
        with pytest.warns(SpillregWarning, match=r"Thin cells.*D=0,S=0.*male.*\(2 groups\)"):
            fit(f"Y ~ peers(D) * {moderator}", data)


@quiet
def test_an_error_that_cancels_to_zero_is_nan_not_significant(data):
    with pytest.warns(SpillregWarning, match="a cell of one group has no standard error"):
        result = fit("Y ~ peers(D)", few_controls(data, 1))
    assert np.isnan(result.pvalues["Intercept"])


@pytest.mark.parametrize(
    ("family", "scale"), [("poisson", "log of the mean"), ("logit", "log odds")]
)
def test_no_intercept_under_a_family_forces_the_link_to_zero(data, family, scale):
    with pytest.warns(
        SpillregWarning, match=f"the {scale} in the reference cell is forced to zero"
    ):
        fit("I(Y > 0.8) ~ 0 + peers(D)", data, family=family)


def test_no_intercept_gets_a_warning_unless_effects_stand_in(data):
    with pytest.warns(SpillregWarning, match="the mean in the reference cell is forced to zero"):
        fit("Y ~ 0 + peers(D)", data)
    result = fit("Y ~ 0 + peers(D) + C(school)", data)
    np.testing.assert_allclose(result.tidy(), fit("Y ~ peers(D) + C(school)", data).tidy()[1:])


@pytest.mark.parametrize(
    ("term", "period", "waves"),
    [
        ("lim(D)", "C(t)", [0, 1, 2]),
        ("lim(D)", "post", [0, 1, 2]),
        ("peers(D)", "C(t)", ["a", "b", "c"]),
        ("lim(D)", "C(t)", pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01"])),
    ],
)
def test_the_remedy_for_an_interaction_with_the_baseline_period_works(data, term, period, waves):
    long, options = three_waves(data, waves, zero_at_baseline=True), {"unit": "id", "time": "t"}
    with pytest.raises(IdentificationError, match="reference level") as caught:
        fit(f"Y ~ {term} * {period} | id", long, **options)
    assert "pooled" not in str(caught.value)
    proposed = re.findall("as in `(.*?)`", str(caught.value))
    assert len(proposed) == (1 if period == "post" else 2)
    mended = fit(f"Y ~ {' '.join(proposed)} | id", long, **options)
    assert mended.params.notna().all()


def test_effects_that_unit_effects_absorb_get_their_own_remedy(data):
    long, options = three_waves(data, [0, 1, 2], False), {"unit": "id", "time": "t"}
    with pytest.raises(IdentificationError, match="leave out the `id` fixed") as caught:
        fit("Y ~ lim(D) | id + t", long, **options)
    assert "pooled" not in str(caught.value)
    assert fit("Y ~ lim(D) | t", long, **options).params.notna().all()
    long["D"] *= long["post"]
    assert fit("Y ~ lim(D) | id + t", long, **options).params.notna().all()
