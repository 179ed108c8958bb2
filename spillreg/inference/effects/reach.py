"""How far spillovers reach: each ring's slope, and the total spillover out to its edge."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spillreg.core.codes import take
from spillreg.core.errors import OptionError, listing, warn
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.kinds import Rings
from spillreg.exposure.levels import Level
from spillreg.exposure.rules.linear import Linear
from spillreg.formula.columns import Column
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import (
    AveragedUnits,
    column_as_observed,
    require_predictable,
)


def reach(estimate: Estimate, level: float) -> pd.DataFrame:
    """A row for each ring, and with several arms for each arm and ring."""
    sample = estimate.sample
    term, rule, rings = ring_term(estimate)
    require_predictable(estimate, "reach")
    if others := [f"`{other.text}`" for other in sample.spillover_terms if other is not term]:
        warn(
            f"The totals are those of the rings alone, and leave out {listing(others)}. For the "
            "spillover of all the terms together, see policy()."
        )
    population = AveragedUnits.of(estimate)
    weights = population.weights / population.weights.sum()
    by_name = {slope.value: slope for slope in term.exposures.slopes}
    tallies = sorted(rule.tallies(term.treatment), key=lambda tally: tally.arms)
    tallies = [tally for tally in tallies if tally.name in by_name]
    slopes, totals = np.zeros((2, len(tallies), len(estimate.names)))
    exposures = []
    for row, tally in enumerate(tallies):
        exposure = take(term.exposures.slopes[by_name[tally.name]], sample.rows)
        exposures.append(weights @ exposure)
        outwards = [k for k in range(row, len(tallies)) if tallies[k].arms == tally.arms]
        for position, column in _columns_of(sample, population, term, by_name[tally.name]):
            moderator = column_as_observed(sample, column)
            slopes[row, position] = weights @ moderator
            totals[outwards, position] = weights @ (moderator * exposure)
    names = [tally.name for tally in tallies]
    slope_estimates, slope_errors, _ = estimate.evaluate(slopes, with_df=False)
    table = pd.DataFrame(
        {
            "edge": [rings.outer_edges[tally.kind] for tally in tallies],
            "slope": slope_estimates,
            "slope_std_error": slope_errors,
            "exposure": exposures,
        },
        index=names,
    ).join(tidy(estimate.combine(totals, names), level))
    index = pd.Index([rings.names[tally.kind] for tally in tallies], name="ring")
    if term.treatment.named:
        arms = [term.treatment.arms[tally.arms[0]] for tally in tallies]
        index = pd.MultiIndex.from_arrays([arms, index], names=[term.treatment.name, "ring"])
    return table.set_axis(index)


def ring_term(estimate: Estimate) -> tuple[TermCells, Linear, Rings]:
    """The fit's one term that has a slope for each ring."""
    found = [
        (term, term.rule, term.rule.kinds)
        for term in estimate.sample.terms
        if isinstance(term.rule, Linear) and isinstance(term.rule.kinds, Rings)
    ]
    if len(found) != 1:
        raise OptionError(
            "reach() needs one term with a slope for each ring, as in lim(D, rings=[3, 6]). This "
            f"fit is `{estimate.formula}`."
        )
    return found[0]


def _columns_of(
    sample: Sample, population: AveragedUnits, term: TermCells, slope: Level
) -> Iterator[tuple[int, Column]]:
    """The columns that move with one ring's exposure, and their positions."""
    for position in population.moving:
        column = sample.regressors.columns[position]
        column = column.as_effect or column
        if column.effect and (column.effect.term, column.effect.level) == (term.text, slope):
            yield position, column
