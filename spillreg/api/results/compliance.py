"""The results of `Fit.first_stage` and `Fit.compliance`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from spillreg.api.results.hypotheses import WaldTest


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage:
    """The first stage of an instrumental-variables fit, from `Fit.first_stage`.

    Attributes
    ----------
    take_up : pandas.DataFrame
        A row for each cell of the offer, with the columns of `Fit.cells`. Its `mean` is the take-up
        rate, or the mean dose.
    strength : pandas.Series
        The first-stage F statistic of each endogenous column, conditional on the others (Sanderson
        and Windmeijer), under the fit's covariance. A value under 10 counts as a weak instrument.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
    >>> data["took"] = data["offer"] * (data["age"] > 12)
    >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
    >>> list(result.first_stage().strength.index)
    ['took', 'spill[took=0,S=1]', 'spill[took=1,S=1]']
    """

    take_up: pd.DataFrame
    strength: pd.Series

    def __repr__(self) -> str:
        return (
            f"Take-up by cell of the offer\n{self.take_up.round(3).to_string()}\n\n"
            f"First-stage F, given the other columns\n{self.strength.round(1).to_string()}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Compliance:
    """The pattern of non-compliance, from `Fit.compliance`.

    Attributes
    ----------
    one_sided : bool
        Whether nobody took the treatment without an offer.
    test : WaldTest or None
        The test that a unit's take-up does not depend on its peers' offers. It is None if there is
        nothing to test, as under full compliance.
    types : pandas.Series or None
        For groups of two, the estimated shares of the five compliance types. Always-takers take the
        treatment whatever the offers, social compliers if either of the pair has an offer,
        compliers if they have one themselves, group compliers only if both have one, and
        never-takers never. It is None for other groups, networks, doses, and several arms or terms.

    References
    ----------
    Vazquez-Bare (2023), "Causal Spillover Effects Using Instrumental Variables", Journal of the
    American Statistical Association.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
    >>> data["took"] = data["offer"] * (data["age"] > 12)
    >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
    >>> list(result.compliance().types.index)
    ['always-takers', 'social compliers', 'compliers', 'group compliers', 'never-takers']
    """

    one_sided: bool
    test: WaldTest | None
    types: pd.Series | None

    def __repr__(self) -> str:
        sided = "one-sided: nobody takes" if self.one_sided else "two-sided: some take"
        blocks = [f"Non-compliance is {sided} the treatment without an offer."]
        blocks += [str(self.test)] if self.test else []
        if self.types is not None:
            blocks.append(self.types.round(3).to_string())
            blocks.append(
                "The shares assume that no offer lowers take-up, and that a unit who takes up with "
                "only a peer's\noffer would also do so with only their own."
            )
        return "\n\n".join(blocks)
