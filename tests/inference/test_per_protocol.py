"""An instrumented fit claims no effect on compliers in a sample that was selected on take-up."""

import pytest
from support import caught
from worlds.offers import keen_compliers

from spillreg import fit
from spillreg.warnings import AttritionWarning

TERMS = ["peers(took, instrument=Z)", "saturation(took, arm, instrument=Z)"]


def said(formula, data, **options):
    result, messages = caught(fit, formula, data, **options)
    warned = any(type(m) is AttritionWarning and "on take-up" in str(m) for m in messages)
    paragraph = " ".join(str(result.methods()).split())
    return result, warned, "local average" in paragraph or "on its compliers" in paragraph


@pytest.mark.parametrize("seed", range(6))
def test_selection_on_take_up_is_found_however_it_is_written(seed):
    data, formula = keen_compliers(seed), f"Y ~ {TERMS[seed % 2]}"
    adheres = data["took"] == data["Z"]
    for subset in ("took == Z", "took == 0", "took == Z and male == 1", adheres):
        assert said(formula, data, subset=subset)[1:] == (True, False), subset
    result, warned, claims = said(formula, data.assign(Y=data["Y"].where(adheres)))
    assert (warned, claims) == (True, False)
    assert result.tidy().filter(regex="^took$|took=1", axis=0)["pvalue"].iloc[0] < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_selection_on_what_came_before_the_take_up_is_not(seed):
    data, formula = keen_compliers(seed), f"Y ~ {TERMS[seed % 2]}"
    for subset in ("male == 1", "keen", "Z == 1 or male == 1"):
        assert said(formula, data, subset=subset)[1:] == (False, True), subset


def test_a_subset_without_offers_has_no_direct_effect_to_speak_of():
    result, warned, _ = said(f"Y ~ {TERMS[0]}", keen_compliers(0), subset="Z == 0")
    assert not warned
    assert "is the direct effect" not in " ".join(result.summary().split())


def test_a_site_without_always_takers_and_with_other_odds_of_an_offer_is_a_valid_subset():
    data = keen_compliers(0).eval("site = household % 3")
    elsewhere = data["site"] > 0
    data.loc[elsewhere, "Z"] *= data["male"]
    data["took"] = (data["Z"] * data["keen"]).mask(elsewhere & (data["age"] > 15), 1)
    assert not said(f"Y ~ {TERMS[0]}", data, subset="site == 0")[1]
