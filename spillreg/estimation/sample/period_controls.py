"""Hidden controls that let the reference cell vary: by period, by moderator, and with size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import BoolArray, Codes, IntArray, Rows, from_integers, nested, pair, take
from spillreg.estimation.least_squares.projection import project
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.sample.assignment import Assignment
from spillreg.exposure.levels import Exposure, Exposures
from spillreg.exposure.sizes import Sizes
from spillreg.formula.columns import Column, Purpose
from spillreg.formula.size_controls import SizeControls
from spillreg.formula.treatments import Treatments
from spillreg.formula.workspace import Workspace


def before_saturations(workspace: Workspace) -> Workspace:
    """Put the rows of baseline periods in the reference cell: no saturation applies yet."""
    treatments, time = workspace.treatments, workspace.roster.time
    if treatments is None or time is None or treatments.follow_peers or not treatments.terms:
        return workspace
    baseline = baseline_rows(treatments.assigned.treatment, time)

    def started(side: Treatments) -> Treatments:
        terms = {
            f: replace(t, exposures=_started(t.exposures, baseline)) for f, t in side.terms.items()
        }
        return replace(side, terms=terms, offer=side.offer and started(side.offer))

    return replace(workspace, treatments=started(treatments)) if baseline.any() else workspace


def _started(exposures: Exposures, baseline: BoolArray) -> Exposures:
    """The saturations that occur after the baseline, with its rows at the lowest."""
    (exposure,), unknown = exposures.parts, exposures.unknown
    assert unknown is not None
    used = np.unique(exposure.codes[~baseline & ~unknown])
    codes = np.where(baseline | unknown, 0, np.searchsorted(used, exposure.codes))
    levels = tuple(exposure.levels[code] for code in used)
    possible = dict.fromkeys(exposure.possible, range(len(used)))
    return Exposures((Exposure(exposure.name, codes, levels, possible),), unknown & ~baseline)


def periods_of(assignment: Assignment, rows: Rows) -> Codes | None:
    """The rows' periods, with the whole baseline as the first; None if that makes only one."""
    if (time := assignment.roster.time) is None:
        return None
    found = from_integers(take(np.where(assignment.baseline, -1, time.codes), rows))
    return found if found.count > 1 else None


def sizes_by_period(
    sizes: SizeControls, periods: Codes, rows: Rows, absorbed: Mapping[str, Codes]
) -> tuple[dict[str, Codes], list[Column]]:
    """Controls for group size interacted with the period, which unit effects do not absorb.

    They are absorbed if the periods are. Otherwise they are centered columns, so that a covariate
    for the period keeps its coefficient.
    """
    effects: dict[str, Codes] = {}
    columns: list[Column] = []
    later = [periods.codes == period for period in range(1, periods.count)]
    for name, everyone in sizes.effects.items():
        levels = everyone.take(rows)
        both = from_integers(pair(levels.codes, periods.codes, periods.count))
        if _determined(periods.codes, absorbed):
            effects[f"{name} by period"] = both
            continue
        effects[name] = levels
        level_of, period_of = np.divmod(both.levels.to_numpy(), periods.count)
        mass = np.bincount(both.codes)
        for code in np.flatnonzero((level_of > 0) & (period_of > 0)).tolist():
            then = period_of == period_of[code]
            table = np.eye(1, both.count, code)[0] - then * mass[code] / mass[then].sum()
            columns.append(Column.control(f"{name} by period {code}", ((both.codes, table),), ()))
    for name, counts in sizes.slopes.items():
        values = take(counts, rows)
        columns += [
            Column.control(f"{name} in period {k}", (), ((values - values[then].mean()) * then,))
            for k, then in enumerate(later, 1)
        ]
    return effects, columns


def main_effects(
    assignment: Assignment,
    columns: Sequence[Column],
    rows: Rows,
    absorbed: Mapping[str, Codes],
) -> list[Column]:
    """Indicators of the periods after a baseline, and each moderator, if the formula lacks them.

    Without them, the reference cell would hold rows that no other cell can, and any difference in
    those rows would pass for an effect.
    """
    covariates = [column for column in columns if not column.effect]
    if not covariates or covariates[0].factors:  # No constant was asked for.
        return []
    listed = {column.name for column in covariates}
    wanted = [moderator for moderator in _moderators(columns) if moderator.name not in listed]
    wanted = Purpose.MAIN_EFFECT.mark(wanted)
    periods = periods_of(assignment, rows)
    if periods and periods.levels[0] < 0 and not _determined(periods.codes, absorbed):
        tables = np.eye(periods.count)[1:]
        indicators = (Column(f"period {k}", ((periods.codes, t),)) for k, t in enumerate(tables, 1))
        wanted += Purpose.PERIOD.mark(indicators)
    wanted = [
        replace(Column.control(f"main effect of {c.name}", c.lookups, c.vectors), purpose=c.purpose)
        for c in wanted
    ]
    height = len(assignment.roster) if rows is None else len(rows)
    return _not_spanned(wanted, covariates, height, absorbed)


def moderators_by_size(
    separate: Sizes | None, columns: Sequence[Column], rows: Rows, absorbed: Mapping[str, Codes]
) -> list[Column]:
    """Where each size has its own effects, each moderator's own slope in each size.

    Otherwise the sizes' reference cells would share one slope, and their differences would pass
    for effects. The indicators of size are centered, so a moderator keeps its average slope.
    """
    moderators = _moderators(columns)
    if separate is None or not moderators:
        return []
    codes = from_integers(take(separate.codes, rows)).codes
    shares = np.bincount(codes) / len(codes)
    wanted = []
    for size, table in enumerate((np.eye(len(shares)) - shares[:, None])[1:], 1):
        for moderator in moderators:
            lookups = ((codes, table), *moderator.lookups)
            wanted.append(
                Column.control(f"{moderator.name} in size {size}", lookups, moderator.vectors)
            )
    covariates = [column for column in columns if not column.effect]
    return _not_spanned(wanted, covariates, len(codes), absorbed)


def _moderators(columns: Sequence[Column]) -> list[Column]:
    """The covariates that the treatment columns are interacted with."""
    found = {c.moderator.name: c.moderator for c in columns if c.moderator and c.moderator.name}
    return [moderator for moderator in found.values() if moderator.under == ()]


def _not_spanned(
    wanted: Sequence[Column],
    covariates: Sequence[Column],
    height: int,
    absorbed: Mapping[str, Codes],
) -> list[Column]:
    """The wanted controls that the formula does not have already, in whatever form."""
    if not wanted:
        return []
    return not_spanned(wanted, covariates, list(absorbed.values()), height)


def not_spanned(
    wanted: Sequence[Column], covariates: Sequence[Column], effects: Sequence[Codes], height: int
) -> list[Column]:
    """The `wanted` controls that add to some covariates and fixed effects."""
    candidates = Regressors.of([*covariates, *(replace(c, hidden=False) for c in wanted)], height)
    kept = project(candidates, effects, None).kept
    return [column for j, column in enumerate(wanted, len(covariates)) if j in kept]


def _determined(codes: IntArray, absorbed: Mapping[str, Codes]) -> bool:
    """Whether some absorbed effect already has a level for each code."""
    return any(nested(effect.codes, codes) for effect in absorbed.values())
