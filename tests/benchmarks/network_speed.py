"""What weights and sites cost, as ratios in one run, on simulated data.

    python tests/benchmarks/network_speed.py [section ...]

Each time is the least CPU time of alternating runs, from a DataFrame to standard errors.
"""

import argparse
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import ROWS, experiment, friendships, people_in_sites


def race(*contestants, repeats=3):
    times = [[] for _ in contestants]
    for _ in range(repeats):
        for own, contestant in zip(times, contestants, strict=True):
            start = time.process_time()
            contestant()
            own.append(time.process_time() - start)
    return [min(own) for own in times]


def gigabytes(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9


def sites():
    people, households = people_in_sites(), experiment(ROWS)
    near = spillreg.nearby(6, x="x", y="y", site="village")

    def in_groups():
        return spillreg.fit("Y ~ peers(D) + C(school)", households).std_errors

    for term in ("lim(D)", "pooled(S>0)", 'lim(D, weight=pop, denominator="none", rings=[3, 6])'):

        def in_sites(term=term):
            return spillreg.fit(f"Y ~ {term}", people, network=near).std_errors

        mine, other = race(in_sites, in_groups)
        yield [f"{term} in sites, against a fit in groups", mine, other, mine / other, 5]
        yield [f"{term} in sites, GB", None, None, gigabytes(in_sites), 2]


def weights():
    data, ties = friendships(ROWS)
    weighted = ties.assign(calls=np.random.default_rng(0).integers(1, 9, len(ties)))

    def run(table, weight):
        made = spillreg.network(table, direction="either", weight=weight)
        return spillreg.fit("Y ~ lim(D)", data, unit="id", network=made).std_errors

    mine, other = race(lambda: run(weighted, "calls"), lambda: run(ties, None))
    yield ["Weighted ties, against unweighted ones", mine, other, mine / other, 1.5]


SECTIONS = {"sites": sites, "weights": weights}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    warnings.simplefilter("ignore")
    rows = [row for name in parser.parse_args().sections or SECTIONS for row in SECTIONS[name]()]
    rows = [[*row, row[-2] <= row[-1]] for row in rows]
    headers = ["Work", "Time (s)", "Against (s)", "Result", "At most", "Met"]
    print(tabulate(rows, headers, "github", floatfmt=("", ".3f", ".3f", ".2f", "g")))
    raise SystemExit(not all(row[-1] for row in rows))
