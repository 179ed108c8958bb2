"""How time and memory grow with the rows, for every public method, on simulated data.

    python tests/benchmarks/growth.py [--rows 5000] [--settings WORD ...] [--methods WORD ...]

Each method runs at two sizes, ten times apart, on groups, a network and a map, with ten large
clusters and with many small ones. A cell has the growth in CPU time and in peak memory. A star
marks growth beyond 15 times. A method that does not apply is left blank, and one that is refused
at the larger size only says so.
"""

import argparse
import sys
import time
import tracemalloc
import warnings
from functools import cached_property
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import children_in_waves

TARGET = 15
#: Below these, in seconds and bytes, a ratio is noise, so the smaller size is counted as this.
FLOORS = np.array([0.01, 10**5])
QUICK = {"draws": 99, "seed": 0, "progress": False}
FORMULA = "Y ~ pooled(S>0) + age | village"


class Setting:
    """Households of three in villages of 60. On a network or a map, a unit has about six peers.

    The clusters are ten regions, or else the households, or with a kernel the units' surroundings.
    """

    def __init__(self, peers, few, rows):
        rng, ids = np.random.default_rng(0), np.arange(rows // 60 * 60)
        count, village = len(ids), ids // 60
        columns = {"id": ids, "household": ids // 3, "village": village, "region": village % 10}
        columns |= {"school": rng.integers(0, count // 100, count), "male": ids % 2}
        columns |= {name: rng.normal(size=count) for name in ("Y", "age", "before")}
        columns |= {"w": rng.uniform(0.5, 2, count), "arm": village % 3}
        columns["D"] = rng.permuted(np.tile(np.arange(60) < 18, (count // 60, 1)), axis=1).ravel()
        columns["took"] = columns["D"] & (rng.random(count) < 0.7)
        columns["offer"] = rng.random(count) < 0.25 + 0.25 * columns["arm"]
        columns["surveyed"] = np.where(ids * 7919 % 101 < 10, np.nan, columns["Y"])
        columns["by_region"] = village % 2
        columns["by_household"] = rng.integers(0, 2, count // 3).repeat(3)
        side = int(np.sqrt(count / 60)) + 1
        columns |= {
            "x": village % side + rng.random(count),
            "y": village // side + rng.random(count),
        }
        self.data = pd.DataFrame(columns).astype(dict.fromkeys(["D", "took", "offer"], int))
        self.options = {"cluster": "region"} if few else {}
        if peers == "groups":
            self.options["group"] = "household"
            self.in_rings = "distance=age, rings=[1]"
        elif peers == "network":
            friends = village.repeat(3) * 60 + rng.integers(0, 60, 3 * count)
            ties = pd.DataFrame({"id": ids.repeat(3), "friend": friends})
            self.options |= {"network": spillreg.network(ties, direction="either"), "unit": "id"}
            self.in_rings = "rings=[1]"
        else:
            self.options["network"] = spillreg.nearby(np.sqrt(0.1 / np.pi), x="x", y="y")
            self.in_rings = "rings=[0.1, 0.17]"

    def fit(self, formula=FORMULA, call=spillreg.fit, **options):
        return call(formula, self.data, **(self.options | {"engine": "moments"} | options))

    @cached_property
    def plain(self):
        return self.fit()

    @cached_property
    def coarse(self):
        return self.fit("Y ~ D + age | village", subset=self.in_use)

    @cached_property
    def in_use(self):
        return self.data.index.isin(self.plain.resids.index)

    @cached_property
    def saturated(self):
        return self.fit("Y ~ peers(D)")

    @cached_property
    def declared(self):
        return self.fit("Y ~ pooled(S>0)", assignment=spillreg.randomized(strata="village"))

    @cached_property
    def rings(self):
        return self.fit(f"Y ~ lim(D, {self.in_rings}) | village")

    @cached_property
    def instrumented(self):
        return self.fit("Y ~ pooled(S>0, treatment=took, instrument=D) | village")

    @cached_property
    def waves(self):
        """As many rows in four waves, with a tenth of the outcomes missing."""
        if "group" not in self.options:
            raise spillreg.SpillregError("The panel is of households.")
        return children_in_waves(len(self.data) // 4, missing=0.1)

    @cached_property
    def several(self):
        return self.fit("Y + before ~ pooled(S>0) | village", spillreg.fit_each)


def fitting(formula=FORMULA, call=spillreg.fit, **options):
    return None, lambda setting: setting.fit(formula, call, **options)


def declaring(formula, **declaration):
    return fitting(formula, assignment=spillreg.randomized(**declaration))


def by_cluster(setting):
    """The treatment is drawn for the clusters, and the errors follow the declaration alone."""
    clusters = setting.options.get("cluster", "household")
    declared = spillreg.randomized(clusters=clusters)
    return setting.fit(
        f'Y ~ peers(by_{clusters}, rule="none") + age', cluster=None, assignment=declared
    )


def majority(treated):
    return treated.mean() > 0.5


def in_waves(data):
    layout = {"group": "household", "unit": "child", "time": "wave", "engine": "moments"}
    return spillreg.fit("Y ~ peers(D) | child + school_wave", data, **layout)


def small_clusters(setting):
    """Their number grows with the data."""
    given = {name: setting.options.get(name) for name in ("network", "unit")}
    return spillreg.design.clusters(setting.data, count=len(setting.data) // 50, seed=0, **given)


def matrices(setting):
    options = {name: value for name, value in setting.options.items() if name != "cluster"}
    return spillreg.model_matrix("Y ~ lim(D) + age", setting.data, **options)


def tables(fit):
    table = spillreg.compare([fit, fit])
    return fit.summary(), table.to_latex(), table.to_html(), fit.tidy(), fit.cov


def by_row(fit):
    return fit.resids, fit.fitted_values, fit.fixed_effects(), fit.rsquared_within


def plot(fit):
    from matplotlib import pyplot as plt

    plt.close(fit.plot().figure)


#: What each method starts from, which is not measured, and the work. None is the setting itself.
METHODS = {
    "fit": fitting(),
    "fit, peers(D)": fitting("Y ~ peers(D)"),
    "fit, lim and peer_mean": fitting("Y ~ lim(D) + peer_mean(age) | village"),
    "fit, ordered rule": fitting('Y ~ peers(D, rule="ordered", order=age, k=2)'),
    "fit, by kind of peer": fitting("Y ~ lim(D, by=male)"),
    "fit, saturation": fitting("Y ~ saturation(offer, arm)", group="village"),
    "fit, two fixed effects": fitting(f"{FORMULA} + school"),
    "fit, missing outcomes": fitting("surveyed ~ pooled(S>0) + age | village"),
    "fit, panel with missing outcomes": ("waves", in_waves),
    "fit, a function as the rule, declared": fitting(
        "Y ~ peers(D, rule=majority, order=age, k=3)",
        assignment=spillreg.randomized(strata="village"),
        context={"majority": majority},
    ),
    "design.clusters of 50": (None, small_clusters),
    "fit, instrumented": fitting("Y ~ pooled(S>0, treatment=took, instrument=D) | village"),
    "fit, linearmodels": fitting(engine="linearmodels"),
    "fit, CR2": fitting(vcov="CR2"),
    "fit, CR2, crossing effects and weights": fitting(
        "Y ~ lim(D) | school", vcov="CR2", weights="w"
    ),
    "fit, HC2": fitting(vcov="HC2", cluster=None),
    "fit, multiway": fitting(cluster="village + school"),
    "fit, strata declared": declaring("Y ~ pooled(S>0)", strata="village"),
    "fit, strata declared, lim": declaring("Y ~ lim(D)", strata="village"),
    "fit, clusters declared": (None, by_cluster),
    "fit_each": fitting("Y + before ~ pooled(S>0) | village", spillreg.fit_each),
    "model_matrix": (None, matrices),
    "balance": fitting("age + before ~ pooled(S>0) | village", spillreg.balance, **QUICK),
    "summary, compare and tables": ("plain", tables),
    "residuals and fixed effects": ("plain", by_row),
    "cells": ("plain", lambda fit: fit.cells()),
    "diagnose": ("plain", lambda fit: fit.diagnose()),
    "plot": ("plain", plot),
    "contrast": ("plain", lambda fit: fit.contrast("D + spill[D=1,S>0]")),
    "test_no_spillover": ("plain", lambda fit: fit.test_no_spillover()),
    "test_no_spillover, peers(D)": ("saturated", lambda fit: fit.test_no_spillover()),
    "policy": ("plain", lambda fit: fit.policy(0.3)),
    "reach": ("rings", lambda fit: fit.reach()),
    "placebo": ("declared", lambda fit: fit.placebo(**(QUICK | {"draws": 19}))),
    "bandwidths": ("plain", lambda fit: fit.bandwidths([1] if "steps" in repr(fit) else [0.2])),
    "decompose": ("coarse plain", spillreg.decompose),
    "bootstrap": ("plain", lambda fit: fit.bootstrap(impose_null=True, **QUICK).tidy()),
    "randomization_test": ("plain", lambda fit: fit.randomization_test(strata="village", **QUICK)),
    "randomization_test, declared": ("declared", lambda fit: fit.randomization_test(**QUICK)),
    "exposure_probabilities": ("declared", lambda fit: fit.exposure_probabilities()),
    "first_stage and compliance": (
        "instrumented",
        lambda fit: (fit.first_stage(), fit.compliance()),
    ),
    "complier_effects": ("instrumented", lambda fit: fit.complier_effects()),
    "intention_to_treat": ("instrumented", lambda fit: fit.intention_to_treat()),
    "adjusted_pvalues": ("several", lambda fits: fits.adjusted_pvalues(**QUICK)),
    "test_no_spillover, two outcomes": ("several", lambda fits: fits.test_no_spillover(**QUICK)),
}
#: The methods that have run before.
LOADED = set()
SETTINGS = {
    f"{peers}, {'few' if few else 'many'}": (peers, few)
    for peers in ("groups", "network", "map")
    for few in (True, False)
}


def measure(setting, start, work):
    """CPU seconds and peak bytes, from separate runs, since tracing is slow. None if refused."""
    try:
        arguments = [getattr(setting, name) for name in start.split()] if start else [setting]
        tracemalloc.start()
        work(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
    except spillreg.SpillregError as error:
        print(f"    {str(error)[:150]}", file=sys.stderr)
        return None
    finally:
        tracemalloc.stop()
    times = []
    while sum(times) < 0.2 and len(times) < 5:
        began = time.process_time()
        work(*arguments)
        times.append(time.process_time() - began)
    return np.array([np.median(times), peak])


def growth(small, large, name):
    if (before := measure(small, *METHODS[name])) is None:
        return ""
    if name not in LOADED:  # The first run also held what the method imports.
        before = measure(small, *METHODS[name])
        LOADED.add(name)
    if (after := measure(large, *METHODS[name])) is None:
        return "refused"
    ratios = after / np.maximum(before, FLOORS)
    cell = " / ".join(f"{ratio:.0f}{'*' * int(ratio > TARGET)}" for ratio in ratios)
    print(f"  {name}: {cell}, to {after[0]:.2f} s and {after[1] / 1e6:.0f} MB", file=sys.stderr)
    return cell


def chosen(names, words):
    return [name for name in names if not words or any(word in name for word in words)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5000, help="the smaller size")
    parser.add_argument("--settings", nargs="*", help=f"words in: {'; '.join(SETTINGS)}")
    parser.add_argument("--methods", nargs="*", help="words in the methods' names")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    mpl.use("Agg")
    table = {"Method": chosen(METHODS, arguments.methods)}
    for label in chosen(SETTINGS, arguments.settings):
        print(label, file=sys.stderr)
        small, large = (Setting(*SETTINGS[label], arguments.rows * times) for times in (1, 10))
        table[label] = [growth(small, large, name) for name in table["Method"]]
    print(tabulate(table, "keys", "github", disable_numparse=True))


if __name__ == "__main__":
    main()
