"""False findings and power across five correlated outcomes, in simulated households.

    python tests/benchmarks/families.py [replications]

There are 168 households of three, as in Bogotá, and the outcomes' correlation is 0.7.
"""

import sys
import warnings

import numpy as np

import spillreg

GROUPS, NAMES = 168, list("abcde")
FORMULA = " + ".join(NAMES) + " ~ peers(D)"


def replicate(rng):
    household, treated = np.arange(3 * GROUPS) // 3, rng.random(3 * GROUPS) < 0.6

    def noise():
        return 0.3**0.5 * rng.normal(size=GROUPS)[household] + 0.7**0.5 * rng.normal(
            size=3 * GROUPS
        )

    shared, found = noise(), {}
    outcomes = {name: 0.7**0.5 * shared + 0.3**0.5 * noise() for name in NAMES}
    data = {"household": household, "D": treated.astype(int), **outcomes}
    joint = spillreg.balance(FORMULA, data).joint
    found["balance rejects"] = joint.pvalue <= 0.05 if joint else np.nan
    found["balance has no test"] = joint is None
    for effect, measure in ((0, "any false finding"), (0.8, "power")):
        shifted = {name: outcomes[name] + effect * treated for name in NAMES}
        fits = spillreg.fit_each(FORMULA, data | shifted)
        for method in ("romano-wolf", "holm"):
            rejected = fits.adjusted_pvalues(method, 399, rng, progress=False) <= 0.05
            found[f"{method}: {measure}"] = (
                rejected.loc["D"].mean() if effect else rejected.any(axis=None)
            )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    runs = [replicate(rng) for _ in range(int(sys.argv[1]) if sys.argv[1:] else 1000)]
    for name in runs[0]:
        print(f"{name}: {np.nanmean([run[name] for run in runs]):.3f}")
