"""A check that cannot run says so, and the fit keeps its numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spillreg
from spillreg import datasets, fit, fit_each, randomized
from spillreg.api import balance
from spillreg.checks import table
from spillreg.estimation import precision


def text(result):
    return " ".join(str(result.summary()).split())


def failing(given):
    raise spillreg.IdentificationError("The solver gave up.")


def test_every_check_that_fails_is_named_in_the_summary(monkeypatch):
    data = datasets.households(seed=0)
    sound = fit("Y ~ peers(D)", data)
    assert "could not run" not in text(sound)
    monkeypatch.setattr(table, "CHECKS", [replace(check, find=failing) for check in table.CHECKS])
    result = fit("Y ~ peers(D)", data)
    pd.testing.assert_frame_equal(result.tidy(), sound.tidy())
    for check in table.CHECKS:
        said = f"The check for {check.subject} could not run. It stopped with this: The solver"
        assert said in text(result)


def test_a_result_without_a_summary_warns(monkeypatch):
    broken = [table.Check(table.Stage.REGRESSION, failing, "thin cells")]
    monkeypatch.setattr("spillreg.api.balance.BALANCE_CHECKS", broken)
    data = datasets.households(seed=0)
    data.loc[:9, "age"] = np.nan
    with pytest.warns(spillreg.SpillregWarning, match="thin cells could not run") as given:
        balance.balance("age + male ~ D", data, draws=19)
    assert len(given) == 1


def test_only_the_outcome_that_went_unchecked_says_so(monkeypatch):
    data = datasets.households(400, seed=0)
    data["half"] = data["Y"].where(data["household"] % 2 == 0)
    monkeypatch.setattr(precision, "_WORK", 900 * 6**2)
    fits = fit_each("Y + half ~ peers(D)", data, assignment=randomized())
    assert "The check for too few clusters could not run" in text(fits["Y"])
    assert "could not run" not in text(fits["half"])


@pytest.mark.filterwarnings("ignore:Thin cells")
def test_strata_whose_harm_cannot_be_tested_are_reported():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(3000) // 3, "Y": rng.normal(size=3000)})
    data["region"], data["stratum"] = data["household"] % 4, data["household"] // 500
    data["D"] = 1 * (rng.random(3000) < 0.3 + 0.4 * data["stratum"])
    # Four clusters cannot test four restrictions.
    result = fit("Y ~ peers(D)", data, cluster="region")
    assert "whether that matters for `Y` could not run" in text(result)
    assert 'randomized(strata="stratum")' in text(result)
    declared = {"assignment": randomized(strata="stratum")}
    assert "could not run" not in text(fit("Y ~ peers(D)", data, **declared))
