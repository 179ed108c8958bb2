"""Warnings of effects that rest on few clusters, few rows or few treatments."""

import numpy as np
import pandas as pd
import pytest
from support import caught, quiet

import spillreg
from spillreg.warnings import DegreesOfFreedomWarning


def villages(count):
    rng = np.random.default_rng(count)
    group = np.repeat(np.arange(count), rng.integers(10, 120, count))
    data = pd.DataFrame({"group": group, "arm": group % 3 * 0.35, "Y": rng.normal(size=len(group))})
    return data.assign(D=rng.random(len(data)) < data["arm"])


def test_few_clusters_are_reported_without_a_declaration():
    with pytest.warns(DegreesOfFreedomWarning, match='vcov="CR2"'):
        spillreg.fit("Y ~ saturation(D, arm)", villages(30))
    assert not caught(spillreg.fit, "Y ~ saturation(D, arm)", villages(30), vcov="CR2")[1]


@pytest.mark.parametrize(("count", "proposed"), [(40, True), (60, True), (200, False)])
def test_the_summary_proposes_cr2_for_a_slope_in_few_villages(count, proposed):
    assert ("CR2" in spillreg.fit("Y ~ lim(D)", villages(count)).summary()) == proposed


@quiet
@pytest.mark.parametrize("vcov", ["HC2", "HAC"])
def test_units_that_are_all_tied_are_sent_to_the_placebo(vcov):
    rng = np.random.default_rng(0)
    place, (first, second) = rng.random(70), np.nonzero(1 - np.eye(70))
    similarity = np.exp(-5 * np.abs(place[first] - place[second]))
    ties = pd.DataFrame({"source": first, "target": second, "weight": similarity})
    data = pd.DataFrame({"id": range(70), "D": rng.permutation(70) % 2, "Y": np.sin(6 * place)})
    options = {"network": spillreg.network(ties, weight="weight"), "unit": "id", "vcov": vcov}
    formula = 'Y ~ lim(D, denominator="none")'
    fit, found = caught(spillreg.fit, formula, data, assignment=spillreg.randomized(), **options)
    assert any("100% of all others" in str(m) and "placebo()" in str(m) for m in found)
    if vcov == "HC2":
        assert fit.placebo(19, seed=0, progress=False).tidy()["pvalue"].notna().all()


@pytest.mark.parametrize("vcov", ["CR1", "CR2", "HC1", "iid"])
def test_a_contrast_from_a_few_rows_is_reported_under_every_covariance(vcov):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"household": np.arange(900) // 3, "D": rng.permutation(900) % 2})
    data["Y"], data["x"] = rng.normal(size=900), rng.normal(size=900) / 1000
    data.loc[data["D"].drop_duplicates().index, "x"] = 1
    fit, found = caught(spillreg.fit, "Y ~ lim(D) + D * x", data, vcov=vcov)
    assert any("`D:x` rests on as few as 2 rows" in str(message) for message in found)
    with pytest.warns(DegreesOfFreedomWarning, match="as few as 2 rows"):
        fit.contrast("D + D:x")
    assert not caught(fit.contrast, "D + peer_share")[1]


def test_splits_give_twice_the_median_pvalue_and_vary_less():
    data = spillreg.datasets.households(seed=0).head(600)
    data["Y"] = np.random.default_rng(0).normal(size=600) + 0.35 * (
        data.groupby("household")["D"].transform("sum") - data["D"]
    )
    fit = spillreg.fit("Y ~ pooled(S>0)", data, vcov="CR2")
    singles = [fit.randomization_test(99, seed=seed, progress=False) for seed in range(60)]
    many = [fit.randomization_test(99, seed=k, splits=20, progress=False) for k in range(6)]
    single, combined = ([test.pvalue for test in tests] for tests in (singles, many))
    assert np.mean(combined) == pytest.approx(2 * np.median(single), rel=0.4)
    assert np.std(combined) < np.std(single)
    assert "depends on the focal units" in repr(singles[0])
    assert "twice the median p-value of 20" in repr(many[0])
    with pytest.raises(spillreg.OptionError, match="splits"):
        fit.randomization_test(splits=0)
