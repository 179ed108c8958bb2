"""Every sum over ties equals the dense one, with weights, sites, times and outsiders."""

import numpy as np
import pytest
from support import quiet
from worlds.networks import DESIGNS, name, world

from spillreg.data.frames import to_source
from spillreg.exposure.roster import Layout, Roster

pytestmark = quiet


def ties_of(made):
    given = made.options
    columns = {key: (given[key],) for key in ("unit", "time") if key in given}
    return Roster.of(to_source(made.data), Layout(**columns, network=given["network"])).peers


def assert_equal_to_dense(ties, weights, made, rng):
    rows, tied = len(made.data), weights > 0
    values = rng.normal(size=rows)
    np.testing.assert_array_equal(ties.counts, tied.sum(axis=1))
    np.testing.assert_allclose(ties.weighted_counts, weights.sum(axis=1))
    np.testing.assert_allclose(ties.total(values), tied @ made.padded(values))
    np.testing.assert_allclose(ties.weighted_total(values), weights @ made.padded(values))
    np.testing.assert_array_equal(ties.count(values > 0), tied @ made.padded(values > 0))
    for codes in (made.data["node"].to_numpy() % 2, rng.integers(0, 2, rows)):
        shared = (codes[:, None] == codes) * weights[:, :rows]
        np.testing.assert_allclose(ties.total_within(values, codes), (shared > 0) @ values)
        np.testing.assert_allclose(ties.weighted_total(values, codes), shared @ values)
    some = rng.permutation(rows)[: rows // 2]
    np.testing.assert_array_equal(ties.links(some).toarray(), tied[some, :rows])
    listed = np.zeros((rows, rows + 1))
    for units, peers in ties.neighbor_lists():
        assert (np.diff(peers, axis=1) >= 0).all()
        np.add.at(listed, (units[:, None], peers), ties.tie_weights(units, peers))
    np.testing.assert_allclose(listed[:, :rows], weights[:, :rows])
    np.testing.assert_allclose(listed[:, rows], weights[:, rows:].sum(axis=1))


@pytest.mark.parametrize("design", DESIGNS, ids=name)
def test_sums_lists_rings_and_kernels_equal_dense_ones(design):
    named = design["kind"] == "ties"
    for seed in range(4 if named else 1):
        made, rng = world([seed, DESIGNS.index(design)], **design), np.random.default_rng(seed)
        ties, weights = ties_of(made), made.weights
        assert ties.has_weights == made.weighted
        assert_equal_to_dense(ties, weights, made, rng)

        bandwidth = 2 if named else 0.1 * 8**0.5
        kernel, sites = ties.space.kernel(bandwidth, "uniform").toarray(), ties.space.sites.codes
        near = made.kernel_distance <= bandwidth + 1e-9
        np.testing.assert_array_equal(kernel[np.ix_(sites, sites)], near)

        edges = [0.1, 0.1 * 2**0.5]
        if named:
            edges = [1] if made.weighted else [1, 3]
            ties = ties.out_to(edges[-1])
            assert ties.space.default_bandwidth == 2 * edges[-1]
            weights = weights if made.weighted else 1.0 * ((made.apart > 0) & (made.apart <= 3))
        rings = np.searchsorted(edges, made.apart - 1e-9)
        for ring, found in enumerate(ties.by_distance(edges)):
            assert_equal_to_dense(found, weights * (rings == ring), made, rng)


@pytest.mark.parametrize("sites", [False, True])
def test_the_share_of_ties_that_cross_clusters(sites):
    made = world(0, "plane", weighted=True, sites=sites, waves=1)
    node = made.data["node"].to_numpy()
    rows = np.flatnonzero(node % 5 > 0)
    first, second = np.nonzero(made.weights[np.ix_(rows, rows)])
    pairs = np.unique([node[rows][first], node[rows][second]], axis=1)
    expected = np.mean(pairs[0] % 2 != pairs[1] % 2)
    assert ties_of(made).crossing(node[rows] % 2, rows) == pytest.approx(expected)
