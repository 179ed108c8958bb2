"""How often `balance` rejects on random designs, with categorical variables and plain treatments.

The variables are fixed before the draw, and depend on all that shapes exposure. Run it as
`python tests/benchmarks/balance_levels.py [DESIGNS] [DRAWS OF EACH]`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent))

from worlds.exposures import any_design
from worlds.frames import baseline_variables

import spillreg

LEFT = "region + C(job) + rare + score"


def rejections(designs, reps):
    found = []
    for seed in range(designs):
        design, rng = any_design(seed, scale=0.5), np.random.default_rng(seed)
        if design.panel != "none" or "groups" in design.declaration:
            continue
        rights = {"the fit's term": design.right}
        if "subset" not in design.options and design.way != "redraws":
            rights["a plain treatment"] = "D"
        for _ in range(reps):
            data = design.draw(rng).assign(**baseline_variables(design, rng))
            for kind, right in rights.items():
                options = design.options | {"draws": 99, "seed": rng, "engine": "moments"}
                try:
                    table = spillreg.balance(f"{LEFT} ~ {right}", data, progress=False, **options)
                except spillreg.SpillregError as error:
                    print(f"Refused: {design!r}, {kind}: {error}", file=sys.stderr)
                    continue
                joint = table.joint.pvalue if table.joint else np.nan
                found.append({"seed": seed, "kind": kind, "way": design.way, **table.pvalues})
                found[-1]["joint"] = joint
    table = pd.DataFrame(found).set_index(["kind", "way", "seed"])
    return (table <= 0.05).where(table.notna()).astype(float)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    designs = int(sys.argv[1]) if sys.argv[1:] else 660
    reps = int(sys.argv[2]) if sys.argv[2:] else 1
    rejected = rejections(designs, reps)
    for keys in (["kind"], ["kind", "way"]):
        by = rejected.groupby(keys)
        print(by.mean().assign(tables=by.size()).round(3).to_markdown(), end="\n\n")
