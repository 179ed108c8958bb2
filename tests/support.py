"""Simulated rosters, and slow, plain calculations that share no code with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

ROOT = Path(__file__).parent.parent
#: Fits of the Bogotá data by dummy-variable OLS in statsmodels; CR2 is from R's clubSandwich.
REFERENCE = json.loads((ROOT / "tests/reference/bogota.json").read_text())
SPILLS = [f"spill[D={d},S={s}]" for d in (0, 1) for s in (1, 2)]

quiet = pytest.mark.filterwarnings("ignore::spillreg.SpillregWarning")


def roster(seed, groups=120, sizes=(2, 3, 4)):
    """Shuffled rows of groups of mixed sizes, with covariates, weights and nested clusters."""
    rng = np.random.default_rng(seed)
    household = np.repeat(np.arange(groups), rng.choice(sizes, groups))
    n = len(household)
    treated = (rng.random(n) < rng.uniform(0.1, 0.9, groups)[household]).astype(int)
    frame = pd.DataFrame(
        {
            "household": household,
            "D": treated,
            "Y": rng.normal(size=n) * (1 + treated) + rng.normal(size=groups)[household] + treated,
            "male": rng.integers(0, 2, n),
            "age": rng.uniform(6, 18, n),
            "x": rng.normal(size=n),
            "y": rng.normal(size=n),
            "school": rng.integers(0, 7, n),
            "grade": rng.integers(0, 4, n),
            "village": household % 15,
            "w": rng.uniform(0.3, 3, n),
        }
    )
    return frame.iloc[rng.permutation(n)].reset_index(drop=True)


def with_exposure(frame):
    """Add S, n and the cell's label, by pandas."""
    group = frame.groupby("household")["D"]
    frame = frame.assign(S=group.transform("sum") - frame["D"], n=group.transform("size") - 1)
    return frame.assign(cell=10 * frame["D"] + frame["S"])


def dummy_ols(frame, controls="", weights=None, cluster="household", cov_type="cluster"):
    """statsmodels on indicators built in pandas: estimates and errors under our names."""
    frame = frame if "S" in frame else with_exposure(frame)
    cells = frame.loc[frame["S"] > 0, ["D", "S"]].drop_duplicates().astype(int).to_numpy()
    columns = {f"spill[D={d},S={s}]": (frame["D"] == d) & (frame["S"] == s) for d, s in cells}
    plain = {name: f"c{k}" for k, name in enumerate(columns)}
    frame = frame.assign(**{plain[name]: values.astype(float) for name, values in columns.items()})
    model = smf.wls(
        f"Y ~ D + {' + '.join(plain.values())} {controls}",
        frame,
        weights=frame[weights] if weights else 1.0,
    )
    options = {"cov_kwds": {"groups": frame[cluster]}} if cov_type == "cluster" else {}
    result = model.fit(cov_type=cov_type, **options)
    table = pd.DataFrame({"estimate": result.params, "std_error": result.bse})
    return table.rename({short: name for name, short in plain.items()}).loc[["D", *plain]]


def assert_matches(result, expected, tolerance=1e-9):
    found = result.tidy().loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def assert_same_fit(first, second, tolerance=1e-9):
    assert first.nobs == second.nobs
    pd.testing.assert_frame_equal(first.tidy(), second.tidy(), rtol=tolerance, atol=tolerance)


def dense_cr2(x, y, w, clusters, contrast):
    """CR2's standard error and Satterthwaite's df, with every N by N matrix written out."""
    influence = np.linalg.pinv(x * np.sqrt(w)[:, None]) * np.sqrt(w)
    annihilator = np.eye(len(y)) - x @ influence
    residuals, scores, lines = annihilator @ y, [], []
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        values, vectors = np.linalg.eigh(annihilator[rows] @ annihilator[rows].T)
        roots = np.where(values > 1e-10, np.abs(values + 1e-300) ** -0.5, 0)
        adjusted = (vectors * roots) @ vectors.T @ (contrast @ influence)[rows]
        scores.append(adjusted @ residuals[rows])
        lines.append(adjusted @ annihilator[rows])
    gamma = np.array(lines) @ np.array(lines).T
    return np.linalg.norm(scores), np.trace(gamma) ** 2 / np.sum(gamma**2)
