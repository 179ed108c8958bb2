"""`randomized`, which declares how the treatment was drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.plans import options_by_size
from spillreg.core import options
from spillreg.core.errors import OptionError
from spillreg.data.source import Names, column_names

#: The arguments that may stand beside each of those that say the whole of how units were drawn.
_COMPANIONS = {
    "p": ("clusters", "eligible"),
    "design": ("strata",),
    "groups": ("strata",),
    "draw": ("clusters", "eligible"),
}


def randomized(
    *,
    strata: Names | None = None,
    clusters: Names | None = None,
    saturations: str | None = None,
    eligible: str | None = None,
    groups: bool = False,
    p: float | str | Mapping[Any, float | str] | None = None,
    design: Any = None,
    draw: Any = None,
    seed: int = 0,
) -> Randomized:
    """Declare how the treatment was drawn, for `fit(..., assignment=...)`.

    By default, the observed number of each arm was drawn without replacement. The fit's weights,
    controls, standard errors and tests all follow from the declaration.

    Parameters
    ----------
    strata
        The column, or columns, within which it was drawn.
    clusters
        The column, or columns, whose units were drawn together. The errors follow them.
    saturations
        Two stages: the groups, or `clusters`, were assigned to this column's values, and then
        units within them. A `saturation` term implies it.
    eligible
        A true-or-false column of the units that were in the draw.
    groups
        The units were assigned to their groups, within any `strata`. The term's "treatment" is
        then a fixed attribute of the peers, and its own coefficient is no causal effect.
    p
        Each unit or cluster was drawn independently, with this probability: a number or a column's
        name, or a mapping of those by arm.
    design
        Each group drew by this `Design`; or by one for each size, as `design.assign` takes them.
    draw
        Any other way: a function from a numpy generator to one assignment of the data's rows, or a
        matrix with a column for each redraw.
    seed
        For the probabilities that have to be simulated.

    Returns
    -------
    A declaration, which can be used with any data that have its columns.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> fit = spillreg.fit("Y ~ peers(D)", data, assignment=spillreg.randomized(p=0.6))
    >>> float(fit.exposure_probabilities().iloc[0][0, 0].round(3))
    0.064
    """
    given = {
        "strata": strata,
        "clusters": clusters,
        "saturations": saturations,
        "eligible": eligible,
        "groups": options.flag(groups, "groups") or None,
        "p": p,
        "design": design,
        "draw": draw,
    }
    _require_compatible([name for name, value in given.items() if value is not None])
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
        _one_column(saturations, "saturations"),
        _one_column(eligible, "eligible"),
        bool(groups),
    )


def _require_compatible(named: list[str]) -> None:
    for name in (name for name in named if name in _COMPANIONS):
        for other in (other for other in named if other not in (name, *_COMPANIONS[name])):
            hint = {
                ("p", "strata"): " For probabilities that differ by stratum, give p= a column.",
                ("p", "saturations"): " saturations= alone also covers coin flips within clusters.",
            }
            raise OptionError(
                f"{other}= and {name}= do not go together: {name}= says the whole of how "
                "the draw was made." + hint.get((name, other), " Leave one out.")
            )


def _one_column(name: Any, option: str) -> str | None:
    if not isinstance(name, str | None):
        raise OptionError(f'`{option}` takes the name of one column, as in {option}="name".')
    return name
