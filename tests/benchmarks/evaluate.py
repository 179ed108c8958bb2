"""`design.evaluate` against whole experiments, which are drawn, given effects and fitted.

    python tests/benchmarks/evaluate.py [map] [network] [speed]

The first two compare the power, with 5,000 draws on each side, on simulated rosters. `speed`
compares CPU times on the island households, from the folder that SPILLREG_DATA names.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spillreg
from spillreg import design
from spillreg.core.errors import muted

UNITS, DRAWS = 300, 5000


def on_a_map():
    """Forty clusters, a slope, and a normal outcome that is correlated within districts."""
    rng = np.random.default_rng(0)
    roster = pd.DataFrame({"x": rng.uniform(0, 30, UNITS), "y": rng.uniform(0, 10, UNITS)})
    roster["district"] = district = (roster["x"] // 2 * 5 + roster["y"] // 2).to_numpy(int)
    peers = {"network": spillreg.nearby(1.2, x="x", y="y")}
    roster["zone"] = design.clusters(roster, count=40, seed=0, **peers)
    places = roster[["x", "y"]].to_numpy()
    ties = (np.linalg.norm(places[:, None] - places, axis=2) <= 1.2) & ~np.eye(UNITS, dtype=bool)
    effect = {"D": 0.3, "peer_share": 0.2}

    def outcome(treated, rng):
        noise = 0.2**0.5 * rng.normal(size=75)[district] + 0.8**0.5 * rng.normal(size=UNITS)
        return noise + 0.3 * treated + 0.2 * (ties @ treated) / np.maximum(ties.sum(axis=1), 1)

    plan = spillreg.randomized(clusters="zone", share=0.5)
    options = {"effect": effect, "icc": 0.2, "correlated": "district"}
    return "~ lim(D)", roster, plan, peers, options, outcome


def on_a_network():
    """Each names one to three friends. There are cells, a covariate and a skewed baseline."""
    rng = np.random.default_rng(0)
    roster = pd.DataFrame({"id": range(UNITS), "age": rng.normal(size=UNITS)})
    roster["before"] = before = rng.exponential(size=UNITS) + 0.5 * roster["age"].to_numpy()
    ties = np.zeros((UNITS, UNITS), dtype=bool)
    for unit in range(UNITS):
        ties[unit, (unit + rng.choice([-3, -2, -1, 1, 2, 3], 1 + unit % 3, False)) % UNITS] = True
    edges = pd.DataFrame(np.argwhere(ties), columns=["a", "b"])
    friends = spillreg.network(edges, source="a", target="b", direction="out")
    effect = {"D": 0.4, "spill[D=0,S>0]": 0.35, "spill[D=1,S>0]": 0.2}

    def outcome(treated, _):
        return before + 0.4 * treated + np.where(treated, 0.2, 0.35) * (ties @ treated > 0)

    plan, peers = spillreg.randomized(share=0.35), {"network": friends, "unit": "id"}
    return "before ~ pooled(S>0) + age", roster, plan, peers, {"effect": effect}, outcome


def accuracy(formula, roster, plan, peers, options, outcome):
    found = design.evaluate(
        formula, roster, assignment=plan, draws=DRAWS, seed=0, progress=False, **peers, **options
    ).tidy()
    rng, rejections = np.random.default_rng(1), pd.Series(0, found.index)
    for seed in range(DRAWS):
        treated = plan.assign(roster, seed=seed).to_numpy()
        data = roster.assign(D=treated, Y=outcome(treated, rng))
        with muted():  # The checks would change no number.
            right = formula.partition("~")[2]
            fit = spillreg.fit(f"Y ~ {right}", data, assignment=plan, engine="moments", **peers)
            pvalues = pd.concat([fit.pvalues, fit.policy(1)["pvalue"]])
        rejections += pvalues.reindex(found.index) < 0.05
    whole = rejections / DRAWS
    return found.assign(whole=whole, difference=found["power"] - whole).round(3).to_string()


def speed(draws=500, turns=5):
    """The two sides take turns, so that a busy machine slows both."""
    roster = pd.read_csv(Path(os.environ["SPILLREG_DATA"]) / "island_households.csv")
    plan = spillreg.randomized(clusters="cluster", share=0.5)
    options = {"assignment": plan, "network": spillreg.nearby(0.25, x="x", y="y")}
    rng, ours, fits = np.random.default_rng(0), [], 0.0
    for turn in range(turns):
        for seed in range(turn, draws, turns):
            data = roster.assign(D=plan.assign(roster, seed=seed), Y=rng.normal(size=len(roster)))
            fits += seconds(spillreg.fit, "Y ~ lim(D)", data, **options)
        if turn % 2 == 0:
            simulated = {"draws": draws, "seed": turn, "progress": False}
            ours.append(seconds(design.evaluate, "~ lim(D)", roster, **options, **simulated))
    own = np.mean(ours)
    return f"{draws} draws: {own:.1f} s; {draws} fits: {fits:.1f} s; ratio {own / fits:.3f}"


def seconds(function, *given, **options):
    start = time.process_time()
    function(*given, **options)
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    sections = {
        "map": lambda: accuracy(*on_a_map()),
        "network": lambda: accuracy(*on_a_network()),
        "speed": speed,
    }
    for name in sys.argv[1:] or sections:
        print(name, sections[name](), sep="\n", flush=True)
