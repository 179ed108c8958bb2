"""A balance table: a row for each variable, and a column for each cell."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.wording import series
from spillreg.inference.balance import Compared, compared_cells, is_fixed
from spillreg.inference.wald import FTest
from spillreg.report import words
from spillreg.report.comparison import read_labels
from spillreg.report.table import Entry, Look, Row, Table
from spillreg.report.text import number
from spillreg.report.variable_words import variable

BASELINE, PVALUE, COUNT = "Baseline mean", "p-value", "Observations"
NORMALIZED = "normalized"
_BELOW = ("std_error", "interval", "pvalue", NORMALIZED)


@dataclass(frozen=True, eq=False)
class Contents:
    """`differences` are `tidy` rows by row and cell, with their `normalized` values beside them."""

    variables: Mapping[str, Compared]
    joint: FTest | None
    means: pd.Series
    differences: pd.DataFrame

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {k: e for each in self.variables.values() for k, e in each.rows.items()}

    @property
    def pvalues(self) -> pd.Series:
        tests = {k: v.test.pvalue if v.test else np.nan for k, v in self.variables.items()}
        return pd.Series(tests, dtype=float)


def build(contents: Contents, look: Look) -> Table:
    estimates, joint = contents.estimates, contents.joint
    is_normalized = options.choice(look.below, "below", _BELOW) == NORMALIZED
    differences = contents.differences
    if is_normalized:
        look = replace(look, below="std_error")
    else:
        differences = differences.drop(columns=NORMALIZED)
    cells = list(differences.index.unique("cell"))
    by_cell = [differences.xs(cell, level="cell") for cell in cells]
    footer = {"Joint test: F": joint.stat, "Joint test: p-value": joint.pvalue} if joint else {}
    levels = [e.outcome.category[1] for e in estimates.values() if e.outcome.category]
    known = [*contents.variables, *estimates, *levels, *cells, BASELINE, PVALUE, COUNT, *footer]
    labels = read_labels(look, list(estimates.values()), known)

    def figure(value: float, digits: int = look.digits) -> Entry:
        return Entry() if np.isnan(value) else Entry(number(value, digits), value=value)

    def difference(result: pd.DataFrame, name: str) -> Entry:
        entry = look.entry(result, name)
        if is_fixed(estimates[name]):
            return replace(entry, below=())
        if is_normalized and entry.below:
            return replace(entry, below=(f"[{number(result.loc[name, NORMALIZED], look.digits)}]",))
        return entry

    rows, counts = [], {}
    for name, compared in contents.variables.items():
        counts[name] = next(iter(compared.rows.values())).sample.nobs
        title = variable(name, labels) if look.words else labels.get(name, name)
        tested = [figure(contents.pvalues[name], max(look.digits, 3)), Entry(f"{counts[name]:,}")]
        if name not in compared.rows:
            rows.append(Row(name, title, None, [*[Entry()] * (len(cells) + 1), *tested]))
        for row, estimate in compared.rows.items():
            entries = [figure(contents.means[row]), *(difference(r, row) for r in by_cell)]
            if category := estimate.outcome.category:
                level = f"{variable(name, labels)}: {labels.get(category[1], category[1])}"
                rows.append(Row(row, labels.get(row, level), None, [*entries, Entry(), Entry()]))
            else:
                rows.append(Row(row, title, None, [*entries, *tested]))

    varying = [name for name, estimate in estimates.items() if not is_fixed(estimate)]
    errors = {estimate.covariance.label for estimate in estimates.values()}
    reading = look.opening(errors, [result[result.index.isin(varying)] for result in by_cell])
    first = next(iter(estimates.values()))
    if is_normalized:
        reading[0] = _normalized_note(first, min(errors) if look.thresholds() else "")
    notes = [*_notes(contents, first, labels, look.words), *reading, *look.closing()]
    named = _cell_names(list(estimates.values()), labels) if look.words else {}
    titles = [labels.get(t) or named.get(t, t) for t in (BASELINE, *cells, PVALUE, COUNT)]
    lines = [
        (labels.get(k, k), [*[None] * (len(cells) + 1), value, None]) for k, value in footer.items()
    ]
    means, *rest = (
        column.to_frame("estimate")
        for column in (contents.means, contents.pvalues, pd.Series(counts))
    )
    return Table(titles, rows, lines, notes, look.digits, [means, *by_cell, *rest])


def _cell_names(estimates: Sequence[Estimate], labels: Mapping[str, str]) -> dict[str, str]:
    """Each column in words. Variables that are missing on other rows may have other cells."""
    found: dict[str, str] = {}
    for estimate in {id(estimate.sample): estimate for estimate in estimates}.values():
        if cells := compared_cells(estimate):
            found |= {cell.label: words.cell_name(estimate, cell, labels) for cell in cells}
        else:
            found |= words.names(estimate, labels)
            found |= _own_columns(estimate, labels)
    return found


def _own_columns(estimate: Estimate, labels: Mapping[str, str]) -> dict[str, str]:
    """A difference before treatment is no "direct effect"."""
    treatment = estimate.sample.terms[0].treatment
    found = {}
    for name, effect in zip(estimate.names, estimate.sample.regressors.effects, strict=True):
        if effect and effect.kind == "direct" and not effect.moderator:
            own = words.own_name(estimate, effect.own or 1, labels)
            own = own if treatment.doses is None else f"Own {variable(treatment.name, labels)}"
            size = f", {words.size_name(estimate, effect.size, labels)}" if effect.size else ""
            found[name] = own + size
    return found


def _notes(
    contents: Contents, estimate: Estimate, labels: Mapping[str, str], in_words: bool
) -> list[str]:
    """What the columns are, and where the p-values come from."""
    sample, cells = estimate.sample, compared_cells(estimate)
    if cells:
        kind = "cell" if sample.spillover_terms else "arm"
        columns = f"The next {'columns are' if len(cells) > 1 else 'column is'} the difference "
        columns += f"of {'each' if len(cells) > 1 else 'the'} other {kind} from them"
        if any(cell.size for cell in cells):
            columns += f", among units of the same {_what_separates(estimate)}"
    else:
        columns = "The next columns are the coefficients of a regression of the variable on the "
        columns += "exposure"
    listed = {
        name for column in sample.regressors.columns if not column.hidden for name in column.factors
    }
    treated = {
        name for column in sample.regressors.columns if column.effect for name in column.factors
    }
    controls = [variable(name, labels) for name in sorted(listed - treated) if name != "1"]
    controls += [f"{variable(name, labels)} fixed effects" for name in sample.absorbed]
    columns += f", controlling for {series(controls)}." if controls else "."
    notes = [f"The baseline mean is that of {words.baseline(estimate, labels)}.", columns]
    # What the exposure's definition goes on to say of effects does not hold before treatment.
    sentences = re.split(r"(?<=\.) (?=[A-Z])", words.exposure(estimate, labels))
    notes += [s for s in sentences if s and not s.startswith(("Spillovers ", "Each effect "))]
    if not in_words and sample.spillover_terms:
        notes += filter(None, [sample.spillover_terms[0].rule.notation])
    has_levels = any(name not in each.rows for name, each in contents.variables.items())
    notes.append(
        f"The p-value tests that a variable's {'differences' if cells else 'coefficients'} are all "
        f"zero{', in all of its levels' * has_levels}"
        f"{', and the joint test that those of all variables are' * bool(contents.joint)}."
    )
    tests = [
        test for test in (contents.joint, *(v.test for v in contents.variables.values())) if test
    ]
    if permuted := [test.draws for test in tests if test.draws]:
        some = "Tests" if len(permuted) == len(tests) else "Tests on few clusters or rare events"
        notes.append(f"{some} use {permuted[0]:,} permutations.")
    return notes


def _what_separates(estimate: Estimate) -> str:
    return "number of peers" if estimate.sample.terms[0].rule.follows_peers else "eligibility"


def _normalized_note(estimate: Estimate, errors: str) -> str:
    over = (
        "the square root of the mean of the two variances"
        if compared_cells(estimate)
        else "the variable's standard deviation"
    )
    stars = f" The stars follow standard errors that are {errors}." if errors else ""
    return f"Normalized differences in brackets: each is divided by {over}.{stars}"
