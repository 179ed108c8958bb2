"""Simulated experiments of any size, on which the benchmarks are timed."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

COVARIATES = [f"x{k}" for k in range(5)]

ROWS, SITES = 1_000_000, 10_000


def with_unused(data, kind, count=500):
    """Half of the columns are continuous, and half have a few values."""
    rng, columns = np.random.default_rng(0), {}
    for k in range(count):
        values = rng.normal(size=len(data)) if k % 2 else rng.integers(0, 2 + k % 7, len(data))
        if kind == "a tenth of text" and k % 10 == 0:
            values = pd.array(np.array(list("abcdefgh"))[values], dtype="string")
        if kind == "a tenth by household" and k % 20 < 2:
            values = values[data["household"]]
        columns[f"q{k}"] = values
    return pd.DataFrame({**data, **columns}, copy=kind != "added one by one")


def every_cell(count, size):
    """Each group's number treated is uniform, so that every cell occurs."""
    rng = np.random.default_rng(0)
    treated = np.arange(size) < np.arange(count)[:, None] % (size + 1)
    columns = {
        "household": np.arange(count).repeat(size),
        "D": 1 * rng.permuted(treated, axis=1).ravel(),
    }
    return pd.DataFrame(columns | {name: rng.normal(size=count * size) for name in ("Y", "x")})


def experiment(rows, size=3, schools=3000, covariates=False):
    """Shuffled rows. Groups draw their number treated uniformly, so that no cell is empty."""
    rng = np.random.default_rng(0)
    groups = rows // size
    seats = rng.random((groups, size)).argsort(axis=1)
    treated = (seats < rng.integers(0, size + 1, (groups, 1))).ravel()
    count = len(treated)
    columns = {
        "Y": rng.normal(size=count) + treated + rng.normal(size=groups).repeat(size),
        "D": treated.astype(np.int64),
        "household": np.arange(groups).repeat(size),
        "school": rng.integers(0, schools, count),
    }
    if covariates:
        columns |= {name: rng.normal(size=count) for name in COVARIATES}
        columns |= {"grade": rng.integers(0, 12, count), "age": rng.random(count)}
    order = rng.permutation(count)
    return pd.DataFrame({name: values[order] for name, values in columns.items()})


def friendships(units):
    """A random geometric graph of mean degree five, with shuffled ids. Each tie is listed once."""
    rng = np.random.default_rng(0)
    pairs = KDTree(rng.random((units, 2))).query_pairs(
        (5 / np.pi / units) ** 0.5, output_type="ndarray"
    )
    ids = rng.permutation(units)
    data = pd.DataFrame(
        {"id": ids, "D": (rng.random(units) < 0.3) * 1, "Y": rng.normal(size=units)}
    )
    return data, pd.DataFrame(ids[pairs], columns=["id", "friend"])


def people_in_sites():
    """Shuffled rows. A village has about 11 others within 6 km."""
    rng = np.random.default_rng(0)
    village = rng.integers(0, SITES, ROWS)
    x, y = rng.uniform(0, 320, (2, SITES))
    of_sites = {"x": x, "y": y, "D": rng.integers(0, 2, SITES), "pop": rng.uniform(1, 9, SITES)}
    columns = {name: values[village] for name, values in of_sites.items()}
    return pd.DataFrame({"village": village, "Y": rng.normal(size=ROWS), **columns})


def children_in_waves(children, missing=0.0):
    """Four waves, with treatment from the third. Siblings are in threes, in any schools of 83."""
    rng = np.random.default_rng(0)
    count = children // 3 * 3
    child, wave = np.tile(np.arange(count), 4), np.arange(4).repeat(count)
    school = rng.integers(0, children * 3 // 250, count)[child]
    treated = rng.integers(0, 2, count)[child] * (wave >= 2)
    outcome = treated + rng.normal(size=count)[child] + rng.normal(size=len(child))
    outcome[rng.random(len(child)) < missing] = np.nan
    ids = {"child": child, "household": child // 3, "wave": wave, "school_wave": 4 * school + wave}
    return pd.DataFrame({**ids, "D": treated, "Y": outcome})


def uniform_points(count):
    """Points in a square of five degrees by the equator."""
    rng = np.random.default_rng(0)
    places = {"lat": rng.uniform(0, 5, count), "lon": rng.uniform(30, 35, count)}
    return pd.DataFrame({**places, "D": rng.integers(0, 2, count), "Y": rng.normal(size=count)})
