"""A formula's right side on a roster, ready for any outcome: the steps that all fits share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.core.codes import FloatArray, take
from spillreg.data.variable import finite
from spillreg.estimation.call import FitCall
from spillreg.estimation.estimate import Estimate, Outcome, estimate
from spillreg.estimation.instruments import prepare
from spillreg.estimation.options import Options
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.sampler import Sampler, Selected
from spillreg.formula.compatibility import check_exposures
from spillreg.formula.internals import Factor
from spillreg.formula.parser import Parsed
from spillreg.formula.terms.index import Index
from spillreg.formula.workspace import Workspace


@dataclass(frozen=True, eq=False)
class LeftSide:
    """One outcome on the whole roster, with NaN where it is missing."""

    factor: Factor
    values: FloatArray
    #: The formula that has this outcome alone.
    formula: str
    #: In a balance table, the level of a categorical variable that the values indicate.
    level: str | None = None
    indices: tuple[Index, ...] = ()

    @classmethod
    def of(cls, factor: Factor, parsed: Parsed, workspace: Workspace) -> LeftSide:
        values = workspace.outcome(factor)
        return cls(factor, values, parsed.text_for(factor), indices=workspace.indices_in(factor))

    @property
    def name(self) -> str:
        return self.factor.expr if self.level is None else f"{self.factor.expr}[{self.level}]"

    def on(self, sample: Sample) -> Outcome:
        used = finite(self.name, take(self.values, sample.rows))
        category = None if self.level is None else (self.factor.expr, self.level)
        return Outcome(self.name, used, self.formula, category, self.indices)


class Inspector:
    """Is shown each stage of a fit as the model reaches it.

    This one looks at nothing. `spillreg.checks` has the one that warns.
    """

    #: False if nobody will read the estimates' degrees of freedom, which are then left for later.
    needs_df = True

    def roster(self, parsed: Parsed, workspace: Workspace, options: Options) -> None:
        """The formula has been evaluated on every row."""

    def sample(self, selected: Selected) -> None:
        """The rows of a regression have been chosen."""

    def regression(self, regression: Regression) -> None:
        """A regression is ready, and has seen no outcome."""


class Model:
    """Exposures are computed once, and outcomes that lack the same rows share one regression."""

    def __init__(
        self,
        call: FitCall,
        parsed: Parsed,
        workspace: Workspace,
        outcomes: Sequence[LeftSide],
        inspector: Inspector | None = None,
    ) -> None:
        self.call, self.workspace, self.outcomes = call, workspace, outcomes
        self._inspector = inspector or Inspector()
        if workspace.treatments:
            workspace.treatments.require_variation()
        check_exposures(workspace, call.options.assignment)
        self._inspector.roster(parsed, workspace, call.options)
        self.sampler = Sampler(call, parsed, workspace)
        self._samples: dict[bytes, Sample] = {}
        self._regressions: dict[Sample, Regression] = {}

    @classmethod
    def of(
        cls, call: FitCall, inspector: Inspector | None = None, *, several: bool = False
    ) -> Model:
        """The model of a call, whose left side may have `several` outcomes."""
        parsed = call.parse(several)
        workspace = call.evaluate(parsed)
        outcomes = [
            LeftSide.of(factor, parsed, workspace) for factor in dict.fromkeys(parsed.outcomes)
        ]
        return cls(call, parsed, workspace, outcomes, inspector)

    def estimate(self, left: LeftSide) -> Estimate:
        sample = self.sample(left)
        outcome = left.on(sample)
        outcome.require_variation()
        self.workspace.warn_of_non_answers(left.factor, sample.rows)
        engine, needs_df = self.call.options.engine, self._inspector.needs_df
        return estimate(self.regression(sample), outcome, engine, needs_df)

    def sample(self, left: LeftSide) -> Sample:
        """The regressors, weights and clusters of the rows that have this outcome."""
        missing = np.packbits(np.isnan(left.values)).tobytes()
        if missing not in self._samples:
            selected = self.sampler.rows_with(left.values)
            self._inspector.sample(selected)
            self._samples[missing] = self.sampler.sample_of(selected)
        return self._samples[missing]

    def regression(self, sample: Sample) -> Regression:
        """The sample, projected and with its kind of covariance."""
        if sample not in self._regressions:
            self._regressions[sample] = prepare(sample, self.sampler.covariance)
            self._inspector.regression(self._regressions[sample])
        return self._regressions[sample]
