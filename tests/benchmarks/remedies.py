"""Whether advice works when it is typed in, and what trying it costs, on simulated data.

python tests/benchmarks/remedies.py follow 200
python tests/benchmarks/remedies.py time 200

`time` sets the CPU time of a fit against that of the same fit with its advice untried.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from tabulate import tabulate

from spillreg.checks.advice import adviser

sys.path.insert(0, str(Path(__file__).parent.parent))
from following import follow_every_remedy, random_call


def follow(seeds):
    followed, failed = 0, 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                followed += len(follow_every_remedy(random_call(seed), Path(folder)))
            except AssertionError as failure:
                failed += 1
                print(f"Call {seed}: {failure}")
    print(f"{len(seeds)} calls showed {followed} remedies that work. {failed} calls failed.")


def seconds(call):
    start = time.process_time()
    call.run()
    return time.process_time() - start


def cost(seeds):
    ratios = {"no warning": [], "a warning": []}
    for seed in seeds:
        call = random_call(seed)
        result, messages = call.run()
        if result is None:
            continue
        tried = min(seconds(call) for _ in range(2))
        with mock.patch.object(adviser, "MOST_ROWS", 0):
            untried = min(seconds(call) for _ in range(2))
        ratios["a warning" if messages else "no warning"].append(tried / untried)
    rows = [
        (kind, len(each), *np.quantile(each, [0.5, 0.95, 1]), np.sum(np.array(each) > 3))
        for kind, each in ratios.items()
    ]
    header = ["Fits with", "Fits", "Median ratio", "95th percentile", "Largest", "Over 3"]
    print(tabulate(rows, header, "github", floatfmt=".2f"))


if __name__ == "__main__":
    {"follow": follow, "time": cost}[sys.argv[1]](range(int(sys.argv[2])))
