"""Whether variables that treatment cannot have moved differ across the cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import IdentificationError, OptionError, warn
from spillreg.estimation.cell_table import baseline_mean
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.cells import Cell
from spillreg.inference.effects.averages import Averages, obstacle
from spillreg.inference.joint import joint_test
from spillreg.inference.resampling.freedman_lane import Permutations
from spillreg.inference.wald import FTest


@dataclass(frozen=True, eq=False)
class BaselineVariable:
    """A variable of the table. `rows` has its estimate by name, or one for each of its levels."""

    rows: Mapping[str, Estimate]
    #: That it is the same in every cell; None if that cannot be tested.
    test: FTest | None


def compare_variables(
    estimates: Mapping[str, Estimate], permutations: Permutations
) -> tuple[dict[str, BaselineVariable], FTest | None]:
    """Each variable with its test, and the joint test of them all."""
    if assignment := next(iter(estimates.values())).sample.assignment:
        assignment.require_drawn_exposure()
    rows: dict[str, dict[str, Estimate]] = {}
    for name, estimate in estimates.items():
        no_difference(estimate)
        category = estimate.outcome.category
        # A level that only excluded rows have is no level of this sample.
        if category is None or estimate.outcome.values.any():
            rows.setdefault(category[0] if category else name, {})[name] = estimate
    variables, tested = {}, []
    for name, levels in rows.items():
        varying = _testable(name, list(levels.values()))
        test = _attempt(f"`{name}`", varying, permutations)
        variables[name] = BaselineVariable(levels, test)
        tested += varying if test else []
    tests = [variable.test for variable in variables.values() if variable.test]
    return variables, tests[0] if len(tests) == 1 else _attempt("The table", tested, permutations)


def no_difference(estimate: Estimate) -> FloatArray:
    """The restrictions that every direct and spillover coefficient is zero."""
    effects = estimate.sample.regressors.effects
    if not any(effects):
        raise OptionError(
            'balance() needs a treatment, as in "age + male ~ peers(D)" or "age + male ~ arm".'
        )
    return np.eye(len(effects))[estimate.randomized_effects]


def compared_cells(estimate: Estimate) -> list[Cell] | None:
    """The cells that are set against the reference; None if the table shows coefficients."""
    terms = estimate.sample.terms
    if not (len(terms) == len(terms[0].parts) == 1 and terms[0].rule.has_cells):
        return None
    if obstacle(estimate) or estimate.sample.has_random_groups:
        return None
    return [cell for cell in terms[0].parts[0].observed if cell.own or not cell.is_reference]


def differences(estimate: Estimate) -> pd.DataFrame:
    """A `tidy` row for each cell against the reference or, without cells, for each coefficient."""
    contrasts = no_difference(estimate)
    names = [estimate.names[j] for j in contrasts.argmax(axis=1)]
    if cells := compared_cells(estimate):
        averages = Averages(estimate)
        contrasts = np.array([averages.cell(cell) - averages.nobody_treated() for cell in cells])
        names = [cell.label for cell in cells]
    combined = estimate.combine(contrasts, names)
    if is_fixed(estimate):
        combined["estimate"] = combined["estimate"].abs() * 0
        combined[["std_error", "df"]] = np.nan
    return tidy(combined)


def normalized(estimate: Estimate, found: pd.Series) -> pd.Series:
    """Differences over the root of the mean of two variances: the cell's and its reference's.

    A coefficient that compares no two cells is over the standard deviation of the whole sample.
    """
    everyone = np.ones(estimate.sample.nobs, dtype=bool)
    variances = [_variance(estimate, everyone)] * len(found)
    if cells := compared_cells(estimate):
        part = estimate.sample.terms[0].parts[0]
        within = {c: _variance(estimate, part.codes == k) for k, c in enumerate(part.observed)}
        references = {c.size: within[c] for c in part.observed if c.is_reference and not c.own}
        variances = [(within[cell] + references.get(cell.size, np.nan)) / 2 for cell in cells]
    return found / np.sqrt(np.where(np.array(variances) > 0, variances, np.nan))


def has_reference_cell(estimate: Estimate) -> bool:
    """Not if nobody is in the reference cell, or if that is just the zero of a peers' score."""
    sample = estimate.sample
    is_score = sample.has_random_groups and sample.terms[0].treatment.doses is not None
    return not (is_score or np.isnan(baseline_mean(estimate)))


def sample_mean(estimate: Estimate) -> float:
    weights = estimate.projection.weigh(np.ones(estimate.sample.nobs))
    return float(np.average(estimate.outcome.values, weights=weights))


def is_fixed(estimate: Estimate) -> bool:
    """Whether the variable is constant, or the controls alone explain all of it."""
    if estimate.outcome.is_constant:
        return True
    variance, effects = np.var(estimate.outcome.values), no_difference(estimate) @ estimate.solution
    return bool(estimate.scale < 1e-20 * variance and np.all(effects**2 < 1e-16 * variance))


def _variance(estimate: Estimate, rows: BoolArray) -> float:
    """The weighted variance on some rows, with Bessel's correction."""
    values, count = estimate.outcome.values[rows], int(rows.sum())
    if count < 2:
        return np.nan
    weights = estimate.projection.weigh(rows.astype(float))[rows]
    shifted = values - values[0]
    deviations = shifted - np.average(shifted, weights=weights)
    return float(np.average(deviations**2, weights=weights)) * count / (count - 1)


def _testable(name: str, levels: Sequence[Estimate]) -> list[Estimate]:
    """The rows of a variable that say something which the others do not."""
    varying = [estimate for estimate in levels if not is_fixed(estimate)]
    if levels[0].outcome.is_constant:
        warn(f"`{name}` never varies on the rows in use, so it has no test. Check the column.")
    elif not varying:
        warn(f"`{name}` never varies within the fixed effects, so it is balanced by construction.")
    elif len(varying) > 1:
        # The levels' indicators add up to one. The test is the same whichever is left out.
        varying.remove(max(varying, key=lambda estimate: estimate.outcome.values.sum()))
    return varying


def _attempt(what: str, estimates: list[Estimate], permutations: Permutations) -> FTest | None:
    """One test that cannot be made is no reason to withhold the table."""
    if not estimates:
        return None
    try:
        return joint_test(
            estimates, no_difference, "the variables are the same in every cell", permutations
        )
    except (IdentificationError, OptionError) as error:
        warn(f"{what} has no joint test. {error}")
        return None
