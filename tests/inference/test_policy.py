import numpy as np
import pytest
from oracles import policy_in_a_group, with_exposure
from support import quiet
from worlds.groups import roster

from spillreg import IdentificationError, OptionError, fit

pytestmark = quiet


@pytest.mark.parametrize(
    "policy", [*({"p": p} for p in (0, 0.3, 1)), *({"treated": k} for k in range(5))], ids=str
)
def test_against_enumeration(policy):
    data = with_exposure(roster(0, groups=300, sizes=(4,)))
    p, count = policy.get("p"), policy.get("treated")
    expected = policy_in_a_group(
        data.groupby(["D", "S"])["Y"].mean(),
        4,
        lambda t: t == count if p is None else p**t * (1 - p) ** (4 - t),
    )
    found = fit("Y ~ peers(D)", data).policy(**policy)
    assert list(found.index) == ["direct", "indirect", "total", "overall"]
    np.testing.assert_allclose(found["estimate"], expected, atol=1e-12)


@pytest.mark.parametrize("vcov", ["CR1", "CR2"])
def test_errors_are_those_of_the_contrast(data, vcov):
    result = fit("Y ~ peers(D) + C(school)", data, vcov=vcov)
    expected = result.contrast("(D + 2 * spill[D=0,S=1]) / 3")
    np.testing.assert_allclose(result.policy(treated=1).loc["overall"], expected)


def test_mixed_sizes_average_over_units():
    data = with_exposure(roster(0, groups=400, sizes=(2, 3)))
    result = fit("Y ~ peers(D)", data, sizes="separate")
    parts = {n: fit("Y ~ peers(D)", part).policy(0.4)["estimate"] for n, part in data.groupby("n")}
    shares = data["n"].value_counts(normalize=True)
    np.testing.assert_allclose(result.policy(0.4, size=3)["estimate"], parts[2])
    np.testing.assert_allclose(
        result.policy(0.4)["estimate"], sum(shares[n] * parts[n] for n in parts)
    )
    with pytest.raises(OptionError, match="exceeds the groups of 2.*size="):
        result.policy(treated=3)


@pytest.mark.parametrize(("total", "cell"), [(3, "D=1,S=2"), (0, "D=0,S=0")])
def test_an_empty_cell_is_named(data, total, cell):
    result = fit("Y ~ peers(D)", data[data.groupby("household")["D"].transform("sum") != total])
    with pytest.raises(IdentificationError, match=rf"empty cell \[{cell}\]"):
        result.policy(p=0.5)
    if total:
        assert result.policy(treated=1)["std_error"].notna().all()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age", "needs a treatment term"),
        ("lim(D) + peer_mean(D * age)", "cannot tell what"),
        ("lim(D) * pooled(S>1)", "cannot tell what"),
        ("saturation(D, household % 2) + lim(D)", "cannot combine"),
        ("saturation(D, household % 2)", "must be one of 0, 1"),
        ("lim(D * age, dose=True)", "no argument"),
        ("lim(D * male, instrument=D)", "instrument"),
    ],
)
def test_refusals(data, right, message):
    with pytest.raises(OptionError, match=message):
        fit(f"Y ~ {right}", data).policy(p=0.5)


@pytest.mark.parametrize("options", [{"p": 0.5, "treated": 1}, {"p": 2}, {"treated": 1.5}])
def test_bad_policies(data, options):
    with pytest.raises(OptionError):
        fit("Y ~ peers(D)", data).policy(**options)
