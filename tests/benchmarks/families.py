"""The bias and coverage of `effects` and `policy` under a family, with CR2, on simulated data.

    python tests/benchmarks/families.py [draws]

The random worlds keep their people and redraw the assignment. The other designs draw new people
each time, and so also test the part of the error that comes from averaging over a sample. No
family's model is right in any of them, except in the vaccine trial.
"""

import itertools
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from truths import Truth
from worlds.potential import World

SCALES = ("difference", "ratio")
PLAIN = {"separate": False, "arms": 1, "eligible": False, "take_up": "full", "panel": "none"}
PLAIN |= {"subset": "", "attrition": "none", "coarse": False}


def compared(pairs, scale):
    pairs = pd.DataFrame(pairs, ["first", "second"]).T
    return pairs.eval("first - second" if scale == "difference" else "first / second")


def judged(table, truth, scale):
    """Each estimate's error, in its standard errors, and whether its interval covers."""
    table = table.reindex(truth.index).dropna(subset="estimate")
    truth, has_interval = truth[table.index], table["lower"].notna()
    error = (table["estimate"] - truth) / table["std_error"]
    if scale == "ratio":
        ratios = table["estimate"].where(has_interval)
        error = np.log(ratios / truth) * ratios / table["std_error"]
    covers = (1.0 * truth.between(table["lower"], table["upper"])).where(has_interval)
    return pd.DataFrame({"error": error, "covers": covers, "scale": scale})


def of_fit(result, cells, p, policy):
    for scale in SCALES:
        yield judged(result.effects(scale), compared(cells, scale), scale)
        if policy:
            yield judged(result.policy(p, scale=scale), compared(policy, scale), scale)


def true_cells(world, truth):
    means = {
        (own, level): truth.cell_mean(own, level, True)
        for own in (0, 1)
        for level in range(len(world.mapping.labels()))
    }
    pairs = {}
    for (own, level), mean in means.items():
        label = f"D={own},{world.mapping.labels()[level]}"
        if world.settings.term == "saturation":
            pairs[f"cell[{label}]"] = mean, means[0, 0]
        elif level:
            pairs[f"spill[{label}]"] = mean, means[own, 0]
        elif own:
            pairs["D"] = mean, means[0, 0]
    return pairs


def true_policy(truth, p):
    (untreated, treated), overall = truth.coin_flips([p])
    nobody = truth.untreated[:, 0]
    untreated, treated, overall = (truth.mean(x + nobody) for x in (untreated, treated, overall))
    nobody = truth.mean(nobody)
    sides = [(treated, untreated), (untreated, nobody), (treated, nobody), (overall, nobody)]
    return dict(zip(("direct", "indirect", "total", "overall"), sides, strict=True))


def random_worlds(family, draws, villages, **fixed):
    """A region has 24 villages and about 350 people. The first `villages` of a few are analysed."""
    outcome = "count" if family == "count" else "binary"
    fixed |= PLAIN | {"copies": math.ceil(villages / 24), "outcome": outcome}
    worlds = (World(seed, **fixed) for seed in itertools.count())
    with_policies = (world for world in worlds if world.settings.mechanism != "random groups")
    for world in itertools.islice(with_policies, draws // 8):
        rng = np.random.default_rng(world.seed)
        counted = (world.rows["village"] < villages).to_numpy()
        options = world.options | {"family": family.replace("count", "poisson"), "vcov": "CR2"}
        cells = policy = None
        for _ in range(8):
            observed = world.assign(rng)
            data = world.data(observed)
            try:
                if cells is None:
                    linear = spillreg.fit(world.formula, data, subset=counted, **world.options)
                    truth = Truth(world, observed, data.index.isin(linear.resids.index), rng, 1500)
                    cells = true_cells(world, truth)
                    policy = None if fixed["peers"] == "villages" else true_policy(truth, 0.5)
                result = spillreg.fit(world.formula, data, subset=counted, **options)
                yield from list(of_fit(result, cells, 0.5, policy))
            except spillreg.IdentificationError:
                yield pd.DataFrame({"is_refused": [True]})


def risk(people, own, peers, level):
    index = level + 0.8 * people["x"] + 0.3 * people["x"] ** 2 + people["shared"]
    return special.expit(index - own * (0.4 + 0.6 * people["poor"]) - 0.3 * peers)


def population(rng, groups):
    people = pd.DataFrame({"household": np.arange(3 * groups) // 3})
    people["x"], people["shared"] = rng.normal(size=3 * groups), rng.normal(size=groups).repeat(3)
    people["shared"] *= 0.5
    return people.eval("poor = household % 2").eval("street = household // 4")


def households(family, draws, level=-0.5, controls="+ x"):
    """168 households of three, in two strata that treat 40% and 60%."""
    rng = np.random.default_rng(0)
    everyone, times = population(rng, 200_000), 4 if family == "count" else 1
    cell_codes = itertools.product((0, 1), range(3))
    mean = {cell: times * risk(everyone, *cell, level).mean() for cell in cell_codes}
    cells = {f"spill[D={d},S={s}]": (mean[d, s], mean[d, 0]) for d, s in mean if s}
    cells["D"] = mean[1, 0], mean[0, 0]
    untreated, treated = ((mean[d, 0] + 2 * mean[d, 1] + mean[d, 2]) / 4 for d in (0, 1))
    policy = {"direct": (treated, untreated), "indirect": (untreated, mean[0, 0])}
    policy |= {"total": (treated, mean[0, 0]), "overall": ((treated + untreated) / 2, mean[0, 0])}
    options = {"family": family.replace("count", "poisson"), "vcov": "CR2"}
    options["assignment"] = spillreg.randomized(p="chance")
    for _ in range(draws):
        data = population(rng, 168).eval("chance = 0.4 + 0.2 * poor")
        data["D"] = 1 * (rng.random(504) < data["chance"])
        peers = data.groupby("household")["D"].transform("sum") - data["D"]
        means = times * risk(data, data["D"], peers, level)
        counts = rng.poisson(means * rng.exponential(size=504))
        data["Y"] = counts if family == "count" else 1 * (rng.random(504) < means)
        result = spillreg.fit(f"Y ~ peers(D) {controls}", data, **options)
        yield from of_fit(result, cells, 0.5, policy)


def vaccine_trials(family, draws):
    risks = {(d, c): (1 - 0.6 * d) * (1 - c / 2) for d in (0, 1) for c in (0.3, 0.7)}
    cells = {f"cell[vaccinated={d},coverage={c}]": (r, 1) for (d, c), r in risks.items()}
    policy = {"direct": (0.4, 1), "indirect": (0.65, 1), "total": (0.26, 1), "overall": (0.377, 1)}
    options = {"group": "village", "family": family, "offset": "log(days)", "vcov": "CR2"}
    options["assignment"] = spillreg.randomized(saturations="coverage")
    for seed in range(draws):
        trial = spillreg.datasets.vaccine_trial(60, seed)
        result = spillreg.fit("ill ~ saturation(vaccinated, coverage) + age", trial, **options)
        yield judged(result.effects("ratio"), compared(cells, "ratio"), "ratio")
        yield judged(result.policy(0.7, scale="ratio"), compared(policy, "ratio"), "ratio")


IN_HOUSEHOLDS = {"villages": 35, "peers": "households", "term": "pooled"}
IN_VILLAGES = {"villages": 60, "peers": "villages", "term": "saturation"}
DESIGNS = [
    *(("Random worlds, 500 people", random_worlds, f, IN_HOUSEHOLDS) for f in ("logit", "count")),
    *(("Random worlds, 60 villages", random_worlds, f, IN_VILLAGES) for f in ("logit", "count")),
    *(("168 households", households, f, {}) for f in ("logit", "probit", "poisson", "count")),
    ("168 households, a risk of 4%", households, "logit", {"level": -3.4}),
    ("168 households, 42 fixed effects", households, "logit", {"controls": "+ x | street"}),
    ("Vaccine trial, 60 villages", vaccine_trials, "poisson", {}),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    draws, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    for title, design, family, options in DESIGNS:
        found = pd.concat(design(family, draws, **options))
        refused = int(found["is_refused"].count()) if "is_refused" in found else 0
        found = found.dropna(subset="scale")
        coverage = found.groupby("scale")["covers"].mean().reindex(SCALES)
        shown = "poisson, on counts" if family == "count" else family
        lacking = found["covers"].isna().mean()
        rows.append([title, shown, found["error"].mean(), *coverage, lacking, refused])
        print(*rows[-1], file=sys.stderr)
    headers = ["Design", "Family", "Bias", "Differences", "Ratios", "No interval", "Refused"]
    print(tabulate(rows, headers, "github", floatfmt=".3f"))
