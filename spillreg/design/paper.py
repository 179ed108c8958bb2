"""The paper's own simulations: Tables 1 and 2, and Figure 1."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg import options
from spillreg.design.mechanisms import simple, two_stage
from spillreg.errors import OptionError, listing
from spillreg.progress import bar
from spillreg.report import design_plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
