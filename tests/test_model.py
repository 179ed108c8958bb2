"""A fit keeps its call and its warnings, and the call can be run again with changes."""

import pickle

import numpy as np
import pytest

import spillreg
from spillreg import datasets, fit, fit_each, randomized
from spillreg.checks.run import Checks
from spillreg.checks.table import CHECKS, Stage
from spillreg.core import errors
from spillreg.estimation.call import FitCall
from spillreg.estimation.model import Model
from spillreg.estimation.options import Options


def coefficients(call):
    model = Model.of(call)
    return model.estimate(*model.outcomes).coefficients


@pytest.mark.parametrize("assignment", [None, randomized()])
def test_a_changed_call_gives_the_fit_that_the_user_would_get(assignment):
    data, names = datasets.households(seed=0), {"young": 12, "unused": object()}
    options = {"subset": "age > young", "assignment": assignment, "context": names}
    first = fit_each("male + Y ~ peers(D)", data, **options)["Y"]
    call = pickle.loads(pickle.dumps(first))._estimate.call
    assert (call.formula, call.names) == ("Y ~ peers(D)", {"young": 12})
    again = coefficients(call.changed("Y ~ lim(D)", vcov="CR2"))
    expected = fit("Y ~ lim(D)", data, vcov="CR2", **options)
    np.testing.assert_allclose(again["estimate"], expected.params)
    np.testing.assert_allclose(again["std_error"], expected.std_errors)
    np.testing.assert_allclose(coefficients(call)["std_error"], first.std_errors)


def test_a_fit_keeps_its_warnings():
    with pytest.warns(spillreg.SpillregWarning) as warned:
        result = fit("Y ~ peers(D)", datasets.households(12, seed=0))
    assert list(map(repr, result._warnings)) == [repr(each.message) for each in warned]


def test_the_roster_can_be_checked_where_a_fit_is_refused():
    data = datasets.households(seed=0).assign(D=0)
    data.loc[:29, "household"] = -99
    call, checks = FitCall.of("Y ~ peers(D)", data, {}, Options()), Checks()
    parsed = call.parse()
    with errors.held_back():
        checks.roster(parsed, call.evaluate(parsed), call.options)
    assert [check.subject for check, _ in checks.found] == ["missing codes as groups"]
    with pytest.raises(spillreg.SpillregError):
        fit("Y ~ peers(D)", data)


def test_the_table_is_in_the_order_of_the_stages():
    stages = [check.stage.value for check in CHECKS]
    assert stages == sorted(stages)
    assert set(stages) == {stage.value for stage in Stage}


def test_warnings_are_told_apart_by_cause_and_not_by_line():
    with errors.held_back(), errors.once_per_cause() as given:
        errors.warn("3 rows of `a`", cause="rows")
        errors.warn("4 rows of `a`", cause="rows")
        for message, cause in [("5 rows of `b`", ("rows", "b")), ("one", None), ("two", None)] * 2:
            errors.warn(message, cause=cause)
    assert list(map(str, given)) == ["3 rows of `a`", "5 rows of `b`", "one", "two"]
