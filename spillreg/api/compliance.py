"""The results of `Fit.first_stage` and `Fit.compliance`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from spillreg.api.hypotheses import WaldTest


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage:
    """`take_up` is as `Fit.cells`, for the cells of the offer. `strength` is each endogenous
    column's first-stage F, given the others.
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
    """Whether take-up is `one_sided`, a `test` that it ignores the peers' offers, and for pairs
    the shares of the five `types`. The last two are None where they do not apply.
    """

    one_sided: bool
    test: WaldTest | None
    types: pd.Series | None

    def __repr__(self) -> str:
        sided = "one-sided: nobody takes" if self.one_sided else "two-sided: some take"
        blocks = [f"Non-compliance is {sided} the treatment without an offer."]
        blocks += [str(self.test)] if self.test else []
        return "\n\n".join(
            blocks + ([] if self.types is None else [self.types.round(3).to_string()])
        )
