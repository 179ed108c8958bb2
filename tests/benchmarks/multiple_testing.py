"""Tests across five outcomes with a correlation of 0.7, in small simulated experiments.

    python tests/benchmarks/multiple_testing.py [replications]

The tables are the level of `balance`'s tests, that of `Fits.test_no_spillover`, and the family-wise
error and power of the corrections. A design has 168 households, as in Bogotá, unless it says not.
"""

import gc
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.groups import groups_of_sizes

NAMES, DRAWS = list("abcde"), 399
LEFT = " + ".join(NAMES)
SHAPES = {"normal": lambda y: y, "log-normal": np.exp, "5% event": lambda y: y > 1.645}


def outcomes(rng, data, shape="normal"):
    """Standard normal before `shape`, with 0.3 of the variance shared by a household."""

    def noise():
        shared = rng.normal(size=data.household.max() + 1)[data.household]
        return 0.3**0.5 * shared + 0.7**0.5 * rng.normal(size=len(data))

    common = noise()
    return {name: SHAPES[shape](0.7**0.5 * common + 0.3**0.5 * noise()) * 1.0 for name in NAMES}


def threes(rng, shape):
    data = groups_of_sizes(rng, [3] * 168)
    return "peers(D)", data.assign(**outcomes(rng, data, shape)), {}


def schools_and_gaps(rng, shape):
    _, data, _ = threes(rng, shape)
    data[NAMES] = data[NAMES].mask(rng.random((len(data), 5)) < 0.15)
    return "peers(D) | school", data.assign(school=rng.integers(0, 60, len(data))), {}


def spread_grows_with_size(rng, shape):
    data = groups_of_sizes(rng, sizes := rng.choice([2, 3, 4], 168, p=[0.6, 0.3, 0.1]))
    scaled = {k: y * (sizes[data.household] - 1) for k, y in outcomes(rng, data, shape).items()}
    return "peers(D)", data.assign(**scaled), {}


def declared_strata(rng, shape):
    """The stratum that treats more also has higher values."""
    data = groups_of_sizes(rng, [3] * 168, probability := np.resize([0.35, 0.7], 168))
    data["probability"] = probability[data.household]
    raised = {k: y + data.probability for k, y in outcomes(rng, data, shape).items()}
    return "peers(D)", data.assign(**raised), {"assignment": spillreg.randomized(p="probability")}


def uneven_villages(rng, shape):
    arm = rng.permutation(np.resize([0, 0.3, 0.7], 60))
    data = groups_of_sizes(rng, rng.lognormal(2.7, 0.7, 60).astype(int) + 3, arm)
    data = data.assign(arm=arm[data.household], **outcomes(rng, data, shape))
    return "saturation(D, arm)", data, {}


def on_a_map(rng, shape):
    """Households are neighbourhoods of four, which the fit is not told of."""
    data = groups_of_sizes(rng, [4] * 125, 0.3)
    places = rng.random((125, 2))[data.household] + rng.uniform(-0.01, 0.01, (500, 2))
    data = data.assign(x=places[:, 0], y=places[:, 1], **outcomes(rng, data, shape))
    return "pooled(S>0)", data, {"network": spillreg.nearby(0.02, x="x", y="y")}


DESIGNS = {
    "households of 3": threes,
    "the same, 60 school effects, 15% missing": schools_and_gaps,
    "sizes 2 to 4, spread grows with size": spread_grows_with_size,
    "probabilities of 35% and 70%, declared": declared_strata,
    "60 uneven villages, three saturations": uneven_villages,
    "500 units on a map": on_a_map,
}


def level(design, shape, reps):
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng(0), []
    for _ in range(reps):
        right, data, options = DESIGNS[design](rng, shape)
        options |= {"draws": DRAWS, "seed": rng, "progress": False, "engine": "moments"}
        table = spillreg.balance(f"{LEFT} ~ {right}", data, **options)
        found.append([table.joint.pvalue if table.joint else np.nan, *table.pvalues])
    rejected = np.array(found) <= 0.05
    return [design, shape, rejected[:, 0].mean(), rejected[:, 1:].mean(), np.isnan(found).mean()]


def no_spillover(design, reps):
    """The treated differ in mean and in spread, so their groups are not alike."""
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng(0), []
    for _ in range(reps):
        right, data, options = DESIGNS[design](rng, "normal")
        data[NAMES] = data[NAMES].mul(1 + data.D, axis=0).add(data.D, axis=0)
        fits = spillreg.fit_each(f"{LEFT} ~ {right}", data, engine="moments", **options)
        found.append(fits.test_no_spillover(DRAWS, rng, progress=False).pvalue <= 0.05)
    return [design, np.mean(found)]


def corrections(effect, reps):
    """With no effect, how often anything is found. With one, the share of it that is."""
    warnings.simplefilter("ignore")
    gc.freeze()  # statsmodels' Holm collects garbage at each call, which would double the time.
    rng, found = np.random.default_rng(0), []
    for _ in range(reps):
        right, data, _ = threes(rng, "normal")
        data[NAMES] = data[NAMES].add(effect * data.D, axis=0)
        cr1, cr2 = (
            spillreg.fit_each(f"{LEFT} ~ {right}", data, vcov=vcov, engine="moments")
            for vcov in ("CR1", "CR2")
        )
        stepped = cr1.adjusted_pvalues(draws=DRAWS, seed=rng, progress=False)
        tables = [stepped, cr2.adjusted_pvalues("holm"), cr1.adjusted_pvalues("holm")]
        found.append(
            [(p.loc["D"] <= 0.05).mean() if effect else (p <= 0.05).any(axis=None) for p in tables]
        )
    return np.mean(found, axis=0)


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 1000
    settings = [(design, shape, reps) for design in DESIGNS for shape in SHAPES]
    with ProcessPoolExecutor(2) as pool:
        rows = pool.map(level, *zip(*settings, strict=True))
        headers = ["Design", "Variables", "Joint test", "One variable's", "No test"]
        print(tabulate(rows, headers, "github", floatfmt=".3f"), flush=True)
        rows = pool.map(no_spillover, DESIGNS, [reps] * len(DESIGNS))
        print(tabulate(rows, ["Design", "test_no_spillover"], "github", floatfmt=".3f"), flush=True)
        methods = ["Romano-Wolf", "Holm on CR2", "Holm on CR1"]
        rows = zip(methods, *pool.map(corrections, (0, 0.8), [4 * reps] * 2), strict=True)
        print(
            tabulate(rows, ["Correction", "Any false finding", "Power"], "github", floatfmt=".3f")
        )
