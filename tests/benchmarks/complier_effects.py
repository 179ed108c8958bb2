"""Coverage of the effects on compliers and of ratios, and how often their checks warn in vain.

Run `python tests/benchmarks/complier_effects.py [REPLICATIONS]`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spillreg

sys.path.insert(0, str(Path(__file__).parents[1]))
from worlds.compliers import OfferedPopulation

PEERS = "Y ~ peers(D, instrument=Z)"


def fitted(formula, data, **options):
    """The fit, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        result = spillreg.fit(formula, data, **options)
    return result, " ".join(str(each.message) for each in given)


def coverage(seed, sizes, groups, rings=False):
    world = OfferedPopulation(seed, sizes, groups, rings=rings, group_compliers=0.2)
    options = {"network": spillreg.network(world.edges()), "unit": "id"} if rings else {}
    effects = fitted(PEERS, world.flip_coins(), **options)[0].complier_effects()
    truth = np.array(world.lates())
    covers = (effects["lower"] <= truth) & (truth <= effects["upper"])
    return {"direct effect covers": covers.iloc[0], "spillover covers": covers.iloc[1]}


def equal_effects(seed):
    """Take-up varies with size, and its effects do not."""
    data = OfferedPopulation(seed, (2, 5), 600, uneven=False).flip_coins()
    result, messages = fitted(PEERS, data)
    ratio = result.ratio("spill[D=0,S=1]", "D")
    return {
        "warning of sizes": "varies with the number of peers" in messages,
        "test of take-up rejects at 5%": result.compliance().test.pvalue < 0.05,
        "ratio covers": ratio["lower"] <= 0.3 <= ratio["upper"],
    }


def fixed_numbers(seed, spillover):
    world = OfferedPopulation(seed, (4,), 100)
    world.spillover, world.together = spillover, 0
    messages = fitted("Y ~ saturation(D, arm, instrument=Z)", world.fixed_numbers([1, 3]))[1]
    return {"warning of lost offers": "costs a peer theirs" in messages}


WORLDS = {
    "600 groups of 2 to 5": lambda seed: coverage(seed, (2, 3, 4, 5), 600),
    "a network of 2,100 units": lambda seed: coverage(seed, (2, 3, 4, 5), 600, rings=True),
    "600 groups of 2 and 5, equal effects": equal_effects,
    "fixed numbers in 100 groups, no spillover": lambda seed: fixed_numbers(seed, 0),
    "fixed numbers in 100 groups, a spillover": lambda seed: fixed_numbers(seed, 1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    replications = int(sys.argv[1]) if sys.argv[1:] else 400
    for name, run in WORLDS.items():
        rates = pd.DataFrame([run(1000 + seed) for seed in range(replications)]).mean()
        print(name, rates.round(3).to_dict(), flush=True)
