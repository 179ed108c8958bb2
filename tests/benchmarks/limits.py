"""Each stated limit, just below and just above, with memory capped at 8 GB. It needs Linux.

    python tests/benchmarks/limits.py [WORD ...]

An input below a limit must finish, and one above it must be refused in seconds, with the limit in
the message. Each runs in a process of its own, one at a time. The data are simulated.
"""

import argparse
import gzip
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

import spillreg
from spillreg import design, fit, randomized
from spillreg.core import limits
from spillreg.estimation.least_squares.absorption import LEVERAGE

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import every_cell

CAP = 8 * 10**9
#: CPU seconds: for work below a limit, and for a refusal.
PATIENCE, PROMPT = 300, 10
QUIET = {"seed": 0, "progress": False}


def terms(count):
    data, names = every_cell(2000, 3), [f"x{k}" for k in range(count - 2)]
    covariates = np.random.default_rng(1).normal(size=(len(data), len(names)))
    fit(f"Y ~ peers(D) + {' + '.join(names)}", data.join(pd.DataFrame(covariates, columns=names)))


def columns(count):
    """Two kinds of peer, whose numbers treated make nearly that many cells with a unit's own."""
    half = int(np.sqrt(count / 2)) - 1 + 2 * (count > limits.COLUMNS)
    treated = np.arange(half) < np.arange(half + 1)[:, None]
    both = np.hstack([treated.repeat(half + 1, axis=0), np.tile(treated, (half + 1, 1))])
    data = every_cell(2 * len(both), 2 * half).assign(D=np.tile(1 * both.ravel(), 2))
    fit('Y ~ peers(D, rule="stratified", by=kind)', data.assign(kind=data.index // half % 2))


def categories(count):
    data, rng = every_cell(4000, 3), np.random.default_rng(1)
    data = data.assign(**{f"c{k}": rng.integers(0, 2, len(data)) for k in range(count)})
    fit(f"Y ~ peers(D) + x:{':'.join(f'C(c{k})' for k in range(count))}", data)


def depth(count):
    fit(f"Y ~ peers(D) + I({' + '.join(['x'] * (count - 1))})", every_cell(200, 3))


def kinds(count):
    data = every_cell(500, 200).assign(kind=lambda d: d.index % count)
    fit("Y ~ lim(D, by=kind)", data)


def arms(count):
    data = every_cell(20_000, 3)
    data["arm"] = np.random.default_rng(1).integers(0, count, len(data))
    fit("Y ~ lim(arm, control=0)", data)


def pairs(count):
    data = every_cell(1, int(count**0.5))
    data["D"] = 1 * (data["x"] > 0)
    spillreg.model_matrix("Y ~ peers(D, rule=sum_of)", data, context={"sum_of": np.sum})


def component(count):
    data = every_cell(count, 1).drop(columns="household").assign(east=np.arange(count), north=3)
    data["D"] = 1 * (data["x"] > 0)
    fit("Y ~ lim(D)", data, network=spillreg.nearby(1.5, x="east", y="north"), vcov="HAC+")


def leverage(count, households=10, **options):
    """Two fixed effects, of which the smaller has 500 levels."""
    data, rng = every_cell(count // 1500, 3), np.random.default_rng(1)
    data["school"], data["w"] = rng.integers(0, 500, len(data)), rng.uniform(1, 2, len(data))
    data = data.assign(village=data["household"] // households, east=data.index, north=3)
    fit("Y ~ lim(D) | village + school", data, **({"vcov": "CR2"} | options))


def on_a_map(count):
    """The villages are too many for their dummies to stay sparse, which would lift the limit."""
    near = spillreg.nearby(1.5, x="east", y="north")
    leverage(count, 2, network=near, vcov="HAC", weights="w", sizes="ignore")


def bandwidth(count):
    """Half a million points in a square, with about that many pairs within the bandwidth."""
    data = every_cell(500_000, 1).drop(columns="household")
    data[["east", "north"]] = np.random.default_rng(1).random((len(data), 2))
    # The edges of the square cost a point about a seventh of its circle.
    share = count / len(data) ** 2 * (1.1 if count <= limits.SUMMED_PAIRS else 1.2)
    near = spillreg.nearby(1e-4, x="east", y="north")
    fit("Y ~ x", data, network=near, vcov="HAC0", bandwidth=np.sqrt(share / np.pi))


def cells(count):
    """Peers of three kinds, whose numbers treated make the cells with the unit's own treatment."""
    each = int((count / 2) ** (1 / 3) - 0.6) + (count > limits.STATES)
    data = every_cell(200, 3 * each).assign(kind=lambda d: d.index % 3)
    data["D"] = 1 * (data["x"] > 1.5)
    formula = 'Y ~ peers(D, rule="stratified", by=kind, additive=True)'
    fit(formula, data, assignment=randomized(p=0.07), sizes="separate", subset="kind == 0")


def probabilities(count):
    """Every unit has its own probability, in groups of 100: so it has 200 cells."""
    data = every_cell(count // 20_000, 100)
    data["p"] = np.random.default_rng(1).uniform(0.01, 0.03, len(data))
    data["D"] = 1 * (np.random.default_rng(2).random(len(data)) < data["p"])
    fit("Y ~ peers(D)", data, assignment=randomized(p="p"))


def bootstrap(count):
    fit("Y ~ peers(D)", every_cell(40, 3)).bootstrap(count, impose_null=True, **QUIET).pvalues  # noqa: B018


def romano_wolf(count):
    spillreg.fit_each("Y + x ~ peers(D)", every_cell(40, 3)).adjusted_pvalues(draws=count, **QUIET)


def unpacked(count):
    block = every_cell(10_000, 3).to_csv(index=False).encode()
    header, _, rows = block.partition(b"\n")
    packed = gzip.compress(rows, 1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data.csv.gz")
        file.write_bytes(gzip.compress(header + b"\n") + packed * ((count - 99) // len(rows)))
        spillreg.read(file)


def simulated(groups=300, reps=50, draws=19):
    design.simple(3).simulate(groups, reps, draws, **QUIET)


#: The limit, and the work for an input of about a given size.
CASES = {
    "terms": (limits.TERMS, terms),
    "columns": (limits.COLUMNS, columns),
    "categories": (limits.CATEGORIES, categories),
    "nested operations": (limits.DEPTH, depth),
    "kinds of peer": (limits.KINDS, kinds),
    "arms": (limits.ARMS, arms),
    "pairs for a function": (limits.PAIRS, pairs),
    "pairs in a bandwidth": (limits.SUMMED_PAIRS, bandwidth),
    "units for HAC+": (limits.COMPONENT, component),
    "rows times levels": (LEVERAGE, leverage),
    "rows times levels, weighted": (LEVERAGE // 4, lambda n: leverage(n, weights="w")),
    "rows times levels, weighted HAC": (LEVERAGE // 4, on_a_map),
    "cells of a unit": (limits.STATES, cells),
    "table of probabilities": (limits.PROBABILITIES, probabilities),
    "draws, bootstrap": (limits.DRAWS, bootstrap),
    "draws, Romano-Wolf": (limits.DRAWS, romano_wolf),
    "simulation, by groups": (limits.SIMULATED, lambda n: simulated(groups=n // 200)),
    "simulation, by draws": (limits.SIMULATED, lambda n: simulated(draws=n // 50)),
    "simulation, by replications": (
        limits.SIMULATED,
        lambda n: design.two_stage(99).simulate(300, n // 200, 19, **QUIET),
    ),
    "design, size": (limits.GROUP_SIZE, lambda n: design.two_stage(n).diagnose(100)),
    "design, saturations": (
        limits.GROUP_SIZE,
        lambda n: design.partial_population(n, [0, 0.25, 0.5]).mde(100),
    ),
    "design, power": (limits.SATURATED_SIZE, lambda n: design.two_stage(n).mde(10**5)),
    "design, search": (limits.SEARCHED_SIZE, lambda n: design.optimal(n, criterion="worst")),
    "unpacked bytes": (limits.UNPACKED, unpacked),
}


def attempt(name, side):
    """In a child process: print how it ended, its CPU seconds and its peak memory in GB."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    warnings.simplefilter("ignore", spillreg.SpillregWarning)
    limit, work = CASES[name]
    began, ending = time.process_time(), "finished"
    try:
        work(limit if side == "below" else limit + max(1, limit // 20))
    except spillreg.SpillregError as error:
        ending = "refused" if "the limit is" in str(error) else str(error)[:100]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 10**6
    print(ending, f"{time.process_time() - began:.1f}", f"{peak:.1f}", sep="\t")


def run(name, side):
    command = [sys.executable, __file__, "--attempt", name, side]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2][:100]
        return last or f"stopped by signal {-done.returncode}", np.nan, np.nan
    ending, seconds, peak = done.stdout.strip().split("\t")
    return ending, float(seconds), float(peak)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help=f"words in: {'; '.join(CASES)}")
    parser.add_argument("--attempt", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.attempt:
        return attempt(*arguments.attempt)
    rows = []
    for name in CASES:
        if not arguments.words or any(word in name for word in arguments.words):
            below, above = run(name, "below"), run(name, "above")
            kept = below[0] == "finished" and above[0] == "refused" and above[1] <= PROMPT
            rows.append([name, *below, *above[:2], kept])
            print(rows[-1], file=sys.stderr)
    print(tabulate(rows, ["Limit", "Below", "s", "GB", "Above", "s", "Kept"], "github"))
    return int(not all(row[-1] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
