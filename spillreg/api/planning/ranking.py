"""Several designs side by side: a ranking, and the paper's Tables 1 and 2 with its Figure 1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spillreg.api.planning.design import Bins, Design
from spillreg.api.planning.makers import simple, two_stage
from spillreg.core import options
from spillreg.core.errors import OptionError, listing
from spillreg.core.progress import bar
from spillreg.design.planned_effects import Effects, estimands, saturated_names
from spillreg.design.power import rejection
from spillreg.report.figures import planning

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
    """Compare designs side by side, by their cell counts, precision and power.

    The designs are sorted by their smallest cell probability, largest first, since the rates in the
    paper's Theorem 4 depend on it.

    Parameters
    ----------
    designs : list of Design or dict
        The designs, or a dict of them by the title that each is to have.
    groups : int
        The number of groups in the experiment, at least 2.
    effect : float, optional
        The true size of an effect, in the units of `sd`. If it is given, power is reported.
    sd : float, default 1.0
        The outcome's standard deviation within a cell. With the default, effects are in standard
        deviations.
    icc : float, default 0.0
        The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to 1.
    alpha : float, default 0.05
        The significance level of the two-sided t test.
    effects : str or list of str, optional
        The effects over which the worst standard error and power are taken, named as in `Design`.
        By default, they are the coefficients of `peers(D)`. Those of `saturation(D, arm)` cannot be
        ranked here.
    pooled : str or list of str, default "S>0"
        The bins of the pooled effects, as in a formula's `pooled` term.

    Returns
    -------
    pandas.DataFrame
        A row for each design. It has the design's `share_treated`; its diagnosis's `smallest_pi`,
        `fewest_groups`, `chance_any_empty` and `lemma2`; `worst_se` and, with `effect`,
        `worst_power`; and the diagnosis's grade as `verdict`. The worst values are NaN for a design
        that cannot estimate all the effects.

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
    """Run the 24 Monte Carlo simulations of the paper's Tables 1 and 2.

    They cross the `simple` and `two_stage` designs with 300 and 600 groups and with 2 to 7 peers.

    Parameters
    ----------
    reps : int, default 5000
        The number of experiments in each simulation.
    draws : int, default 1000
        The number of bootstrap draws in each experiment, at least 19.
    seed : int or numpy.random.Generator, optional
        The seed of the simulations. By default, each call gives other draws.
    progress : bool, default True
        Show a progress bar on long runs.

    Returns
    -------
    pandas.DataFrame
        A row for each `design`, number of `groups` and number of `peers`. The columns are the
        measures of `Design.simulate`.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.paper_simulations(reps=10, draws=19, seed=0).shape
    (24, 10)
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
    """Draw a panel of the paper's Figure 1: the intervals' coverage against the number of peers.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `paper_simulations`.
    groups : {300, 600}, default 300
        The number of groups whose simulations are drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spillreg
    >>> table = spillreg.design.paper_simulations(reps=10, draws=19, seed=0)
    >>> ax = spillreg.design.plot_coverage(table, groups=600)
    """
    rows = table.reset_index()
    if groups not in set(rows["groups"]):
        raise OptionError(f"`groups` must be one of {listing(rows['groups'].unique())}.")
    return planning.coverage(rows[rows["groups"] == groups], f"{groups:,} groups", ax)
