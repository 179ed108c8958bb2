"""Whole fits with sites, weights and steps, against dense matrices and against fits on sites."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, quiet
from worlds.networks import DESIGNS, name, world

from spillreg import SpillregError, fit, model_matrix, nearby, randomized

pytestmark = quiet


@pytest.mark.parametrize("design", DESIGNS[:16] + DESIGNS[-1:], ids=name)
def test_fits_equal_dense_least_squares(design):
    made = world([9, DESIGNS.index(design)], **design, count=80)
    data, weights = made.data, made.weights
    of_site = data.groupby(["id", "wave"])["age"].transform("mean")
    kept = weights.sum(axis=1) > 0
    sums = {
        "peer_count": weights @ made.padded(data["D"] * data["size"]),
        "peer_sum(age)": weights @ made.padded(of_site),
    }
    formula = 'Y ~ lim(D, weight=size, denominator="none")'
    if weights[:, len(data) :].any():  # Nothing is known of a peer who has no row.
        del sums["peer_sum(age)"]
        sums["peer_count"] = weights @ made.padded(data["D"])
        formula = 'Y ~ lim(D, denominator="none")'
    else:
        formula += " + peer_sum(age)"
    x = pd.DataFrame({"Intercept": 1.0, "D": data["D"], **sums})[kept]
    bandwidth = 1 if design["kind"] == "ties" else 0.1
    found = fit(formula, data, **made.options, sizes="ignore", vcov="HAC0", bandwidth=bandwidth)
    influence, y = np.linalg.pinv(x), data.loc[kept, "Y"].to_numpy()
    scores = influence * (y - x.to_numpy() @ influence @ y)
    kernel = made.kernel_distance[np.ix_(kept, kept)] <= bandwidth + 1e-9
    np.testing.assert_allclose(found.params[x.columns], influence @ y)
    np.testing.assert_allclose(found.cov.loc[x.columns, x.columns], scores @ kernel @ scores.T)


@pytest.fixture(scope="module")
def people():
    return world(0, "plane", weighted=False, sites=True, waves=1, count=120).data


NEAR = nearby(0.15, x="x", y="y", site="id")
TERMS = [
    "peers(D)",
    "pooled(S>0)",
    "lim(D, rings=[0.1, 0.15])",
    "lim(D, by=size > 3)",
    'peers(D, rule="ordered", k=1)',
    'peers(D, rule="ordered", order=size, k=2)',
    "lim(D) + peer_mean(age)",
]


@pytest.mark.parametrize("term", TERMS)
def test_people_have_their_sites_columns(people, term):
    sites = people.assign(age=people.groupby("id")["age"].transform("mean")).drop_duplicates("id")
    expected = model_matrix(term, sites, network=nearby(0.15, x="x", y="y"))
    found = model_matrix(term, people, network=NEAR)
    expected = expected.set_axis(sites.loc[expected.index, "id"])
    assert len(found) == people["id"].isin(expected.index).sum()
    np.testing.assert_allclose(found, expected.loc[people.loc[found.index, "id"], found.columns])


@pytest.mark.parametrize(
    ("column", "term"),
    [
        ("D", "lim(D)"),
        ("x", "lim(D)"),
        ("size", "lim(D, weight=size)"),
        ("size", "lim(D, by=size > 3)"),
        ("size", 'peers(D, rule="ordered", order=size, k=1)'),
        ("size", "lim(D, distance=size, rings=[1])"),
    ],
)
def test_what_varies_within_a_site_is_an_error_that_shows_one(people, column, term):
    row = people.index[people.duplicated("id")][0]
    mistyped = people.copy()
    mistyped.loc[row, column] = {"D": 1, "x": 7, "size": 6}[column] - people.loc[row, column]
    message = f"varies within 1 site: id {people.loc[row, 'id']} has .* another in row {row + 1}\\."
    with pytest.raises(SpillregError, match=message):
        fit(f"Y ~ {term}", mistyped, network=NEAR)


def test_a_row_takes_what_it_lacks_from_its_site(people):
    expected = fit("Y ~ lim(D, weight=size)", people, network=NEAR)
    lacking = people.astype({"D": float})
    lacking.loc[people.duplicated("id", keep="last"), ["x", "y", "D", "size"]] = np.nan
    siteless = pd.concat([people[:5].assign(id=np.nan), lacking], ignore_index=True)
    found = fit("Y ~ lim(D, weight=size)", siteless, network=NEAR)
    assert found.left_out["no site"] == 5
    assert_same_fit(pickle.loads(pickle.dumps(found)), expected)


def test_a_group_bounds_the_sites(people):
    data = people.assign(district=people["node"] % 2)
    found = model_matrix("lim(D)", data, network=NEAR, group="district", sizes="ignore")
    parts = [
        model_matrix("lim(D)", part, network=NEAR, sizes="ignore")
        for _, part in data.groupby("district")
    ]
    np.testing.assert_allclose(found, pd.concat(parts).sort_index())


@pytest.mark.parametrize("term", ["pooled(S>0)", "lim(D, weight=size)"])
@pytest.mark.parametrize("declared", [{}, {"strata": "half"}, {"p": 0.5}])
def test_a_declared_fit_on_equal_sites_is_the_fit_on_their_means(people, term, declared):
    sites = people.drop_duplicates("id").assign(half=lambda data: data["node"] % 2)
    three = pd.concat([sites.assign(Y=sites["Y"] + k * sites["age"]) for k in (-1, 0, 1)])
    given = {"assignment": randomized(**declared), "bandwidth": 0.1}
    found = fit(f"Y ~ {term}", three, network=NEAR, **given).tidy()
    expected = fit(f"Y ~ {term}", sites, network=nearby(0.15, x="x", y="y"), **given).tidy()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)


def test_sites_that_are_all_missing_are_refused(people):
    with pytest.raises(SpillregError, match="`id` is missing on every row"):
        fit("Y ~ lim(D)", people.assign(id=np.nan), network=NEAR)


def test_eligibility_belongs_to_the_site(people):
    data = people.assign(poor=(people["D"] == 1) | people.duplicated("id"))
    with pytest.raises(SpillregError, match="`poor` varies within"):
        fit("Y ~ lim(D)", data, network=NEAR, assignment=randomized(eligible="poor"))
