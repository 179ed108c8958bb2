"""The effect of an own treatment and an exposure, against the reference: what a figure draws."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.cells import Cell
from spillreg.formula.columns import Effect
from spillreg.inference.effects.averages import AveragedUnits, Averages, indicators_of


class CellEffects:
    """Contrasts of the coefficients, averaged over any interactions, and over the rows `among`.

    As in a policy, an effect on the treated is an average over those who could be treated.
    """

    def __init__(self, estimate: Estimate, among: BoolArray | None = None) -> None:
        sample, columns = estimate.sample, estimate.sample.regressors.columns
        self._untreated = self._treated = Averages(estimate, among)
        #: The own treatments that the regression's rows have.
        self.arms = sorted({cell.own for cell in sample.terms[0].parts[0].observed})
        if sample.terms[0].treatment.doses is not None and 1 in self.arms:
            self.arms = [0, 1]  # Everyone may have some dose, and the line says what none would do.
        if sample.assignment and (eligible := sample.assignment.eligible) is not None:
            rows = take(eligible, sample.rows) & (True if among is None else among)
            if AveragedUnits.of(estimate, warn_of_time=False).weights[rows].any():
                self._treated = Averages(estimate, rows)
            else:
                self.arms = [0]
        # Hidden controls are centered so that the coefficients are the average effects already.
        is_interacted = any(c.moderator if c.effect else c.under for c in columns if not c.hidden)
        is_direct = among is None and not is_interacted
        self._kept = np.array([not (is_direct and c.hidden and not c.as_effect) for c in columns])

    def row(self, own: int, value: Callable[[Effect], float]) -> FloatArray:
        """The effect of an own treatment, given each other effect column's value."""
        averages = self._treated if own else self._untreated
        return np.asarray((averages.row(own, value) - averages.nobody_treated()) * self._kept)

    def cell(self, cell: Cell) -> FloatArray:
        return self.row(cell.own, indicators_of(cell))

    def baseline_mean(self) -> FloatArray:
        """The mean prediction if every unit were in the reference."""
        return self._untreated.nobody_treated()
