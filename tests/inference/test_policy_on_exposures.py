"""Roll-outs under weighted exposures, sites and panels, against outcomes with a known truth."""

import numpy as np
import pandas as pd
import pytest
from support import quiet
from worlds.places import populated_places

from spillreg import (
    DataError,
    FormulaError,
    IdentificationError,
    OptionError,
    SpillregWarning,
    fit,
    model_matrix,
    nearby,
    randomized,
)

pytestmark = quiet

NEAR = nearby(3, x="x", y="y")
TOTAL = 'lim(D, weight=pop, denominator="none")'
EACH = 'lim(D, weight=pop, denominator="none", interact=True)'


@pytest.fixture
def places():
    return populated_places()


@pytest.mark.parametrize("formula", [f"{EACH} * crowded", f"D * {TOTAL} * crowded"])
def test_a_direct_effect_that_varies_with_how_exposed_a_unit_could_be(places, formula):
    direct = places.full * places.crowded
    places["Y"] = places.D * direct + places.exposure + places.noise
    result = fit(f"Y ~ {formula}", places, network=NEAR)
    expected = [direct.mean(), 0.3 * places.full.mean()]
    np.testing.assert_allclose(result.policy(0.3).estimate[:2], expected, atol=1e-5)
    east = places.x > 10
    by = fit(f"Y ~ {formula}", places.assign(east=east), network=NEAR).policy(0.3, by="east")
    found = by.estimate.xs("direct", level="effect")
    np.testing.assert_allclose(found, direct.groupby(east).mean(), atol=1e-5)


def test_the_same_under_a_declared_assignment(places):
    direct = places.full * places.crowded
    places["Y"] = places.D * direct + places.noise
    result = fit(f"Y ~ {EACH} * crowded", places, network=NEAR, assignment=randomized())
    assert result.policy(0.3).estimate["direct"] == pytest.approx(direct.mean())


def test_a_dose_whose_effect_varies_with_how_exposed_a_unit_could_be(places):
    places["cash"] = places.D * (1 + places.x)
    places["Y"] = places.cash * places.full + places.noise
    formula = 'Y ~ cash * lim(cash, dose=True, weight=pop, denominator="none")'
    found = fit(formula, places, network=NEAR).policy()
    assert found.estimate["overall"] == pytest.approx(places.Y.mean())


@pytest.mark.parametrize("code", ["I(peer_mean(D) ** 2)", "log(1 + peer_sum(D * pop))"])
def test_code_on_the_peers_treatment_is_not_held_fixed(places, code):
    with pytest.raises(OptionError, match="cannot tell what"):
        fit(f"Y ~ lim(D) + {code}", places, network=NEAR).policy(1)


def test_own_treatment_times_a_peers_mean_is_followed(places):
    mean = model_matrix("peer_mean(x)", places, network=NEAR)["peer_mean(x)"]
    places["Y"] = places.D * mean + places.noise
    found = fit("Y ~ lim(D) + I(D * peer_mean(x))", places, network=NEAR).policy(0.5)
    assert found.estimate["direct"] == pytest.approx(mean.mean())


@pytest.fixture
def waves(places):
    """Crowded places have their own trend, and each treated person nearby adds 0.5."""
    data = pd.concat([places.assign(t=0, D=0, exposure=0), places.assign(t=1)], ignore_index=True)
    noise = np.random.default_rng(1).normal(0, 1e-7, len(data))
    return data.assign(Y=data.D + 0.5 * data.exposure + data.t * data.full + noise)


@pytest.mark.parametrize("right", [f"{TOTAL} | id + t", f"{TOTAL} + t", f"{EACH} | t"])
def test_the_trend_of_crowded_places_is_no_spillover(waves, right):
    params = fit(f"Y ~ {right}", waves, network=NEAR, unit="id", time="t").params
    np.testing.assert_allclose(params.filter(like="peer_count"), 0.5, atol=1e-5)


def test_a_stored_model_keeps_the_shares_of_its_periods(waves):
    matrix = model_matrix(TOTAL, waves, network=NEAR, unit="id", time="t")
    again = matrix.model_spec.get_model_matrix(waves[waves.t == 1].assign(D=1 - waves.D))
    controls = matrix.filter(like="period's share").columns
    assert len(controls) == 1
    np.testing.assert_allclose(again[controls], matrix.loc[again.index, controls])


def test_earlier_treatments_are_said_to_be_held(places):
    rng = np.random.default_rng(2)
    data = pd.concat([places.assign(t=t, D=rng.permutation(places.D)) for t in range(3)])
    result = fit("Y ~ lim(D) + lag(D)", data.reset_index(), network=NEAR, unit="id", time="t")
    with pytest.warns(SpillregWarning, match=r"`lag\(D\)` depends on earlier treatments"):
        result.policy(0.5)


def test_reach_names_the_terms_that_it_leaves_out(places):
    result = fit("Y ~ lim(D, rings=[2, 3]) + pooled(S>6)", places, network=NEAR)
    with pytest.warns(SpillregWarning, match="leave out `pooled"):
        result.reach().tidy()


def test_rings_by_kind_have_a_remedy(places):
    with pytest.raises(FormulaError, match="not both.*weight=male"):
        fit("Y ~ lim(D, rings=[2, 3], by=crowded)", places, network=NEAR)


def test_an_improbable_empty_cell_is_passed_over():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"group": np.arange(800) // 20, "Y": rng.normal(size=800)})
    data["D"] = (data.group % 2) * (np.arange(800) % 2)
    means = data.groupby([data.group % 2, "D"]).Y.mean()
    result = fit("Y ~ pooled(S>0)", data)
    expected = [means[1, 1] - means[1, 0], means[1, 0] - means[0, 0], means[1, 1] - means[0, 0]]
    np.testing.assert_allclose(result.policy(0.5).estimate[:3], expected, atol=1e-5)
    with pytest.raises(IdentificationError, match=r"empty cell \[D=1,S=0\]"):
        result.policy(0.1)


def test_units_without_peers_are_groups_of_one(places):
    places["group"] = np.minimum(places.id, 100 + (places.id - 100) // 2)
    result = fit("Y ~ lim(D)", places, isolates="keep")
    found = result.policy(0.5, size=1).estimate
    np.testing.assert_allclose(found[:2], [result.params["D"], 0])


@pytest.fixture
def people(places):
    data = places.loc[places.index.repeat(3)].reset_index(drop=True)
    rng = np.random.default_rng(3)
    return data.assign(Y=data.Y + rng.normal(size=600), took=data.D * rng.integers(0, 2, 600))


SITES = nearby(3, x="x", y="y", site="id")


def test_cells_count_sites(places, people):
    of_people = fit("Y ~ pooled(S>6)", people, network=SITES).cells()
    of_places = fit("Y ~ pooled(S>6)", places, network=NEAR).cells()
    assert of_people.groups.tolist() == of_places.units.tolist()


@pytest.mark.parametrize("errors", [{"vcov": "HC1"}, {"vcov": "iid"}, {"cluster": "took"}])
def test_errors_that_split_sites_get_a_warning(people, errors):
    with pytest.warns(SpillregWarning, match="rows of each `id` share their treatment"):
        fit("Y ~ lim(D)", people, network=SITES, **errors)


def test_take_up_within_sites_has_a_remedy_whose_offer_can_be_rolled_out(people):
    with pytest.raises(DataError, match=r"lim\(share, dose=True\)"):
        fit("Y ~ lim(took, instrument=D)", people, network=SITES)
    people["share"] = people.groupby("id").took.transform("mean")
    offer = fit("Y ~ lim(share, dose=True, instrument=D)", people, network=SITES)
    expected = fit("Y ~ lim(D)", people, network=SITES).policy(0.4)
    pd.testing.assert_frame_equal(offer.intention_to_treat().policy(0.4), expected)
