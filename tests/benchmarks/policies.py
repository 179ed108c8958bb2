"""The bias and coverage of `policy`, and how often it warns, where effects are real and uneven.

    python tests/benchmarks/policies.py [--draws 100] [--groups 1500] [--seed 0] [world ...]

Each draw is a new simulated experiment, whose truth comes from all its potential outcomes. Every
declaration is true, and every form that a policy leans on.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

sys.path.insert(0, str(Path(__file__).parents[1]))
from oracles import true_policy
from worlds.roll_outs import WORLDS


def one_draw(world, rng):
    """The rows of one of the world's policies, chosen at random, beside their truth."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = world.fit()
        given.clear()
        policy = world.policies[rng.integers(len(world.policies))]
        table = result.policy(**policy).assign(truth=true_policy(world, **policy)).dropna()
    return table.assign(
        z=(table["estimate"] - table["truth"]) / table["std_error"],
        covers=table["truth"].between(table["lower"], table["upper"]),
        rejects_form=any("reject that" in str(each.message) for each in given),
        warns=bool(given),
    )[["z", "covers", "rejects_form", "warns"]].mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", default=list(WORLDS))
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--groups", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    found = {}
    for name in given.worlds:
        rng = np.random.default_rng([given.seed, list(WORLDS).index(name)])
        draws = [one_draw(WORLDS[name](rng, given.groups), rng) for _ in range(given.draws)]
        found[name] = pd.DataFrame(draws).mean()
    table = pd.DataFrame(found).T
    table.loc["all"] = table.mean()
    headers = ["World", "Bias in standard errors", "Coverage", "Rejects the form", "Any warning"]
    print(tabulate(table, headers, "github", floatfmt=".3f"))
