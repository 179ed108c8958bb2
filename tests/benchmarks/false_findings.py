"""How often a spillover is reported in simulated experiments that have none.

    python tests/benchmarks/false_findings.py [cases | random | sound] [replications] [first seed]

A finding is a 5% test of no spillovers that rejects.

`cases` are the named experiments, with CR2 errors. A refusal counts as a warning.
`random` are the designs of tests/worlds/designs.py, undeclared and with meaningless names.
`sound` are experiments with real spillovers, on which a check's warning is a false alarm.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from tabulate import tabulate

import spillreg

sys.path.insert(0, str(Path(__file__).parent.parent))
from advice import follow_the_warnings
from support import caught
from worlds import experiments as e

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


def row(name, groups, reps, first):
    make, _, randomize = CASES[name]
    rng, found = np.random.default_rng([list(CASES).index(name), groups, first]), []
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


def cases(reps, first):
    settings = [(name, groups, reps, first) for name, case in CASES.items() for groups in case[1]]
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(row, *zip(*settings, strict=True)))
    headers = ["Experiment", "Groups", "Findings", "Silent", "Warned", "Not of thin cells"]
    print(tabulate(rows, [*headers, "Remedy"], "github", floatfmt=".3f", disable_numparse=[1]))


def random(reps, first):
    results = list(filter(None, map(follow_the_warnings, range(first, first + reps))))
    seen = [result for result in results if result.recognizable]
    sets = {way: [r for r in seen if r.way == way] for way in sorted({r.way for r in seen})}
    sets["all that can be recognized"] = seen
    sets["strata of single units, unused"] = [r for r in results if not r.recognizable]
    rows = [
        [
            name,
            len(some),
            sum(r.found for r in some),
            sum(r.found and not r.warned for r in some),
            sum(r.followed is not None for r in some),
            sum(bool(r.followed) for r in some),
            sum(r.declared for r in some),
            sum(bool(r.refusal) for r in some),
        ]
        for name, some in sets.items()
    ]
    headers = ["Assignment", "Designs", "Findings", "Silent", "Proposals run", "Findings after"]
    print(tabulate(rows, [*headers, "Truly declared", "Proposals refused"], "github"))
    print(*(result.refusal for result in results if result.refusal), sep="\n")


def sound(reps, first):
    alarms = 0
    for seed in range(first, first + reps):
        case = e.sound_with_spillovers(np.random.default_rng(seed))
        call = {"formula": case.formula, "data": case.data, "engine": "moments", **case.options}
        if messages := caught(spillreg.fit, **call)[1]:
            alarms += 1
            print(f"{seed}: {case.formula}: {messages[0]}")
    print(f"{alarms} of {reps} sound experiments got a warning.")


if __name__ == "__main__":
    section, *numbers = sys.argv[1:] or ["cases"]
    replications, start = [*map(int, numbers), *(1000, 0)[len(numbers) :]]
    {"cases": cases, "random": random, "sound": sound}[section](replications, start)
