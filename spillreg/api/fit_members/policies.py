"""The effects of roll-outs that a fit implies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.reach import Reach
from spillreg.data.source import Names
from spillreg.inference import compliers, policy

if TYPE_CHECKING:
    pass


class Policies(Fitted):
    """Averages of the fitted effects."""

    def policy(
        self,
        p: float | Mapping[Any, float] | None = None,
        *,
        treated: int | Mapping[Any, int] | None = None,
        size: int | None = None,
        by: Names | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The `direct`, `indirect`, `total` and `overall` effects of a roll-out.

        Each is against treating nobody, and averaged over the rows after any baseline, with the
        caller's weights. `direct` and `total` average over the eligible. With neither `p` nor
        `treated`, the policy is the experiment as it was run: each unit's peers keep their
        treatments, and a treated unit's dose is the mean one.

        Parameters
        ----------
        p
            Treat each eligible unit independently with this probability; with arms, a mapping by
            arm. `policy(1)` treats everyone. Under `saturation`, it is one of the saturations,
            and the effects are against the lowest.
        treated
            Or treat exactly this many units of each group, chosen at random; or a mapping.
        size
            Consider groups of this size alone. By default, average over the sample's units.
        by
            A column, or several, for whose values the effects are given apart. They differ only
            through the exposures and the interactions in the formula.
        level
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A `tidy` row for each effect. One that the policy leaves undefined is NaN.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(seed=0))
        >>> list(result.policy(0.5).index)
        ['direct', 'indirect', 'total', 'overall']
        """
        compliers.refuse(self._estimate, "policy", "its cells mix types of unit")
        return policy.policy(self._estimate, p, treated, size, by, level)

    def reach(self, level: float = 0.95) -> Reach:
        """For `lim` with rings: each ring's slope, and the total spillover out to its edge.

        Parameters
        ----------
        level
            The confidence level.

        Returns
        -------
        Reach
            It prints as a table, and has `tidy` and `plot`.

        Examples
        --------
        >>> import spillreg
        >>> near = spillreg.nearby(6, lat="lat", lon="lon")
        >>> villages = spillreg.datasets.villages()
        >>> result = spillreg.fit("Y ~ lim(D, rings=[3, 6])", villages, network=near)
        >>> list(result.reach().tidy().index)
        ['<=3', '3-6']
        """
        compliers.refuse(self._estimate, "reach", "its slopes weigh units by their compliance")
        found = Reach(self._estimate, level)
        found.tidy()  # A fit without rings is refused here, and not when the result is printed.
        return found
