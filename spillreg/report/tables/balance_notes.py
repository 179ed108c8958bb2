"""The notes under a balance table: what its columns are, and where its p-values come from."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.balance import BaselineVariable, compared_cells, has_reference_cell
from spillreg.inference.readings import estimand_of
from spillreg.inference.wald import FTest
from spillreg.report.tables.models import STATISTICS
from spillreg.report.words import effect_words, estimator, notation, outputs
from spillreg.report.words.numbers import span
from spillreg.report.words.statements import Subject, Topic


def of_columns(
    estimate: Estimate, labels: Mapping[str, str], in_words: bool, shows_reference: bool
) -> list[str]:
    """`shows_reference` is whether the first column is the reference cell's mean."""
    subject = Subject.of_fit(estimate, labels, "words" if in_words else "names")
    reference = effect_words.reference(estimate, labels)
    mean = f"The baseline mean is that of {reference}."
    controls = estimator.control_names(subject)
    differences = _differences(estimate, "it" if shows_reference else reference)
    notes = [
        mean if shows_reference else "The mean is that of the whole sample.",
        f"{differences}, given {series(controls)}." if controls else f"{differences}.",
    ]
    # In words, the header of a slope's column says what the exposure is.
    is_told = in_words and not subject.estimand.has_cells
    topics = [topic for topic in outputs.BALANCE if not (is_told and topic is Topic.EXPOSURE)]
    notes += outputs.notes(subject, topics)
    notes += [each.text for each in estimator.given_weights(subject)]
    if not in_words and subject.estimand.exposures:
        notes.append(f"{subject.treatment} is the unit's {subject.own}.")
        notes += [each.text for each in notation.letters(subject)]
    return notes


def of_tests(
    variables: Mapping[str, BaselineVariable], joint: FTest | None, first: Estimate
) -> list[str]:
    what = "differences" if compared_cells(first) else "coefficients"
    text = f"Each p-value tests that a variable's {what} are zero"
    if any(name not in each.rows for name, each in variables.items()):
        text += ", in all of its levels"
    tests = list(filter(None, (joint, *(each.test for each in variables.values()))))
    permuted = [test.draws for test in tests if test.draws]
    if permuted:
        some = "" if len(permuted) == len(tests) else "some "
        text += f", {some}by {permuted[0]:,} permutations"
    return [f"{text}."]


def of_precision(estimate: Estimate, differences: pd.DataFrame) -> list[str]:
    """What the number of observations does not show."""
    notes = []
    if sites := STATISTICS["nsites"][1](estimate):
        notes.append(f"The sample has {plural(sites, 'site')}.")
    if estimate.covariance.satterthwaite and (degrees := span(differences["df"])):
        notes.append(f"Degrees of freedom: {degrees}.")
    return notes


def of_normalized(estimate: Estimate, errors: str) -> str:
    """`errors` describes the standard errors, if the table has stars that follow them."""
    over = "the variable's standard deviation"
    if compared_cells(estimate):
        over = "the square root of the mean of the two variances"
    stars = f" The stars follow the standard errors: {errors}." if errors else ""
    return f"Normalized differences in brackets: each is divided by {over}.{stars}"


def _differences(estimate: Estimate, reference: str) -> str:
    sample, cells = estimate.sample, compared_cells(estimate)
    if not cells:
        return "The next columns are regression coefficients"
    text = f"The next columns are differences from {reference}"
    if len(cells) == 1:
        text = f"The next column is the difference from {reference}"
    if not has_reference_cell(estimate):
        text = "No unit is in the reference cell, which the next columns are compared with"
    if any(cell.size for cell in cells):
        alike = "number of peers" if estimand_of(sample).reads_peers else "eligibility"
        text += f", among units of the same {alike}"
    return text
