"""Warnings of rows that are lost by own treatment or by their outcome, or that hold no outcome."""

import numpy as np
import pandas as pd
import pytest
from support import caught

import spillreg


def households(seed, count=800):
    rng = np.random.default_rng(seed)
    household = np.arange(3 * count) // 3
    data = pd.DataFrame({"household": household * 1.0, "school": household % 20})
    data["D"] = 1 * (rng.random(len(data)) < 0.5)
    data["age"], data["Y"] = rng.normal(size=(2, len(data)))
    return data, rng


def messages(formula, data, **options):
    return [str(message) for message in caught(spillreg.fit, formula, data, **options)[1]]


@pytest.mark.parametrize("declared", [None, spillreg.randomized()])
def test_outcomes_that_the_untreated_lose_are_reported(declared):
    data, _ = households(0)
    lost = (data["D"] == 0) & (data["Y"] < -0.43)
    rate = lost[data["D"] == 0].mean()
    (message,) = messages("Y ~ peers(D)", data.assign(Y=data["Y"].mask(lost)), assignment=declared)
    assert f"`Y` is missing for 0% of the rows with D=1 and {rate:.0%} of the rest" in message


@pytest.mark.parametrize(("column", "cause"), [("household", "no group"), ("age", "`age`")])
def test_ids_and_covariates_that_the_untreated_lose_are_reported(column, cause):
    data, rng = households(1)
    data[column] = data[column].mask(rng.random(len(data)) < 0.2 - 0.15 * data["D"])
    (message,) = messages("Y ~ lim(D) + age", data)
    assert "depends on own treatment" in message
    assert cause in message


def test_losses_that_the_strata_explain_are_not_reported():
    data, rng = households(2)
    poor = data["school"] < 10
    data["D"] = 1 * (rng.random(len(data)) < np.where(poor, 0.75, 0.25))
    data["Y"] = data["Y"].mask(rng.random(len(data)) < np.where(poor, 0.4, 0.05))
    assert not messages("Y ~ lim(D)", data, assignment=spillreg.randomized(strata="school"))


def test_an_outcome_that_is_measured_in_one_arm_is_no_attrition():
    data, _ = households(3)
    assert not messages("Y ~ peers(D)", data.assign(Y=data["Y"].mask(data["D"] == 1)))


@pytest.mark.parametrize(
    ("outcome", "subset", "warns"),
    [
        ("Y", "Y <= 1", True),
        ("np.exp(Y)", "abs(Y) < 2 and age > -9", True),
        ("Y", lambda data: data["Y"].abs() < 2, True),
        ("Y", lambda data: data["age"] < 1, False),
        ("Y", "Y.notna() & (age < 1)", False),
        ("I(Y - age)", "age < 1", False),
    ],
)
def test_a_subset_that_reads_the_outcome_is_reported(outcome, subset, warns):
    data, _ = households(4)
    found = messages(
        f"{outcome} ~ lim(D)", data, subset=subset(data) if callable(subset) else subset
    )
    assert ["selects rows by the outcome" in message for message in found] == [True] * warns


def test_a_school_whose_outcome_never_varies_is_named_unless_it_is_absorbed():
    data, _ = households(5)
    data["school"] = "s" + data["school"].astype(str)
    data.loc[data["school"] == "s3", "Y"] = 0
    (warning,) = caught(spillreg.fit, "Y ~ lim(D)", data)[1]
    assert "`Y` is 0 on all 120 rows in use whose `school` is s3" in str(warning)
    assert "subset=\"school != 's3'\"" in str(warning)
    assert not messages("Y ~ lim(D)", data, subset="school != 's3'")
    assert not messages("Y ~ lim(D) | school", data)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_outcome_that_clusters_may_be_absent_from_a_school(seed):
    data, rng = households(seed, 3000)
    data["Y"] = 1 * (rng.random(len(data)) < rng.beta(0.3, 3, 20)[data["school"]])
    assert (data.groupby("school")["Y"].max() == 0).any()
    assert not messages("Y ~ lim(D)", data)


def test_the_whole_bogota_file_loses_ids_by_treatment_and_has_a_constant_school(bogota_path):
    formula = "at_msamean ~ lim(treatment)"
    found = " ".join(messages(formula, bogota_path, group="fu_nim_hogar"))
    assert "own treatment: there is no group" in found
    assert "whose `school_code` is 1," in found


def test_sites_are_counted_once_and_their_sizes_are_a_matter_of_measurement():
    rng = np.random.default_rng(6)
    sites = pd.DataFrame({"site": range(150), "x": rng.random(150), "y": rng.random(150)})
    sites["D"] = rng.permutation(150) % 2
    data = sites.loc[sites.index.repeat(np.where(sites["D"], 2, 30))].reset_index(drop=True)
    data["Y"] = rng.normal(size=len(data))
    near = spillreg.nearby(0.07, x="x", y="y", site="site")
    found = messages("Y ~ lim(D)", data, network=near, assignment=spillreg.randomized())
    assert any(
        "Treated sites have 2.0 rows on average, and untreated ones 30.0" in m for m in found
    )
    assert not any("declaration" in message for message in found)
