"""CPU time against R's fixest, with the exposures built by data.table, on simulated data.

    OPENBLAS_NUM_THREADS=1 python tests/benchmarks/against_fixest.py [WORD ...]

It needs an `Rscript` on the PATH that has both packages, such as that of conda-forge's r-fixest and
r-data.table. Each side goes from a data frame in memory to standard errors on one thread, and its
time is the least of several runs. The words choose some of the cases.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import children_in_waves, experiment, uniform_points

SCRIPT = Path(__file__).with_name("fixest.R")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
#: The standard errors must agree to this share. fixest's map distances are not quite spillreg's.
AGREEMENT = {"groups": 1e-6, "panel": 1e-4, "map": 1e-2}


def in_groups():
    fit = partial(spillreg.fit, "Y ~ peers(D) + C(school)", group="household")
    return experiment(10**6), fit, ("groups", 5, "school")


def in_waves(effects, missing=0.0):
    layout = {"group": "household", "unit": "child", "time": "wave"}
    fit = partial(spillreg.fit, f"Y ~ peers(D) | {effects}", **layout)
    return children_in_waves(250_000, missing), fit, ("panel", 5, effects)


def on_a_map(kilometres):
    def fit(data):
        near = spillreg.nearby(1, lat="lat", lon="lon")
        return spillreg.fit("Y ~ D", data, network=near, vcov="HAC0", bandwidth=kilometres)

    return uniform_points(100_000), fit, ("map", 3 if kilometres < 10 else 1, kilometres)


#: The least speed-up that is wanted, and what makes the data, the fit and fixest's arguments.
CASES = {
    "groups of three, school effects": (5, in_groups),
    "panel, child + wave": (2, partial(in_waves, "child + wave")),
    "panel, child + school_wave": (2, partial(in_waves, "child + school_wave")),
    "panel, child + school_wave, 10% missing": (2, partial(in_waves, "child + school_wave", 0.1)),
    "map, 5 km": (1, partial(on_a_map, 5)),
    "map, 25 km": (5, partial(on_a_map, 25)),
    "map, 50 km": (5, partial(on_a_map, 50)),
}


def has_fixest():
    if not shutil.which("Rscript"):
        return False
    probe = ["Rscript", "-e", "library(fixest); library(data.table)"]
    return subprocess.run(probe, capture_output=True, check=False).returncode == 0


def with_fixest(data, kind, runs, argument):
    """CPU seconds, and the estimate and standard error of D."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        csv.write_csv(pa.Table.from_pandas(data, preserve_index=False), path)
        command = ["Rscript", *map(str, [SCRIPT, kind, path, runs, argument])]
        printed = subprocess.check_output(command, env=os.environ | ONE_THREAD, text=True)
    return [float(number) for number in printed.split()]


def with_spillreg(data, fit, runs):
    """The same three, and the peak memory in MB, which an untimed first run measures."""
    tracemalloc.start()
    row = fit(data).tidy().loc["D"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(runs):
        start = time.process_time()
        fit(data).tidy()
        times.append(time.process_time() - start)
    return min(times), row["estimate"], row["std_error"], peak / 1e6


def compared(name):
    target, make = CASES[name]
    data, fit, (kind, runs, argument) = make()
    seconds, estimate, error, memory = with_spillreg(data, fit, runs)
    their_seconds, their_estimate, their_error = with_fixest(data, kind, runs, argument)
    np.testing.assert_allclose(estimate, their_estimate, rtol=0, atol=1e-4 * error)
    np.testing.assert_allclose(error, their_error, rtol=AGREEMENT[kind])
    ratio, gap = their_seconds / seconds, abs(error / their_error - 1)
    return [name, seconds, their_seconds, ratio, target, ratio >= target, memory, gap]


def main(words):
    if not has_fixest():
        print("Skipped: no Rscript on the PATH has the packages fixest and data.table.")
        return
    rows = [compared(name) for name in CASES if not words or any(w in name for w in words)]
    headers = [
        "Case",
        "spillreg (s)",
        "fixest (s)",
        "Speed-up",
        "Target",
        "Met",
        "MB",
        "Errors' gap",
    ]
    print(tabulate(rows, headers, "github", floatfmt=".3g"))


if __name__ == "__main__":
    main(sys.argv[1:])
