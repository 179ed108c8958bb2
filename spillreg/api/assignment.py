"""`randomized`, which declares how the treatment is drawn, and the declaration that draws it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spillreg.api.caller import explains_keywords
from spillreg.assignment.declaration import Randomized
from spillreg.assignment.draw.cautions import checked_draw
from spillreg.assignment.group_plan import options_by_size
from spillreg.core import options
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.core.spelling import option
from spillreg.data.frames import to_source
from spillreg.data.source import Names, column_names
from spillreg.exposure.roster import Layout

#: The arguments that may stand beside each of those that say the whole of how units were drawn.
_COMPANIONS = {
    "p": ("clusters", "eligible"),
    "design": ("strata",),
    "groups": ("strata",),
    "draw": ("clusters", "eligible"),
}


class Declaration(Randomized):
    """How a treatment is randomized, from `randomized`.

    One declaration serves the whole experiment: `assign` draws the treatment, and
    `fit(..., assignment=...)` analyses it. It holds no data, and printing it says it in words.

    Attributes
    ----------
    strata : tuple of str
        The columns within which it is drawn, if any.
    clusters : tuple of str
        The columns whose units are drawn together, if any.
    saturations : str or None
        In two stages, the column of the saturations.
    eligible : str or None
        The column that marks the units in the draw.
    groups : bool
        Whether units were assigned to their groups.
    share : float, str, dict or None
        The share that is drawn without replacement.
    p : float, str, dict or None
        The probability of independent draws.
    design : Design, list, dict, callable or None
        The design by which each group draws.
    draw : callable, array, DataFrame or None
        The caller's own draws.
    seed : int
        The seed of the probabilities that have to be simulated. `assign` takes its own.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.randomized(clusters="village", strata="district", share=0.5)
    completely at random, with share 0.5, by whole village, within district
    """

    def assign(
        self, roster: Any, *, seed: int, group: Names | None = None, unit: Names | None = None
    ) -> pd.Series:
        """Draw the treatment for a roster.

        The declaration has to say how many are treated, by `share`, `p`, `design` or `draw`. With
        `saturations`, this draws the second stage: each cluster treats the share in that column,
        or in `share`. The column is itself a draw by clusters, whose arms are the saturations.

        Parameters
        ----------
        roster : DataFrame or path
            A row for each unit, in any form that `fit` takes. It is not changed.
        seed : int
            The same seed and roster give the same draw, also in later releases. A warning says
            if another reading of the ids, such as 1 for "01", would change it. For a second
            treatment that is independent of the first, use another seed.
        group : str or list of str, optional
            The groups, if `design` or `saturations` needs them, or if the ids restart in each.
        unit : str or list of str, optional
            The unit's id. With it, the draw does not depend on the order of the rows. A draw of
            whole clusters never does, and one by `draw` is whatever that gives.

        Returns
        -------
        Series
            The treatment `D` on the roster's index: 0 or 1, or the keys of a mapping by arm. The
            ineligible, and whoever the arms leave over, get 0 if the keys are numbers and
            otherwise "control".

        Examples
        --------
        >>> import pandas as pd
        >>> import spillreg
        >>> roster = pd.DataFrame({"id": range(24), "village": list("abcdef") * 4})
        >>> plan = spillreg.randomized(strata="village", share={"cash": 0.25, "loan": 0.25})
        >>> plan.assign(roster, seed=7, unit="id").value_counts().sort_index().to_dict()
        {'cash': 6, 'control': 12, 'loan': 6}

        In two stages, the villages draw their saturations first.

        >>> first = spillreg.randomized(clusters="village", share={0: 0.5, 0.75: 0.5})
        >>> roster["level"] = first.assign(roster, seed=7)
        >>> plan = spillreg.randomized(clusters="village", saturations="level", share="level")
        >>> int(plan.assign(roster, seed=7, unit="id").sum())
        9
        """
        seed, source = options.whole(seed, "seed", 0), to_source(roster)
        layout = Layout(column_names(group, "group"), column_names(unit, "unit"))
        if not layout.group and (
            self.design is not None or (self.saturations and not self.clusters)
        ):
            layout = Layout(source.default_group(), layout.unit)
        if layout.unit:
            ids = source.ids(layout.group + layout.unit).codes
            if repeats := int(np.count_nonzero(np.bincount(ids[ids >= 0]) > 1)):
                raise DataError(
                    f"`{', '.join(layout.unit)}` repeats for {plural(repeats, 'unit')}. Keep one "
                    f"row for each unit; if the ids restart in each group, pass {option('group')} "
                    "too."
                )
        return checked_draw(self, source, layout, seed)


@explains_keywords
def randomized(
    *,
    strata: Names | None = None,
    clusters: Names | None = None,
    saturations: str | None = None,
    eligible: str | None = None,
    groups: bool = False,
    share: float | str | Mapping[Any, float | str] | None = None,
    p: float | str | Mapping[Any, float | str] | None = None,
    design: Any = None,
    draw: Any = None,
    seed: int = 0,
) -> Declaration:
    """Declare how the treatment was drawn, for `fit(..., assignment=...)`.

    By default, the observed number of each arm was drawn without replacement. The fit's weights,
    controls, standard errors and tests all follow from the declaration.

    Parameters
    ----------
    strata : str or list of str, optional
        The column, or columns, within which it was drawn.
    clusters : str or list of str, optional
        The column, or columns, whose units were drawn together. The errors follow them.
    saturations : str, optional
        Two stages: the groups, or `clusters`, were assigned to this column's values, and then
        units within them. A `saturation` term implies it.
    eligible : str, optional
        A true-or-false column of the units that were in the draw.
    groups : bool, default False
        The units were assigned to their groups, within any `strata`. The term's "treatment" is
        then a fixed attribute of the peers, and its own coefficient is no causal effect.
    share : float, str or dict, optional
        This share of each stratum's units or clusters was drawn without replacement: a number, the
        name of a column that is constant within strata, or a mapping of those by arm. Where that
        is no whole number, each stratum rounded it at random, so that every unit had exactly this
        probability. Beside `saturations`, it is the share of each cluster's units. With it, a
        declaration can `assign` the treatment.
    p : float, str or dict, optional
        Each unit or cluster was drawn independently, with this probability: a number or a column's
        name, or a mapping of those by arm.
    design : Design, list, dict or callable, optional
        Each group's treatments were drawn by this `Design`. For groups of several sizes, give one
        for each size, as for `design.assign`.
    draw : callable, array or DataFrame, optional
        Any other way: a function from a numpy generator to one assignment of the data's rows, or a
        matrix with a column for each redraw.
    seed : int, default 0
        For the probabilities that have to be simulated.

    Returns
    -------
    Declaration
        It can be used with any data that have its columns.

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
        "share": share,
        "p": p,
        "design": design,
        "draw": draw,
    }
    _require_compatible([name for name, value in given.items() if value is not None])
    _require_fractions(p, "p")
    _require_fractions(share, "share")
    if design is not None:
        options_by_size(design, "design")
    if not (draw is None or callable(draw)):
        draw = draw.copy() if isinstance(draw, pd.DataFrame) else np.array(draw)
        if draw.ndim != 2 or min(draw.shape) < 2:
            raise OptionError("`draw` is a function of a generator, or a matrix of many redraws.")
    return Declaration(
        column_names(strata, "strata"),
        column_names(clusters, "clusters"),
        dict(p) if isinstance(p, Mapping) else p,
        design,
        draw,
        options.whole(seed, "seed", 0),
        _one_column(saturations, "saturations"),
        _one_column(eligible, "eligible"),
        bool(groups),
        dict(share) if isinstance(share, Mapping) else share,
    )


def _require_compatible(named: list[str]) -> None:
    for name in (name for name in named if name in _COMPANIONS):
        for other in (other for other in named if other not in (name, *_COMPANIONS[name])):
            raise OptionError(
                f"{option(other)} and {option(name)} do not go together: {option(name)} says the "
                "whole of how the draw was made." + _instead(name, other)
            )


def _instead(name: str, other: str) -> str:
    """What to do about two arguments that do not go together."""
    hints = {
        "share": f" Use {option('share')} for fixed numbers, or {option('p')} for coin flips.",
        "strata": f" For probabilities that differ by stratum, give {option('p')} a column.",
        "saturations": f" {option('saturations')} alone also covers coin flips within clusters.",
    }
    return hints[other] if name == "p" and other in hints else " Leave one out."


def _require_fractions(given: Any, option: str) -> None:
    by_arm = isinstance(given, Mapping)
    if by_arm and not given:
        raise OptionError(f'`{option}` names no arm. Write it as in {option}={{"cash": 0.5}}.')
    for value in given.values() if by_arm else [given]:
        if not (given is None or isinstance(value, str)):
            options.fraction(value, option, closed=by_arm)


def _one_column(name: Any, option: str) -> str | None:
    if not isinstance(name, str | None):
        raise OptionError(f'`{option}` takes the name of one column, as in {option}="name".')
    return name
