"""Coverage of Anderson-Rubin sets and Wald intervals, in simulated pairs with weak first stages.

    python tests/benchmarks/weak_instruments.py [replications]

Of 2,000 pairs, 10% of units take the treatment without an offer and some more with one. Those who
take it have much higher outcomes anyway, which is where Wald intervals go wrong.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tabulate import tabulate

import spillreg

PAIRS = 2000


def row(compliers, reps):
    warnings.simplefilter("ignore")
    rng, found = np.random.default_rng(0), []
    household = np.arange(2 * PAIRS) // 2
    for _ in range(reps):
        reluctance, offer = rng.random(2 * PAIRS), rng.integers(0, 2, 2 * PAIRS)
        took = reluctance < 0.1 + compliers * offer
        noise = rng.normal(size=2 * PAIRS) + rng.normal(size=PAIRS)[household]
        peer = took.reshape(-1, 2)[:, ::-1].ravel()
        outcome = took + 0.5 * peer + 8 * (reluctance < 0.1) + 0.5 * noise
        data = {"household": household, "Z": offer, "D": took, "Y": outcome}
        try:
            fit = spillreg.fit("Y ~ peers(D, instrument=Z)", data, engine="moments")
            effects = zip(fit.complier_effects().itertuples(), (1, 0.5), strict=True)
        except spillreg.IdentificationError:
            print("left out: a first stage of exactly zero", file=sys.stderr)
            continue
        found.append(
            [
                (
                    e.first_stage_f,
                    any(a <= truth <= b for a, b in e.ar_set),
                    e.lower <= truth <= e.upper,
                    np.isinf(e.ar_upper),
                )
                for e, truth in effects
            ]
        )
    return [
        [name, *means]
        for name, means in zip(("direct", "spillover"), np.mean(found, axis=0), strict=True)
    ]


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 4000
    with ProcessPoolExecutor(2) as pool:
        rows = [
            line for lines in pool.map(row, (0.014, 0.044, 0.167), [reps] * 3) for line in lines
        ]
    headers = ["Effect", "Mean first-stage F", "Anderson-Rubin", "Wald", "Unbounded sets"]
    print(tabulate(rows, headers, "github", floatfmt=("", ".1f", ".3f", ".3f", ".3f")))
