"""Ids that only seem to lie outside the data are not dropped in silence."""

import pytest
from support import assert_same_fit
from worlds.places import circle_of_friends

from spillreg import DataError, SpillregWarning, fit, network


@pytest.fixture
def circle():
    return circle_of_friends()


def fitted(data, ties, **options):
    return fit("Y ~ lim(D)", data, network=network(ties, direction="either", **options), unit="id")


@pytest.mark.parametrize("shift", [1, -1])
def test_ties_that_are_numbered_from_another_start(circle, shift):
    data, ties = circle
    with pytest.raises(DataError, match=f"off by one: add {shift} to"):
        fitted(data, ties - shift)
    with pytest.warns(SpillregWarning, match=f"off by one: add {shift} to"):
        fitted(data, ties - shift, unknown="drop")
    assert_same_fit(fitted(data, ties, unknown="drop"), fitted(data, ties))


def test_a_column_that_lost_some_leading_zeros(circle):
    data, ties = circle
    data["id"], ties = data["id"].map("{:04}".format), ties.map("{:04}".format)
    ties.loc[80, "a"] = "81"
    with pytest.warns(SpillregWarning, match="id 81 .* but for leading zeros"):
        fitted(data, ties, unknown="drop")
