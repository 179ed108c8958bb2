"""Several designs side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spillreg import options
from spillreg.design.estimands import Effects, estimands, saturated_names
from spillreg.design.plan import Bins, Design
from spillreg.design.power import rejection
from spillreg.errors import OptionError


def rank(
    designs: Mapping[str, Design] | Sequence[Design],
    groups: int,
    effect: float | None = None,
    *,
    sd: float = 1.0,
    icc: float = 0.0,
    alpha: float = 0.05,
    effects: Effects = None,
    pooled: Bins = "S>0",
) -> pd.DataFrame:
    """Designs side by side, best first by their smallest cell probability, as in Theorem 4.

    `worst_se`, and `worst_power` if an `effect` is given, are over `effects`: by default the
    coefficients of `peers(D)`. They are NaN for a design that cannot estimate them all. The other
    arguments are those of `Design.power`.

    Examples
    --------
    >>> from spillreg import design
    >>> design.rank([design.simple(6), design.two_stage(6)], groups=300)["verdict"].to_dict()
    {'two-stage': 'thin', 'simple, p=0.5': 'too thin'}
    """
    listed = list(designs.values() if isinstance(designs, Mapping) else designs)
    if not listed or not all(isinstance(design, Design) for design in listed):
        raise OptionError("rank() takes a list of designs, or a dict of them by title.")
    sd, icc = options.positive(sd, "sd"), options.fraction(icc, "icc", closed=True)
    rows = []
    for design in listed:
        found = design.diagnose(groups)
        wanted = estimands(design.size, effects or saturated_names(design.size), pooled)
        worst = sd * np.sqrt(wanted.variances(design.q, icc).max() / groups)
        row = {
            "share_treated": design.share_treated,
            "smallest_pi": found.smallest_pi,
            "fewest_groups": found.fewest_groups,
            "chance_any_empty": found.chance_any_empty,
            "lemma2": found.lemma2,
            "worst_se": worst,
        }
        if effect is not None:
            row["worst_power"] = rejection(options.number(effect, "effect") / worst, groups, alpha)
        rows.append({**row, "verdict": found.grade})
    titles = list(designs) if isinstance(designs, Mapping) else [design.name for design in listed]
    table = pd.DataFrame(rows, index=titles)
    return table.iloc[np.argsort(-table["smallest_pi"].round(12).to_numpy(), kind="stable")]
