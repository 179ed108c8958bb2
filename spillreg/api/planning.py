"""Several designs side by side: a ranking, and the paper's Tables 1 and 2 with its Figure 1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.api.designs import Bins, Design
from spillreg.api.mechanisms import simple, two_stage
from spillreg.core import options
from spillreg.core.errors import OptionError, listing
from spillreg.core.progress import bar
from spillreg.design.estimands import Effects, estimands, saturated_names
from spillreg.design.power import rejection
from spillreg.report import design_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


def paper_simulations(
    reps: int = 5000, draws: int = 1000, seed: options.Seed = None, *, progress: bool = True
) -> pd.DataFrame:
    """Run the 24 simulations of the paper's Tables 1 and 2.

    Returns a row for each `design`, number of `groups` and number of `peers`, with the measures of
    `Design.simulate`.
    """
    rng = np.random.default_rng(options.entropy(seed))
    makers = {"simple": simple, "two_stage": two_stage}
    settings = list(product((300, 600), makers, range(2, 8)))
    rows = {}
    with bar(len(settings), "Simulations", progress) as shown:
        for groups, name, peers in settings:
            design = makers[name](peers + 1)
            rows[name, groups, peers] = design.simulate(groups, reps, draws, rng, progress=False)
            shown.update()
    return pd.DataFrame(rows).T.rename_axis(["design", "groups", "peers"])


def plot_coverage(table: pd.DataFrame, groups: int = 300, *, ax: Axes | None = None) -> Axes:
    """A panel of the paper's Figure 1, from the result of `paper_simulations`."""
    rows = table.reset_index()
    if groups not in set(rows["groups"]):
        raise OptionError(f"`groups` must be one of {listing(rows['groups'].unique())}.")
    return design_plots.coverage(rows[rows["groups"] == groups], f"{groups:,} groups", ax)
