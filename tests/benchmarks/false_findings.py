"""How often a spillover is reported in simulated experiments that have none.

    python tests/benchmarks/false_findings.py [replications]

A finding is a 5% test of no spillovers that rejects, with CR2 errors. A refusal counts as a
warning.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
import experiments as e

BOTH = (168, 2000)
#: The experiment, its numbers of groups, and whether the test is the randomization test.
CASES = {
    "Schools treat 15% and 70%; the effect differs": (e.unequal_schools, BOTH, False),
    "75% of boys, 25% of girls; brothers matter": (e.unequal_sexes, BOTH, False),
    "Stratified rule; brothers matter": (e.brothers_matter, BOTH, False),
    "Household effects beside `lim`": (e.household_effects, BOTH, False),
    "The direct effect grows with size": (e.effect_grows_with_size, BOTH, False),
    "Villages treat 25% and 75%; randomization test": (e.unequal_villages, BOTH, True),
    "Saturations by village; randomization test": (e.saturations_by_cluster, BOTH, True),
    "One school of 25 is treated": (e.one_school_treated, BOTH, False),
    "Groups of 10 to 120": (e.large_uneven_groups, (40, 168), False),
    **{f"Sound: {name}": (make, BOTH, False) for name, make in e.SOUND.items()},
}


def attempt(experiment, changes, randomize, rng):
    """Whether the test rejects, whether anything warned, and whether more than thin cells did."""
    options = {"formula": experiment.formula, "vcov": "CR2", **experiment.options, **changes}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = spillreg.fit(data=experiment.data, engine="moments", **options)
            test = (
                fit.randomization_test(99, seed=rng, progress=False)
                if randomize
                else fit.test_no_spillover()
            )
        except spillreg.IdentificationError:
            return False, True, True
    thin = ("Thin cells", "The test leaves out")
    return (
        test.pvalue <= 0.05,
        bool(caught),
        any(not str(w.message).startswith(thin) for w in caught),
    )


def row(name, groups, reps):
    make, _, randomize = CASES[name]
    rng, found = np.random.default_rng([list(CASES).index(name), groups]), []
    for _ in range(reps):
        experiment = make(rng, groups)
        rejects, warned, guarded = attempt(experiment, {}, randomize, rng)
        mended = (
            attempt(experiment, experiment.remedy, randomize, rng)[0]
            if experiment.remedy
            else rejects
        )
        found.append((rejects, rejects and not warned, warned, guarded, mended))
    return [name, f"{groups:,}", *np.mean(found, axis=0)]


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 1000
    settings = [(name, groups, reps) for name, case in CASES.items() for groups in case[1]]
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(row, *zip(*settings, strict=True)))
    headers = [
        "Experiment",
        "Groups",
        "Findings",
        "Silent",
        "Warned",
        "Not of thin cells",
        "Remedy",
    ]
    print(tabulate(rows, headers, "github", floatfmt=".3f", disable_numparse=[1]))
