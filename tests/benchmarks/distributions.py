"""How often the intervals of `bounds`, `quantiles` and an `index` cover, and how long they take.

`python tests/benchmarks/distributions.py [REPLICATIONS]` prints the tables of the manual. Each
replication draws a world's units and assignment anew, and the truth is that of the population.
"""

import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from oracles import trimming_bounds, weighted_quantile
from worlds.potential import World

import spillreg
from spillreg.core.errors import muted

QUANTILES = [0.25, 0.5, 0.75]
DRAWS = 299
#: A cell is thin if an experiment can expect fewer groups in it than this.
THIN = 15
OUTCOMES = ["binary", "count", "heaped", "censored"]
PLAIN = {"arms": 1, "eligible": False, "take_up": "full", "panel": "none", "moderator": ""}
PLAIN |= {"controls": "", "weights": False, "subset": "", "adjust": False, "uneven": True}
#: The settings of the world, and the number of its groups that an experiment has.
DESIGNS = {
    "168 households": (
        {"peers": "households", "term": "peers", "mechanism": "undeclared", "sizes": (3,)},
        168,
    ),
    "60 villages": ({"peers": "villages", "term": "saturation", "mechanism": "undeclared"}, 60),
}


class Population:
    """Many groups under many assignments. An experiment is a sample of its groups."""

    def __init__(self, world, rng, assignments=8):
        self.world, tables = world, []
        for _ in range(assignments):
            drawn = world.assign(rng)
            table = world.data(drawn).assign(complete=world.outcomes(drawn)[:, 0])
            table["household"] += len(tables) * len(table)
            tables.append(table)
        self.rows = rows = pd.concat(tables, ignore_index=True)
        if world.settings.term == "peers":
            rows["level"] = rows.groupby("household")["D"].transform("sum") - rows["D"]
        self._groups = list(rows.groupby("household").indices.values())

    def experiment(self, rng, groups):
        picked = [self._groups[k] for k in rng.integers(len(self._groups), size=groups)]
        household = np.repeat(np.arange(groups), [len(rows) for rows in picked])
        rows = self.rows.iloc[np.concatenate(picked)].filter(["Y", "complete", "x", "D", "level"])
        return rows.assign(household=household).reset_index(drop=True)

    def pairs(self):
        """Each effect's cell and reference cell, by the coefficient's name."""
        cells, lowest = dict(list(self.rows.groupby(["D", "level"]))), self.rows["level"].min()
        for (own, level), cell in cells.items():
            if (own, level) == (0, lowest):
                continue
            if self.world.settings.term == "saturation":
                yield f"cell[D={own},level={level:g}]", cell, cells[0, lowest]
            elif level == lowest:
                yield "D", cell, cells[0, lowest]
            else:
                yield f"spill[D={own},S={level}]", cell, cells[own, lowest]

    def truths(self):
        rows = self.rows
        scores = [(rows[name] - rows[name].mean()) / rows[name].std() for name in ("complete", "x")]
        index = (scores[0] - scores[1]) / np.std(scores[0] - scores[1])
        found = {}
        for name, *cells in self.pairs():
            ones = [np.ones(len(cell)) for cell in cells]
            first, second = (
                np.array([weighted_quantile(cell["complete"], w, q) for q in QUANTILES])
                for cell, w in zip(cells, ones, strict=True)
            )
            found[name] = {
                "bounds": trimming_bounds(*zip((cell["Y"] for cell in cells), ones, strict=True)),
                "quantiles": first - second,
                "share": min(cell["household"].nunique() for cell in cells) / len(self._groups),
                "index": index[cells[0].index].mean() - index[cells[1].index].mean(),
            }
        return found


def one_experiment(data, term, truths, seed):
    """For each effect: its name, a measure, a quantile and a value. Bounds cover if both do."""
    formula = f"Y + complete + index(complete, -x) ~ {term}"
    lossy, complete, index = spillreg.fit_each(
        formula, data, group="household", vcov="CR2", engine="moments"
    ).values()
    bounds = lossy.bounds(draws=DRAWS, seed=seed).dropna()
    for name, (low, high, lower, upper) in zip(bounds.index, bounds.to_numpy(), strict=True):
        true = truths[name]["bounds"]
        yield name, "bounds", 0, lower <= true[0] and true[1] <= upper
        yield name, "bias of bounds", 0, low - true[0]
        yield name, "bias of bounds", 1, high - true[1]
    quantiles = complete.quantiles(QUANTILES, draws=DRAWS, seed=seed).tidy().dropna()
    blocks = quantiles.to_numpy().reshape(-1, len(QUANTILES), 5)
    for name, block in zip(quantiles.index.unique("effect"), blocks, strict=True):
        true = truths[name]["quantiles"]
        estimates, lower, upper, band_lower, band_upper = block.T
        for k, quantile in enumerate(QUANTILES):
            yield name, "quantiles", quantile, lower[k] <= true[k] <= upper[k]
            yield name, "bias of quantiles", quantile, estimates[k] - true[k]
        yield name, "band", 0, np.all((band_lower <= true) & (true <= band_upper))
    for name, lower, upper in index.conf_int().drop("Intercept").dropna().itertuples():
        yield name, "index", 0, lower <= truths[name]["index"] <= upper


def coverage(replications):
    """The mean and the range over effects and quantiles, apart for those with a thin cell."""
    for seed, (design, outcome) in enumerate(itertools.product(DESIGNS, OUTCOMES)):
        settings, groups = DESIGNS[design]
        attrition = "own" if seed % 2 else "exposure"
        world = World(seed, outcome=outcome, attrition=attrition, **settings, **PLAIN)
        rng = np.random.default_rng(seed)
        population = Population(world, rng)
        truths, term = population.truths(), world.formula.partition("~")[2]
        records = []
        for replication in range(replications):
            records += one_experiment(population.experiment(rng, groups), term, truths, replication)
        table = pd.DataFrame(records, columns=["effect", "measure", "quantile", "value"])
        table["value"] = table["value"].astype(float)
        table["thin"] = [truths[name]["share"] * groups < THIN for name in table["effect"]]
        means = table.groupby(["thin", "measure", "effect", "quantile"])["value"].mean()
        summary = means.groupby(["thin", "measure"]).agg(["mean", "min", "max"])
        print(f"{design}, {outcome}, sd {population.rows['complete'].std():.2f}")
        print(summary.round(3).to_string(), flush=True)


def speed():
    """The least CPU time of 999 draws on 10,000 rows, over that of the fit."""
    data = spillreg.datasets.households(groups=3334, seed=0)
    rng = np.random.default_rng(0)
    data["Y"] = (data["Y"] + rng.normal(size=len(data))).where(rng.random(len(data)) < 0.8)

    def seconds(run):
        times = []
        for _ in range(4):
            start = time.process_time()
            run()
            times.append(time.process_time() - start)
        return min(times)

    result = spillreg.fit("Y ~ peers(D)", data)
    base = seconds(lambda: spillreg.fit("Y ~ peers(D)", data, engine="moments"))
    for method in (result.bounds, result.quantiles):
        print(f"{method.__name__}: {seconds(method) / base:.0f} times the fit's {base:.3f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    speed()
    with muted():  # No check then runs, which saves time.
        coverage(int(sys.argv[1]) if sys.argv[1:] else 300)
