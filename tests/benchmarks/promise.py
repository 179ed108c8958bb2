"""Whether a true declaration holds a test's level, on simulated designs drawn at random.

    python tests/benchmarks/promise.py [designs] [replications] [first seed] [processes]

A finding is a 5% test of no spillovers that rejects, with the default errors. It is silent if no
warning came with it. The same runs, with a known spillover added, give its bias and coverage.
"""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.exposures import any_design

#: The warnings, by the words that tell them apart.
KINDS = {
    "positivity": "could not have been in every cell",
    "uneven weights": "adjust=True",
    "few clusters": "Thin cells|rest on few|degrees of freedom|cell of one",
}


def attempt(design, rng):
    """One run: its findings, its warnings, and the errors of the known spillover's estimates."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            formula = f"Y + Y_spill ~ {design.right}"
            fits = spillreg.fit_each(formula, design.draw(rng), engine="moments", **design.options)
            rejects = fits["Y"].test_no_spillover().pvalue < 0.05
        except spillreg.SpillregError as error:
            return {"refused": 1, "silent": 0, "warned": 0, "said": str(error)}
    said = [str(warning.message) for warning in caught]
    table = fits["Y_spill"].tidy().dropna()
    truth = pd.Series(table.index.map(design.truth), table.index, float).dropna()
    table = table.loc[truth.index]
    other = [text for text in said if not re.search("|".join(KINDS.values()), text)]
    return {
        "refused": 0,
        "rejects": rejects,
        "silent": rejects and not said,
        "warned": bool(said),
        **{kind: any(re.search(words, text) for text in said) for kind, words in KINDS.items()},
        "other": bool(other),
        "said": other[0] if other else None,
        "covers": np.mean((table["lower"] <= truth) & (truth <= table["upper"])),
        "errors": table["estimate"] - truth,
    }


def run(seed, replications, kind=any_design):
    design, rng = kind(seed), np.random.default_rng([seed, 1])
    runs = pd.DataFrame([attempt(design, rng) for _ in range(replications)])
    row = runs.drop(columns=["said", "errors"], errors="ignore").astype(float).mean().to_dict()
    if "errors" in runs:
        errors = pd.DataFrame(list(runs["errors"].dropna())).dropna(
            axis=1, thresh=replications // 2
        )
        biases = errors.mean() / errors.std()
        row |= {"bias": biases.abs().max(), "bias z": (biases * errors.count() ** 0.5).abs().max()}
        row["coefficients"] = len(biases)
    said = runs["said"].dropna()
    return row | {"design": repr(design), "said": said.iloc[0][:200] if len(said) else ""}


def report(table, replications):
    silent = (table["silent"] * replications).round()
    table["exceeds"] = stats.binom.sf(silent - 1, replications, 0.075) < 0.05 / len(table)
    quiet = table[table["warned"] + table["refused"] < 0.5]
    biased = table["bias z"] > stats.norm.isf(0.025 / table["coefficients"].sum())
    print(f"{len(table)} designs, {replications} replications each")
    print(f"Silent findings: mean {table['silent'].mean():.4f}, most {table['silent'].max():.3f}")
    print(f"Designs above 7.5% by the binomial test: {table['exceeds'].sum()}")
    print(
        f"The {len(quiet)} designs that mostly pass in silence reject {quiet['rejects'].mean():.4f}"
    )
    print("Shares:", table[["warned", *KINDS, "other", "refused"]].mean().round(4).to_dict())
    print(
        f"Coverage: all {table['covers'].mean():.4f}; silent designs {quiet['covers'].mean():.4f},"
    )
    print(f"  least {quiet['covers'].min():.3f}. Designs with a significant bias: {biased.sum()}")
    for _, row in table[table["exceeds"] | biased].iterrows():
        print(row.to_dict())


if __name__ == "__main__":
    given = [int(value) for value in sys.argv[1:]]
    designs, replications, first, processes = [*given, *[200, 200, 0, 2][len(given) :]]
    with ProcessPoolExecutor(processes) as pool:
        rows = list(pool.map(run, range(first, first + designs), [replications] * designs))
    report(pd.DataFrame(rows), replications)
