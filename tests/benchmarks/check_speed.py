"""What the checks cost, as ratios of time in one run, on simulated data.

python tests/benchmarks/check_speed.py [--wide]

`--wide` leaves out the million rows.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

from speed import experiment, peer_fit, race, saturated
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from worlds.large import with_unused

FORMULA = "Y ~ peers(D) + C(school)"


def rows(with_pyfixest):
    data = experiment(10**5)
    for kind in ("numbers", "added one by one", "a tenth of text", "a tenth by household"):
        wide = with_unused(data, kind)
        times = race(*(partial(spillreg.fit, FORMULA, table) for table in (wide, data)), repeats=41)
        yield f"100,000 rows, 500 unused columns against none: {kind}", *times, "at most 1.25"
    if not with_pyfixest:
        return
    data = experiment(10**6)
    times = race(
        lambda: peer_fit(data, saturated).se(),
        lambda: spillreg.fit(FORMULA, data).tidy(),
        repeats=5,
    )
    yield "1,000,000 rows, pyfixest against spillreg", *times, "at least 10"


if __name__ == "__main__":
    warnings.simplefilter("error", spillreg.SpillregWarning)
    table = [
        (work, first, second, first / second, goal)
        for work, first, second, goal in rows("--wide" not in sys.argv)
    ]
    print(
        tabulate(table, ["Work", "Seconds", "Against", "Ratio", "Target"], "github", floatfmt=".3f")
    )
