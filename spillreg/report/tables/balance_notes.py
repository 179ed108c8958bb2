"""The notes under a balance table: what its columns are, and where its p-values come from."""

from __future__ import annotations

import re
from collections.abc import Mapping

from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.balance import Compared, compared_cells, has_reference_cell
from spillreg.inference.wald import FTest
from spillreg.report.tables import table_notes
from spillreg.report.words import effect_words
from spillreg.report.words.variables import variable


def of_columns(estimate: Estimate, labels: Mapping[str, str], in_words: bool) -> list[str]:
    term = estimate.sample.terms[0]
    mean = f"The baseline mean is that of {effect_words.reference(estimate, labels)}."
    notes = [
        mean if has_reference_cell(estimate) else "The mean is that of the whole sample.",
        f"{_differences(estimate)}{_controls(estimate, labels)}.",
    ]
    notes += table_notes.subset(estimate, labels)
    own = variable(term.treatment.name, labels)
    if estimate.sample.is_offer:
        notes.append(table_notes.offer(estimate, labels))
    # What the exposure's definition goes on to say of effects and rows does not hold here.
    sentences = re.split(r"(?<=\.) (?=[A-Z])", effect_words.exposure(estimate, labels))
    notes += [
        s for s in sentences if not s.startswith(("Spillovers ", "Each effect ", "Any that "))
    ]
    if not in_words and term.rule.spills:
        letters = table_notes.letters(estimate, term.rule) * term.rule.has_cells
        notes += [f"{own} is the unit's own treatment.", letters]
    return list(filter(None, notes))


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
        text = f"No unit is in the baseline, which the next columns compare each {kind} with"
    if any(cell.size for cell in cells):
        alike = "number of peers" if sample.terms[0].rule.follows_peers else "eligibility"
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
