"""Finding the time in long data that were passed as if each row were a unit."""

from __future__ import annotations

import re

import numpy as np

from spillreg.checks.column_reader import Columns
from spillreg.core.codes import BoolArray, Codes, IntArray, joint, nested, pair

WAVE = re.compile(
    r"(survey_?)?(wave|round|period|visit|post|after|endline|follow_?up)(_?(id|no))?", re.I
)
#: Names that may also be those of a unit's trait, as a year of birth is.
TIME = re.compile(r"t|time|year|quarter|month|week|day|date|term|survey", re.I)


def time_column(
    groups: IntArray, columns: Columns, treated: BoolArray | None, least: int
) -> str | None:
    """The column that looks like the period of a panel, which may be unbalanced; or None.

    At each of its values, a typical group must have at least `least` rows.
    """
    sizes = np.bincount(groups)
    for name, column in columns.read(columns.maybe_with_at_most(int(sizes.max()))):
        if not 1 < column.count <= sizes.max() or column.codes.min() < 0:
            continue
        cells = pair(groups, column.codes, column.count)
        table = np.bincount(cells, minlength=len(sizes) * column.count).reshape(len(sizes), -1)
        if WAVE.fullmatch(name):
            repeated = np.mean((table > 0).sum(axis=1) > 1) > 0.5
            if repeated and np.mean(table.max(axis=1) >= least) > 0.3:
                return name
        if not _is_even(table):
            continue
        if TIME.fullmatch(name) and np.mean(np.median(table, axis=1) >= least) > 0.5:
            return name
        # If a group has one row at each value, as with birth order, any column looks like an id.
        if np.mean(table.max(axis=1) >= least) <= 0.3:
            continue
        others = (other for _, other in columns.read() if other is not column)
        if any(_is_unit_id(groups, column, other, treated) for other in others):
            return name
    return None


def _is_even(table: IntArray) -> bool:
    """Whether each group's rows spread over the values far more evenly than a trait's would.

    For a trait, Pearson's statistic is about equal to its degrees of freedom. For a period, it is
    about those times the share of rows that are missing.
    """
    table = table[table.sum(axis=1) > 1]
    table = table[:, table.sum(axis=0) > 0]
    if len(table) < 5 or table.shape[1] < 2:
        return False
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    df = (table.shape[0] - 1) * (table.shape[1] - 1)
    dispersion = np.sum((table - expected) ** 2 / expected) / df
    return bool(dispersion < min(0.55, 1 - 3 * np.sqrt(2 / df)))


def _is_unit_id(groups: IntArray, time: Codes, column: Codes, treated: BoolArray | None) -> bool:
    """Whether a column tells a group's rows apart at each time, and recurs across the times."""
    units = joint(groups, column.codes)
    count, in_groups = int(units.max()) + 1, int(groups.max()) + 1
    recurs = len(units) >= max(1.5, 0.5 * time.count) * count and count >= max(1.5 * in_groups, 20)
    if not recurs or joint(units, time.codes).max() + 1 < len(units):
        return False
    if column.count > 1.5 * in_groups:
        return True
    # Ids that restart in each group could be any cross-classification. What marks a panel is that a
    # treated unit stays treated, unless the column merely says who is treated.
    if treated is None or nested(column.codes + 1, treated.astype(int)):
        return False
    shares = np.bincount(time.codes, treated) / np.bincount(time.codes)
    order = np.lexsort((shares[time.codes], units))
    again = units[order][1:] == units[order][:-1]
    before, after = treated[order][:-1][again], treated[order][1:][again]
    return bool((shares.min() == 0 or before.sum() >= 20) and not (before & ~after).any())
