"""Whether every reported number is true when the effects are real and uneven.

    python tests/benchmarks/real_effects.py [worlds] [first seed]

Each simulated world is run once, with its true call, on about 8,000 units. A number is held to its
true value if the assumptions that are printed with it are true in that world.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from tabulate import tabulate

sys.path.insert(0, str(Path(__file__).parent.parent))
from audit import Audit
from worlds.potential import World

#: An error of this many standard errors is taken as a bias.
FAR = 4.5


def run(seed):
    audit = Audit(World(seed))
    numbers = audit.numbers.assign(seed=seed)
    far = numbers[~(numbers["z"].abs() < FAR) & ~numbers["warned"]]
    if len(far):
        print(audit.world, far.head(4).round(3).to_string(), sep="\n", flush=True)
    for family, message in audit.refusals:
        print(f"{audit.world}\n  {family} was refused: {message}", flush=True)
    said = [(seed, kind, text) for family, kind, text in audit.said if family != "twin world"]
    return {
        "numbers": numbers,
        "tests": pd.DataFrame(audit.tests, columns=["test", "pvalue", "warned"]),
        "said": pd.DataFrame(said, columns=["seed", "class", "text"]),
        "worlds": pd.DataFrame(
            [[audit.settings.mechanism, audit.discrepancy, audit.power]],
            columns=["mechanism", "discrepancy", "power"],
        ),
    }


def accuracy(numbers):
    """Each world counts once in the mean error and in the coverage."""
    by_world = numbers.groupby("seed")[["z", "covers"]].mean()
    largest = numbers["z"].abs().max(skipna=False)
    return [len(by_world), len(numbers), by_world["z"].mean(), largest, by_world["covers"].mean()]


def report(numbers, tests, said, worlds):
    silent = numbers[~numbers["warned"].astype(bool)]
    rows = [[*key, *accuracy(part)] for key, part in silent.groupby(["basis", "family"])]
    rows += [[basis, "all", *accuracy(part)] for basis, part in silent.groupby("basis")]
    rows += [["any", "with a warning", *accuracy(numbers.drop(silent.index))]]
    headers = ["Basis", "Numbers", "Worlds", "Count", "Mean z", "Largest |z|", "Coverage"]
    print(tabulate(rows, headers, "github", floatfmt=".3f"), end="\n\n")

    tests = tests[~tests["warned"].astype(bool)]
    rows = [
        [name, len(p), np.mean(p < 0.05), p.min()]
        for name, p in [*tests.groupby("test")["pvalue"], ("all", tests["pvalue"])]
    ]
    print(tabulate(rows, ["True null", "Worlds", "Rejected", "Least p"], "github"), end="\n\n")

    largest = worlds.groupby("mechanism")["discrepancy"].agg(["count", "max"]).dropna()
    print("Exposure probabilities against their frequencies, in standard errors:")
    print(largest.round(1).to_string())
    print(
        f"Of a million normal draws, the largest is about {stats.norm.isf(5e-7):.1f}.", end="\n\n"
    )
    powers = worlds["power"].dropna()
    print(
        f"evaluate gives an overall effect of zero a power of {powers.mean():.3f} in {len(powers)}."
    )

    # Warnings are told apart by their class and their first words, without numbers and names.
    plain = said["text"].str.replace(r"`.*?`|\(.*?\)|[\d,%]+", "", regex=True)
    opening = plain.str.split().str[:7].str.join(" ")
    shares = said.groupby(["class", opening])["seed"].nunique() / len(worlds)
    with_any = said["seed"].nunique() / len(worlds)
    print(f"\nThe share of worlds with each warning; with any, {with_any:.3f}:")
    print(shares.round(3).to_string())


if __name__ == "__main__":
    given = [int(value) for value in sys.argv[1:]]
    count, first = [*given, *[200, 0][len(given) :]]
    runs = [run(seed) for seed in range(first, first + count)]
    tables = {key: [each[key] for each in runs if len(each[key])] for key in runs[0]}
    report(**{key: pd.concat(parts, ignore_index=True) for key, parts in tables.items()})
