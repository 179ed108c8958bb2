"""`randomized`, which declares how the treatment was drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.mechanisms import Randomized
from spillreg.assignment.plans import options_by_size
from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.data.source import Names, column_names


def randomized(
    *,
    strata: Names | None = None,
    clusters: Names | None = None,
    p: float | str | Mapping[Any, float | str] | None = None,
    design: Any = None,
    draw: Any = None,
    seed: int = 0,
) -> Randomized:
    """Declare how the treatment was drawn, for `fit(..., assignment=...)`.

    By default, the observed number of each arm was drawn without replacement. Under `saturation`,
    groups were drawn to arms in that way, and then the observed number of units within each.

    Parameters
    ----------
    strata
        The column, or columns, within which it was drawn.
    clusters
        The column, or columns, whose units were drawn together.
    p
        Each unit or cluster was drawn independently, with this chance: a number or a column's
        name, or a mapping of those by arm.
    design
        Each group drew by this `Design`; or by one for each size, as `design.assign` takes them.
    draw
        Any other way: a function from a numpy generator to one assignment of the data's rows, or a
        matrix with a column for each redraw.
    seed
        For the chances that have to be simulated.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> fit = spillreg.fit("Y ~ peers(D)", data, assignment=spillreg.randomized(p=0.6))
    >>> float(fit.exposure_probabilities().iloc[0][0, 0].round(3))
    0.064
    """
    given = {"strata": strata, "clusters": clusters, "p": p, "design": design, "draw": draw}
    named = [name for name, value in given.items() if value is not None]
    if len(named) > 1 and named not in (
        ["strata", "clusters"],
        ["clusters", "p"],
        ["strata", "design"],
    ):
        raise OptionError(
            f"{named[-2]}= and {named[-1]}= do not go together: each of p=, design= and draw= says "
            "the whole of how treatment was drawn. For chances that differ by stratum, give p= a "
            "column."
        )
    for probability in p.values() if isinstance(p, Mapping) else [p]:
        if not (probability is None or isinstance(probability, str)):
            options.fraction(probability, "p", closed=isinstance(p, Mapping))
    if design is not None:
        options_by_size(design, "design")
    if not (draw is None or callable(draw)):
        draw = draw.copy() if isinstance(draw, pd.DataFrame) else np.array(draw)
        if draw.ndim != 2 or min(draw.shape) < 2:
            raise OptionError("`draw` is a function of a generator, or a matrix of many redraws.")
    return Randomized(
        column_names(strata, "strata"),
        column_names(clusters, "clusters"),
        dict(p) if isinstance(p, Mapping) else p,
        design,
        draw,
        options.whole(seed, "seed", 0),
    )
