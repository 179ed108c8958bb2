"""The notes under a balance table: what its columns are, and where its p-values come from."""

from __future__ import annotations

from collections.abc import Mapping

from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.balance import Compared, compared_cells, has_reference_cell
from spillreg.inference.readings import estimand_of
from spillreg.inference.wald import FTest
from spillreg.report.words import effect_words, notation, outputs
from spillreg.report.words.statements import Subject
from spillreg.report.words.variables import variable


def of_columns(estimate: Estimate, labels: Mapping[str, str], in_words: bool) -> list[str]:
    subject = Subject.of_fit(estimate, labels, "words" if in_words else "names", has_rows=False)
    mean = f"The baseline mean is that of {effect_words.reference(estimate, labels)}."
    notes = [
        mean if has_reference_cell(estimate) else "The mean is that of the whole sample.",
        f"{_differences(estimate)}{_controls(estimate, labels)}.",
    ]
    notes += outputs.notes(subject, outputs.BALANCE)
    if not in_words and subject.estimand.exposures:
        notes.append(f"{subject.treatment} is the unit's {subject.own}.")
        notes += [each.text for each in notation.letters(subject)]
    return notes


def of_tests(variables: Mapping[str, Compared], joint: FTest | None, first: Estimate) -> list[str]:
    what = "differences" if compared_cells(first) else "coefficients"
    levels = ", in all of its levels" * any(k not in each.rows for k, each in variables.items())
    everything = ", and the joint test that those of all variables are" * bool(joint)
    notes = [f"The p-value tests that a variable's {what} are all zero{levels}{everything}."]
    tests = list(filter(None, (joint, *(each.test for each in variables.values()))))
    if permuted := [test.draws for test in tests if test.draws]:
        some = "Tests" if len(permuted) == len(tests) else "Some tests"
        notes.append(f"{some} use {permuted[0]:,} permutations.")
    return notes


def of_normalized(estimate: Estimate, errors: str) -> str:
    """`errors` describes the standard errors, if the table has stars that follow them."""
    over = "the variable's standard deviation"
    if compared_cells(estimate):
        over = "the square root of the mean of the two variances"
    stars = f" The stars follow the standard errors: {errors}." if errors else ""
    return f"Normalized differences in brackets: each is divided by {over}.{stars}"


def _differences(estimate: Estimate) -> str:
    sample, cells = estimate.sample, compared_cells(estimate)
    if not cells:
        return (
            "Each variable is regressed on the exposure, and the next columns are its coefficients"
        )
    kind = "cell" if sample.spillover_terms else "arm"
    text = f"The next columns give each other {kind}'s difference from it"
    if len(cells) == 1:
        text = f"The next column gives the other {kind}'s difference from it"
    if not has_reference_cell(estimate):
        text = f"No unit is in the reference cell, which the next columns compare each {kind} with"
    if any(cell.size for cell in cells):
        alike = "number of peers" if estimand_of(sample).reads_peers else "eligibility"
        text += f", among units of the same {alike}"
    return text


def _controls(estimate: Estimate, labels: Mapping[str, str]) -> str:
    columns = [column for column in estimate.sample.regressors.columns if not column.hidden]
    listed = {name for column in columns for name in column.factors}
    listed -= {name for column in columns if column.effect for name in column.factors}
    controls = [variable(name, labels) for name in sorted(listed - {"1"})]
    if absorbed := [variable(name, labels) for name in estimate.sample.absorbed]:
        controls.append(f"fixed effects of {series(absorbed)}")
    return f", controlling for {series(controls)}" if controls else ""
