"""The same fit under another draw of its declared assignment, with the outcomes kept."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import columns_in
from spillreg.assignment.mechanisms.base import Draw
from spillreg.assignment.mechanisms.panel import is_linked
from spillreg.assignment.population import Population
from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import FloatArray, IntArray, examples, nested, take
from spillreg.core.errors import OptionError, listing
from spillreg.data.source import Source
from spillreg.estimation import regression
from spillreg.estimation.estimate import Estimate, Outcome, solve
from spillreg.estimation.sample.period_controls import before_saturations
from spillreg.estimation.sample.sampler import Frame, Sampler
from spillreg.formula.code.expression import Expression
from spillreg.formula.parser import parse
from spillreg.formula.workspace import Workspace, evaluate


class Refits:
    """Whatever reads the treatment is computed again for each draw, and the rest is kept.

    `caller` is the public function that the refusals name.
    """

    def __init__(self, estimate: Estimate, caller: str = "placebo()") -> None:
        sample, self._caller = estimate.sample, caller
        self._estimate, self._call, self._roster = estimate, estimate.call, sample.roster
        self._parsed = parse(estimate.formula, sample.roster.source.columns)
        self._workspace = workspace = self._evaluate(sample.roster.source)
        self._outcome = workspace.outcome(self._parsed.outcomes[0])
        self._sampler = Sampler(self._call, self._parsed, workspace)
        assert self._sampler.assignment is not None
        self._assignment = self._sampler.assignment
        self._assignment.require_drawn_exposure()
        self.mechanism = self._assignment.mechanism

        subset, weights = self._call.options.subset, self._call.options.weights
        drawn = set().union(*self._drawn_columns().values())
        self._subset_reads = isinstance(subset, str) and bool(
            drawn.intersection(Expression.typed(subset).names)
        )
        read = {name for f in workspace.covariates for name in workspace.columns_of(f)}
        #: Whether anything but the treatment term reads what is drawn.
        self._is_read = self._subset_reads or bool(drawn & read)
        self._require_known_inputs()
        self._require_linked_periods()
        self._require_outcomes_in_every_arm()
        if isinstance(weights, str) and weights in drawn:
            raise OptionError(f"{caller} cannot redraw `{weights}`, which is also the weights.")
        selection, self._probabilities = self._sampler.select(self._outcome)
        self._frame = self._sampler.frame(selection)
        self._require_same_fit()

    def under(self, draw: Draw, outcome: FloatArray | None = None) -> Estimate:
        """It raises the error that a fit would, as when the draw identifies no spillover.

        Another `outcome`, on the whole roster, must be missing on the same rows as the fit's.
        """
        afresh = self._is_read or draw.saturations is not None or draw.seats is not None
        workspace = self._evaluate(self._source(draw)) if afresh else self._exposed(draw)
        if draw.seats is not None:
            sampler = Sampler(self._call, self._parsed, workspace)
        else:
            assignment = self._assignment.redrawn(workspace)
            sampler = self._sampler.under(workspace, assignment, self._subset_reads)
            if not afresh and assignment.known is self._assignment.known:
                probabilities = self._probabilities and assignment.probabilities(
                    self._frame.selection.rows
                )
                return self._fit(sampler, self._frame, probabilities, outcome)
        selection, probabilities = sampler.select(self._outcome)
        return self._fit(sampler, sampler.frame(selection), probabilities, outcome)

    def _fit(
        self,
        sampler: Sampler,
        frame: Frame,
        probabilities: ExposureProbabilities | None,
        other: FloatArray | None = None,
    ) -> Estimate:
        sample, outcome = sampler.sample(frame, probabilities), self._estimate.outcome
        values = take(self._outcome if other is None else other, sample.rows)
        prepared = regression.prepare(sample, sampler.covariance)
        return solve(prepared, Outcome(outcome.name, values, outcome.formula), "moments")

    def _evaluate(self, source: Source) -> Workspace:
        factors, names, layout = self._parsed.factors, self._call.names, self._roster.layout
        keep, subset = self._call.options.keeps_isolates(), self._call.options.subset
        workspace = evaluate(factors, source, names, layout, "if named", None, keep, subset)
        return before_saturations(workspace)

    def _exposed(self, draw: Draw) -> Workspace:
        """The workspace with only its treatment terms computed again."""
        treatments = self._workspace.treatments
        assert treatments is not None
        terms = {}
        for factor, term in treatments.terms.items():
            treatment = replace(term.treatment, codes=draw.codes, doses=draw.doses)
            terms[factor] = replace(
                term, treatment=treatment, exposures=term.rule.expose(treatment)
            )
        own = replace(treatments.treatment, codes=draw.codes, doses=draw.doses)
        return replace(self._workspace, treatments=replace(treatments, treatment=own, terms=terms))

    def _source(self, draw: Draw) -> Source:
        """The data with the draw written into them: each row takes the values of a row like it."""
        source, population = self._roster.source, self.mechanism.population
        donors = {
            "arms": _donors(*_coded(population, draw)),
            "saturations": _donors(population.saturations, draw.saturations),
            "groups": draw.seats,
        }
        columns: dict[str, pd.Series] = {}
        for kind, names in self._drawn_columns().items():
            for name in names if (rows := donors[kind]) is not None else ():
                columns[name] = source.column(name).values.take(rows).reset_index(drop=True)
        return source.replacing(columns)

    def _drawn_columns(self) -> Mapping[str, set[str]]:
        """The data's columns that hold what the mechanism draws."""
        treatments, declared = self._workspace.treatments, self.mechanism.declared
        assert treatments is not None
        if self.mechanism.moves_units:
            return {"groups": set(self._roster.layout.group)}
        saturations = [declared.saturations] if declared.saturations else []
        for call in (call for call in self._workspace.calls if "arm" in call.named):
            saturations += call.named["arm"].as_column().names
        if saturations:  # Each saturation has its own share, which goes where the saturation does.
            saturations += columns_in(declared.share)
        return {
            "arms": self._in_data(treatments.expression.names),
            "saturations": self._in_data(saturations),
        }

    def _in_data(self, names: Iterable[str]) -> set[str]:
        return set(filter(self._roster.source.__contains__, names))

    def _require_known_inputs(self) -> None:
        """A draw says which arm a row gets, and nothing more about the columns behind it."""
        treatment, sample = self._assignment.term.treatment, self._estimate.sample
        if self.mechanism.moves_units:
            return
        if sample.outside is not None and not self._subset_reads:
            # The ineligible are untreated in every draw, so they are no sign of such a subset.
            drawn = self.mechanism.population.drawn & ~self._assignment.baseline
            inside = treatment.codes[~sample.outside & drawn]
            one_arm = len(np.unique(inside[inside >= 0])) == 1 and len(inside) > 30
            if one_arm and (treatment.doses is None or not inside.any()):
                raise OptionError(
                    f"The subset keeps only one arm, but not in a way that {self._caller} can "
                    "follow when it redraws. Write it as text, as in "
                    f'subset="{treatment.name} == 0".'
                )
        in_two_stages = self.mechanism.population.saturations is not None
        names = self._drawn_columns()["arms"] if self._is_read or in_two_stages else None
        values = (self._roster.source.column(name).categories().codes for name in names or ())
        known, population = ~treatment.missing, self.mechanism.population
        actual = _coded(population, Draw(population.codes, doses=population.doses))[0]
        settled = not self._is_read or all(nested(actual[known], v[known]) for v in values)
        if names is not None and not (names and settled):
            raise OptionError(
                f"{self._caller} redraws `{treatment.name}`, which does not settle what the subset "
                f"or a covariate reads of {listing(names) or 'it'}. Store the treatment as a "
                "column of its own, and use that column throughout."
            )

    def _require_linked_periods(self) -> None:
        population = self.mechanism.population
        if self._roster.time and not (
            is_linked(population) or self.mechanism.declared.draw is not None
        ):
            raise OptionError(
                f"A unit was randomized once, so {self._caller} has to know which rows are one "
                "unit's. Fit with unit= as well as time=."
            )

    def _require_outcomes_in_every_arm(self) -> None:
        treatment, drawn = self._assignment.term.treatment, self.mechanism.population.drawn
        rows = np.bincount(treatment.codes[drawn], minlength=len(treatment.arms))
        known = np.bincount(treatment.codes[drawn], ~np.isnan(self._outcome[drawn]), len(rows))
        lacking = np.flatnonzero((rows > 0) & (known == 0))
        # If only the ineligible have outcomes, every draw has all that it needs.
        if len(lacking) and known.any() and not self.mechanism.moves_units:
            raise OptionError(
                f"`{self._estimate.outcome.name}` was not collected where "
                f"{treatment.tag(int(lacking[0]))}, and a redraw would need those units' outcomes. "
                "Use randomization_test(), which keeps the treatments of the units in the sample."
            )

    def _require_same_fit(self) -> None:
        again = self._fit(self._sampler, self._frame, self._probabilities)
        before, tolerance = self._estimate, 1e-6 * np.std(self._estimate.outcome.values)
        same = again.names == before.names and again.sample.nobs == before.sample.nobs
        if not (same and np.allclose(again.residuals, before.residuals, 0, tolerance)):
            raise OptionError(
                "The formula no longer gives this fit: something that it uses from outside the "
                f"data has changed. Fit again, and then call {self._caller}."
            )


def _coded(population: Population, draw: Draw) -> tuple[IntArray, IntArray]:
    """Codes for what each row actually got, and for what it drew: its arm, or its dose."""
    if population.doses is None or draw.doses is None:
        return population.codes, draw.codes
    known = population.codes >= 0
    amounts = np.unique(population.doses[known])
    actual, drawn = (np.searchsorted(amounts, doses) for doses in (population.doses, draw.doses))
    return np.where(known, actual, -1), np.where(known, drawn, -1)


def _donors(actual: IntArray | None, drawn: IntArray | None) -> IntArray | None:
    """For each row, one that actually has the code that it drew; itself if it drew none."""
    if actual is None or drawn is None:
        return None
    return np.where(drawn < 0, np.arange(len(drawn)), examples(actual + 1)[drawn + 1])
