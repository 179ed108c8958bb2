"""A school, village or stratum in which the outcome never varies, as a placeholder does not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spillreg.checks.case import Case, Finding, by_outcome
from spillreg.checks.undeclared.candidates import PLACE
from spillreg.core.codes import FloatArray, IntArray, count_distinct, examples, label, nested, take
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.estimate import Estimate

#: The level of the test, over all the levels of a column.
LEVEL = 1e-4
#: The check reads about this many rows, so it sees only levels that are large enough to matter.
_MOST_ROWS = 10_000
#: A constant level is judged against the others, of which there must be this many.
_FEWEST_OTHERS = 4
#: Levels differ. The benchmark is the level at this quantile of the share that has the value.
_BENCHMARK = 0.9


@dataclass(frozen=True)
class ConstantLevel:
    """Where `column` is `level`, the `outcome` is always `value`."""

    outcome: str
    column: str
    level: object
    value: float
    #: How many rows of the regression have that level.
    rows: int

    @property
    def others(self) -> str:
        """The condition for all other rows, as `subset=` takes it."""
        name = self.column if self.column.isidentifier() else f"`{self.column}`"
        level = repr(self.level) if isinstance(self.level, str) else label(self.level)
        return f"{name} != {level}"


def constant_outcome(case: Case) -> Finding | None:
    found = list(by_outcome(case.estimates, lambda each: constant_level(case, each)).values())
    if not found:
        return None
    first = found[0]
    return Finding(
        f"`{first.outcome}` is {first.value:g} on all {first.rows:,} rows in use whose "
        f"`{first.column}` is {label(first.level)}, which chance does not explain. That may be a "
        "placeholder for an outcome that was not measured, and would then bias the effects.",
        [each.outcome for each in found if each.others == first.others],
        remedies=_remedies(case, first),
    )


def _remedies(case: Case, level: ConstantLevel) -> list[Remedy]:
    """Leave the level out, which keeps its rows as peers. A mask cannot be added to."""
    sample = case.sample
    if sample.outside is not None and not sample.condition:
        return []
    condition = f"({sample.condition}) & ({level.others})" if sample.condition else level.others
    return [Remedy.of(SetOption("subset", condition), purpose="If it is")]


def constant_level(case: Case, estimate: Estimate) -> ConstantLevel | None:
    """The first level with a constant outcome that no fixed effect absorbs."""
    sample = estimate.sample
    if not sample.terms:
        return None
    read = slice(None, None, math.ceil(sample.nobs / _MOST_ROWS))
    outcome = estimate.outcome.values[read]
    if not (columns := _columns(case)) or len(np.unique(outcome)) > len(outcome) - 5:
        return None
    rows, independent = sample.on_roster[read], sample.dependence.independent
    units = independent.codes[read] if independent else np.arange(len(rows))
    for name in columns:
        if (codes := case.reader.codes(name, rows)) is None:
            continue
        for row in _constant_beyond_chance(codes, outcome, units):
            column = sample.roster.source.column(name).categories()
            code = column.codes[rows[row]]
            inside = take(column.codes, sample.rows) == code
            is_absorbed = any(nested(e.codes, inside.astype(int)) for e in sample.absorbed.values())
            if is_absorbed or np.ptp(estimate.outcome.values[inside]) > 0:
                continue
            level, count = column.levels.tolist()[code], int(inside.sum())
            return ConstantLevel(estimate.outcome.name, name, level, outcome[row], count)
    return None


def _columns(case: Case) -> list[str]:
    """The columns that the design, or a name, shows to be places or strata.

    Any other column may be an outcome itself, and fix this one: the unemployed earn nothing.
    """
    sample, apparent = case.sample, case.apparent
    names = [name for shares in apparent.design.strata for name in shares.column.columns]
    if sample.assignment:
        names += sample.assignment.declared.strata
    names += filter(PLACE.fullmatch, sample.roster.source.names)
    clusters = sample.clusters.columns if sample.clusters else ()
    return [name for name in dict.fromkeys(names) if name not in clusters]


def _constant_beyond_chance(codes: IntArray, outcome: FloatArray, units: IntArray) -> Iterator[int]:
    """One row of each level whose independent units are too many to agree by chance."""
    known = np.flatnonzero(codes >= 0)
    codes, outcome, units = codes[known], outcome[known], units[known]
    sizes = np.bincount(codes)
    if len(sizes) <= _FEWEST_OTHERS:
        return
    example = examples(codes)
    is_constant = np.bincount(codes, outcome != outcome[example][codes]) == 0
    suspects = np.flatnonzero(is_constant & (sizes >= 5))
    if not len(suspects):
        return
    counts = count_distinct(codes, len(sizes), units)
    for code in suspects[np.argsort(-counts[suspects])][:3]:
        has_value = outcome == outcome[example[code]]
        # Half a row each way keeps a level without the value from making it look impossible.
        shares = (np.bincount(codes, has_value) + 0.5) / (sizes + 1)
        benchmark = np.quantile(shares[codes[codes != code]], _BENCHMARK)
        if len(sizes) * benchmark ** counts[code] < LEVEL:
            yield int(known[example[code]])
