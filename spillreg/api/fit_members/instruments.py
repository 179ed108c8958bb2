"""What only a fit with `instrument=` has."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import pandas as pd

from spillreg.api.compliance import Compliance, FirstStage
from spillreg.api.fit_members.base import Fitted
from spillreg.api.hypotheses import WaldTest
from spillreg.estimation.cell_table import cell_table
from spillreg.estimation.estimate import estimate
from spillreg.formula.parser import on_instrument
from spillreg.inference import compliers

if TYPE_CHECKING:
    pass


class Instruments(Fitted):
    """The intention to treat, the first stage and the effects on compliers."""

    def intention_to_treat(self) -> Self:
        """For a fit with `instrument=`: the fit of the outcome on the same terms of the offer."""
        reduced = compliers.instrumented(self._estimate, "intention_to_treat").reduced
        outcome = replace(self._estimate.outcome, formula=on_instrument(self._estimate.formula))
        return replace(self, _estimate=estimate(reduced, outcome, self._estimate.engine))

    def first_stage(self) -> FirstStage:
        """Take-up by cell of the offer, and how strong the instruments are for each column."""
        regression = compliers.instrumented(self._estimate, "first_stage")
        first = compliers.on_offer(
            self._estimate, "first_stage", compliers.take_up(regression.sample)
        )
        return FirstStage(cell_table(first, first.sample.groups), regression.strength.copy())

    def compliance(self) -> Compliance:
        """Whether take-up is one-sided and ignores the peers' offers; for pairs, its five types."""
        sample = compliers.instrumented(self._estimate, "compliance").sample
        test = compliers.take_up_test(self._estimate)
        return Compliance(
            compliers.is_one_sided(sample),
            WaldTest(*test) if test else None,
            compliers.types(sample),
        )

    def complier_effects(self, level: float = 0.95) -> pd.DataFrame:
        """A `tidy` row for each effect on compliers: the offer's effect over its effect on take-up.

        Each has its `first_stage_f`, and its Anderson-Rubin set `ar_set`, which holds however weak
        the first stage is. That is a tuple of intervals: one, which may be the whole line, or two
        rays. `ar_lower` and `ar_upper` are its ends.
        """
        return compliers.complier_effects(self._estimate, level)
