"""A balance table: a row for each variable, and a column for each cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.estimation.cell_table import reference_clusters
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.thin_cells import THIN
from spillreg.inference.balance import (
    BaselineVariable,
    compared_cells,
    has_reference_cell,
    is_fixed,
    sample_mean,
)
from spillreg.inference.wald import FTest
from spillreg.report.tables import balance_notes
from spillreg.report.tables.comparison import read_labels
from spillreg.report.tables.table import Entry, Look, Row, Section, Table
from spillreg.report.words import effect_words
from spillreg.report.words.numbers import number
from spillreg.report.words.variables import variable

BASELINE, PVALUE, COUNT = "Baseline mean", "p-value", "Observations"
NORMALIZED = "normalized"
_BELOW = ("std_error", "interval", "pvalue", NORMALIZED)


@dataclass(frozen=True, eq=False)
class Contents:
    """`differences` are `tidy` rows by row and cell, with their `normalized` values beside them."""

    variables: Mapping[str, BaselineVariable]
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
    # The paper has no notation for a balance table, so LaTeX has it in words.
    differences, in_words = contents.differences, look.captions != "names"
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
    first = next(iter(estimates.values()))
    means, shows_reference = contents.means, _shows_reference_cell(first)
    if not shows_reference:
        means = pd.Series({name: sample_mean(each) for name, each in estimates.items()})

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
        title = variable(name, labels) if look.for_readers else labels.get(name, name)
        tested = [figure(contents.pvalues[name], max(look.digits, 3)), Entry(f"{counts[name]:,}")]
        if name not in compared.rows:
            rows.append(Row(name, title, None, [*[Entry()] * (len(cells) + 1), *tested]))
        for row, estimate in compared.rows.items():
            entries = [figure(means[row]), *(difference(r, row) for r in by_cell)]
            if category := estimate.outcome.category:
                level = f"{variable(name, labels)}: {labels.get(category[1], category[1])}"
                rows.append(Row(row, labels.get(row, level), None, [*entries, Entry(), Entry()]))
            else:
                rows.append(Row(row, title, None, [*entries, *tested]))

    varying = [name for name, estimate in estimates.items() if not is_fixed(estimate)]
    errors = {estimate.covariance.label for estimate in estimates.values()}
    reading = look.opening(errors, [result[result.index.isin(varying)] for result in by_cell])
    if is_normalized:
        reading[0] = balance_notes.of_normalized(first, min(errors) if look.thresholds() else "")
    notes = [
        *balance_notes.of_columns(first, labels, in_words, shows_reference),
        *balance_notes.of_tests(contents.variables, joint, first),
        *balance_notes.of_precision(first, differences),
        *reading,
        *look.closing(),
    ]
    named = _cell_names(list(estimates.values()), labels) if in_words else {}
    named |= {} if shows_reference else {BASELINE: "Mean"}
    titles = [labels.get(t) or named.get(t, t) for t in (BASELINE, *cells, PVALUE, COUNT)]
    lines = [(labels.get(k, k), value) for k, value in footer.items()]
    if joint and look.for_readers and labels.keys().isdisjoint(footer):
        # The statistic would stand in the column of p-values, and one variable has its own test.
        line = f"Joint test (F = {number(joint.stat, 2)})", joint.pvalue
        lines = [line] if len(contents.variables) > 1 else []
    facts = [(label, [*[None] * (len(cells) + 1), value, None]) for label, value in lines]
    tiers = _saturation_tiers(first, labels) if in_words else {}
    results = [means, contents.pvalues, pd.Series(counts)]
    mean, *rest = (column.to_frame("estimate") for column in results)
    section = Section(rows, [mean, *by_cell, *rest])
    return Table(titles, [section], facts, notes, look.digits, tiers=tiers)


def _shows_reference_cell(estimate: Estimate) -> bool:
    """The mean of a few clusters or sites says little, and the whole sample's takes its place."""
    return has_reference_cell(estimate) and reference_clusters(estimate) >= THIN


def _cell_names(estimates: Sequence[Estimate], labels: Mapping[str, str]) -> dict[str, str]:
    """Each column in words. Variables that are missing on other rows may have other cells."""
    found: dict[str, str] = {}
    for estimate in {id(estimate.sample): estimate for estimate in estimates}.values():
        if cells := compared_cells(estimate):
            found |= {cell.label: effect_words.cell_name(estimate, cell, labels) for cell in cells}
        else:
            found |= effect_words.names(estimate, labels)
            found |= _own_columns(estimate, labels)
    return found


def _saturation_tiers(estimate: Estimate, labels: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """The word "saturation" goes to the upper header, as it is wider than a column's numbers."""
    tiers = {}
    for cell in compared_cells(estimate) or ():
        percentage = effect_words.saturation_percentage(estimate, cell.level, labels)
        if percentage and not cell.size:
            own = effect_words.own_name(estimate, cell.own, labels)
            tiers[effect_words.cell_name(estimate, cell, labels)] = f"{own}, saturation", percentage
    return tiers


def _own_columns(estimate: Estimate, labels: Mapping[str, str]) -> dict[str, str]:
    """A difference before treatment is no "direct effect"."""
    treatment = estimate.sample.terms[0].treatment
    found = {}
    for name, effect in zip(estimate.names, estimate.sample.regressors.effects, strict=True):
        if effect and effect.kind == "direct" and not effect.moderator:
            own = effect_words.own_name(estimate, effect.own or 1, labels)
            own = own if treatment.doses is None else f"Own {variable(treatment.name, labels)}"
            size = (
                f", {effect_words.size_name(estimate, effect.size, labels)}" if effect.size else ""
            )
            found[name] = own + size
    return found
