"""What a release promises: its names, arguments and flags, and a sample of its results.

Run with a release installed, `python tests/released.py COMMIT` records them in
reference/released/COMMIT.json.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from worlds.groups import roster

import spillreg
from spillreg import design, fit, randomized
from spillreg.cli import main

RECORDS = Path(__file__).parent / "reference/released"


def surface():
    """Each public name, with its parameters as [name, kind, default] if it is a function."""
    found = {}
    for module in (spillreg, spillreg.design, spillreg.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            members = {"": value}
            if inspect.isclass(value) and not issubclass(value, Exception):
                keys = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
                members |= {f".{k}": getattr(value, k, None) for k in keys if k[0] != "_"}
            for suffix, member in sorted(members.items()):
                listed = inspect.signature(member).parameters if inspect.isfunction(member) else {}
                found[f"{module.__name__}.{name}{suffix}"] = [
                    [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
                    for p in listed.values()
                ]
    return found


def flags():
    found = {}
    for command in ("demo", "fit", "design", "replicate"):
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            main([command, "--help"])
        found[command] = sorted(
            set(re.findall(r"(?:^  |, )(--[a-z-]+)", shown.getvalue(), re.MULTILINE))
        )
    return found


def results():
    """Seeded calls, on simulated data, that no correction should move."""
    data, mixed = spillreg.datasets.households(200, seed=3), roster(5, groups=300)
    data["arm"] = data["household"] % 3 / 2
    full = fit("Y ~ peers(D) + C(school)", data)
    lim = fit("Y ~ lim(D) + C(school)", data)
    calls = {
        "saturated": full.tidy(),
        "cells": full.cells(),
        "policy": full.policy(0.4),
        "policy of a count": full.policy(treated=1),
        "decomposition": spillreg.decompose(lim, full).weights,
        "linearity": full.test_linearity().pvalue,
        "diagnosis": full.diagnose().lemma2,
        "bootstrap": full.bootstrap(199, seed=1).tidy(),
        "restricted bootstrap": full.bootstrap(199, impose_null=True, seed=1).conf_int(0.9, True),
        "bootstrap by unit": lim.bootstrap(199, "unit", seed=2).tidy(),
        "separate sizes": fit("Y ~ peers(D)", mixed, sizes="separate").tidy(),
        "model matrix": spillreg.model_matrix("Y ~ pooled(S>0) + poly(age, 2)", mixed).rhs.sum(),
        "assignment": design.assign(design.two_stage, mixed, seed=4, unit="age")[:60],
        "balanced assignment": design.simple(3).assign(data, seed=4, strata="school")[:60],
        "power": design.two_stage(4).power(200, 0.3, icc=0.1),
        "optimal": design.optimal(4, "spill[D=0,S=3]").q.round(4),
        "simulation": design.simple(3).simulate(100, 60, 99, seed=5),
    }
    for vcov in ("CR1", "CR2", "HC1", "HC2", "iid"):
        formula = "Y ~ pooled(S>0) * male + log(age) + I(x > 0) + peer_mean(x) | school + grade"
        calls[vcov] = fit(formula, mixed, vcov=vcov, weights="w", subset="age > 7").tidy()
    for term in (
        'peers(D, rule="share")',
        'peers(D, rule="ordered", distance=age, k=1)',
        "peers(D, rule=max)",
        "lim(D, interact=True)",
        "pooled(S>0)",
        "saturation(D, arm)",
    ):
        result = fit(f"Y ~ {term}", data)
        test = result.randomization_test(199, "school", seed=6)
        calls[term], calls[f"test of {term}"] = result.tidy(), [test.stat, test.pvalue]
    by_sex = 'Y ~ peers(D, rule="stratified", by=male, additive=True)'
    calls["kinds, as released"] = fit(by_sex, data, sizes="ignore").tidy()
    calls |= declared_results(data, mixed) | network_results() | other_results(data)
    return {
        name: {
            "names": [str(key) for key in value.index] if hasattr(value, "iloc") else [],
            "values": np.ravel(value).astype(float).tolist(),
        }
        for name, value in calls.items()
    }


def declared_results(data, mixed):
    rng = np.random.default_rng(7)
    plan = design.partial_population(3, [0, 1 / 3, 2 / 3])
    planned = data.assign(**plan.assign(data, seed=1, arms=True))
    mixed = mixed.assign(p=0.3 + 0.4 * mixed["male"])
    mixed["D"] = (rng.random(len(mixed)) < mixed["p"]).astype(int)
    long = pd.concat([data.assign(wave=0, Y=data["age"]), data.assign(wave=1)])
    long["child"] = long.index
    panel = {"unit": "child", "time": "wave"}
    fits = {
        "strata": ("peers(D) | school", data, randomized(strata="male"), {}),
        "coin flips": ("pooled(S>0) * male", mixed, randomized(p="p"), {"weights": "w"}),
        "sizes": ("peers(D)", mixed, randomized(p="p"), {"sizes": "separate"}),
        "lim": ("lim(D)", mixed, randomized(p="p"), {}),
        "lim by own": ("lim(D, interact=True) * x", mixed, randomized(p="p"), {}),
        "lim in large strata": ("lim(D)", mixed, randomized(strata="male"), {}),
        "design": ("peers(D)", planned, randomized(design=plan), {}),
        "saturation": ("saturation(D, arm)", planned, randomized(), {}),
        "planned saturation": ("saturation(D, arm)", planned, randomized(design=plan), {}),
        "redraws": ("pooled(S>0)", data, randomized(draw=rng.random((600, 400)) < 0.6), {}),
        "panel": ("pooled(S>0):wave | child + wave", long, randomized(strata="male"), panel),
    }
    calls = {}
    for name, (right, frame, declared, options) in fits.items():
        result = fit(f"Y ~ {right}", frame, assignment=declared, **options)
        test = result.randomization_test(99, seed=8)
        calls[f"declared {name}"] = result.tidy()
        calls[f"test of declared {name}"] = [test.stat, test.pvalue]
    return calls


def network_results():
    students, friends = spillreg.datasets.friendships(20, seed=1)
    named = {"unit": "id", "network": spillreg.network(friends, direction="out")}
    drawn = fit("Y ~ pooled(S>0)", students, assignment=randomized(strata="classroom"), **named)
    villages = spillreg.datasets.villages(300, seed=1)
    near = spillreg.nearby(6, lat="lat", lon="lon")
    rings = 'Y ~ lim(D, denominator="none", rings=[3, 6])'
    calls = {
        "declared network": drawn.tidy(),
        "bandwidths": drawn.bandwidths([1, 3]),
        "test on a network": drawn.randomization_test(99, seed=1).stat,
        "joint test on a network": drawn.test_no_spillover().pvalue,
        "policy on a network": fit("Y ~ peers(D)", students, **named).policy(0),
        "rings": fit(rings, villages, network=near, kernel="bartlett").tidy(),
    }
    for vcov in ("HAC", "HAC0", "HAC+"):
        calls[vcov] = fit("Y ~ lim(D) + peer_mean(id)", students, vcov=vcov, **named).tidy()
    return calls


def other_results(data):
    data = data.assign(took=data["D"] * (data["age"] > 11))
    data["got"] = np.where(data["D"], np.where(data["male"], "cash", "food"), "none")
    offered = fit("Y ~ peers(took, instrument=D)", data)
    arms = fit('Y ~ peers(got, control="none", additive=True)', data)
    family = spillreg.fit_each("Y + age ~ pooled(S>0)", data)
    table = spillreg.balance("age + male ~ peers(D)", data, draws=99)
    return {
        "instrument": offered.tidy(),
        "compliers": offered.complier_effects().drop(columns="ar_set"),
        "arms": arms.tidy(),
        "policy of arms": arms.policy({"cash": 0.2, "food": 0.3}),
        "multiway": fit("Y ~ lim(D)", data, cluster="household + school").tidy(),
        "Romano-Wolf": family.adjusted_pvalues(draws=199, seed=1),
        "balance": table.tidy(),
        "balance tests": [*table.pvalues, table.joint.pvalue],
        "power of saturations": design.partial_population([9, 30] * 40, [0, 0.5]).power(80, 0.3),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"surface": surface(), "flags": flags(), "results": results()}
    lines = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for title, part in parts.items()
    )
    (RECORDS / f"{sys.argv[1]}.json").write_text("{\n" + "\n},\n".join(lines) + "\n}\n}\n")
