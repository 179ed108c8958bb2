"""The runs of `promise.py`, on simulated designs with `share=` and strata that have to round.

python tests/benchmarks/shares.py [designs] [replications] [first seed]
"""

import sys
from pathlib import Path

import pandas as pd
import promise

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.shares import ShareDesign

if __name__ == "__main__":
    given = [int(value) for value in sys.argv[1:]]
    designs, replications, first = [*given, *[60, 100, 0][len(given) :]]
    seeds = range(first, first + designs)
    table = pd.DataFrame([promise.run(seed, replications, ShareDesign) for seed in seeds])
    promise.report(table, replications)
    for _, row in table[(table["other"] > 0.2) | (table["refused"] > 0.2)].iterrows():
        print(row["design"], row["said"], sep="\n  ")
