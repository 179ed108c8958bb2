"""Whether the treatment could have come from a declaration with `share=`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.assignment.population import Population, read_population
from spillreg.assignment.stated_shares import Quotas, with_shares
from spillreg.checks.case import Case, Finding
from spillreg.core.codes import IntArray, label, straddlers
from spillreg.core.errors import DataError, plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.estimation.sample.assignment import Assignment
from spillreg.exposure.treatment import Treatment

_HARMLESS = "If only the share was misstated, or rows were lost whatever their treatment"


def shares_not_met(case: Case) -> Finding | None:
    """Numbers treated that no rounding of the declared shares gives, or not at random."""
    assignment = case.sample.assignment
    if assignment is None or assignment.declared.share is None:
        return None
    try:
        sign = _sign(assignment)
    except DataError as error:
        return Finding(str(error), list(case.estimates))
    if sign is None:
        return None
    return Finding(
        f"The treatment could not have come from the declaration ({assignment.declared}): {sign}. "
        f"The fit takes the observed numbers as fixed instead. Check {option('strata')}, "
        f"{option('clusters')} and {option('eligible')}, use the treatment as it was assigned, and "
        "keep a row for each unit that was in the draw.",
        list(case.estimates),
        remedies=[Remedy.of(SetOption("share", None, "randomized"), purpose=_HARMLESS)],
    )


def _sign(assignment: Assignment) -> str | None:
    declared, roster = assignment.declared, assignment.roster
    treatment, population = assignment.term.treatment, assignment.mechanism.population
    if treatment.doses is not None:
        treatment = _doses_as_arms(treatment, declared.share)
        population = replace(population, codes=treatment.codes, arms=len(treatment.arms))
    elif population.first_stage is not None and not declared.saturations:
        # A saturation() term implies two stages, but share= was declared for one.
        population = read_population(declared, roster, treatment, None)
        if (clusters := population.clusters) is not None:
            drawn = population.drawn
            sets = population.in_each_period(clusters)[drawn]
            if len(straddlers(sets, population.codes[drawn])):
                return f"it varies within the clusters, which calls for {option('saturations')}"
    population = with_shares(population, declared, roster.source, treatment)
    if population.shares is None:
        return None
    rows = _one_row_each(population)
    population = population.cross_section(rows)
    quotas = Quotas.of(population)
    unknown = _unknown(population, len(quotas.counts))[:, None]
    expected = ((quotas.sizes[:, None] + unknown) * quotas.shares).round(9)
    off = (quotas.counts >= expected + 1) | (quotas.counts + unknown <= expected - 1)
    off &= quotas.sizes[:, None] > 0
    if off.any():
        block = int(np.argmax(off.any(axis=1)))
        arm = int(np.flatnonzero(off[block])[-1])
        row = rows[quotas.heads[np.argmax(quotas.blocks[quotas.heads] == block)]]
        noun = "unit" if population.clusters is None else "cluster"
        others = int(off.any(axis=1).sum()) - 1
        return (
            f"{_name(assignment, row, population.first_stage is not None)} has "
            f"{quotas.counts[block, arm]:,} of {plural(int(quotas.sizes[block]), noun)} at "
            f"{treatment.tag(arm)}, where the share gives {expected[block, arm]:,.10g}"
            + (f", and {others:,} more miss theirs" if others else "")
        )
    if not unknown.any() and (found := quotas.lopsided_arm()):
        arm, up, trials = found
        return (
            f"the number at {treatment.tag(arm)} was rounded up {up:,} times in {trials:,}, which "
            "rounding at random would hardly do"
        )
    return None


def _doses_as_arms(treatment: Treatment, share: object) -> Treatment:
    """A mapping gives the share of each dose, and a number that of any dose but zero."""
    if not isinstance(share, dict):
        return replace(treatment, doses=None)
    assert treatment.doses is not None
    arms = tuple(dict.fromkeys([0, *share, *np.unique(treatment.doses).tolist()]))
    codes = np.where(treatment.missing, -1, pd.Index(arms).get_indexer(treatment.doses))
    return replace(treatment, codes=codes, arms=arms, named=True, doses=None)


def _one_row_each(population: Population) -> IntArray:
    """In long data, each unit's last row in the draw, so that those who left still count."""
    rows = np.arange(len(population))
    if population.periods is None:
        return rows
    if population.units is None:
        return rows[population.periods == population.periods[population.drawn].max()]
    rows = rows[population.units >= 0]
    order = np.lexsort((population.periods[rows], population.drawn[rows]))[::-1]
    rows = rows[order][np.unique(population.units[rows[order]], return_index=True)[1]]
    # A unit that has only a baseline row was in the draw, but its arm is not known.
    return np.sort(rows)


def _unknown(population: Population, blocks: int) -> IntArray:
    """By block, the units of randomization that may have been in the draw, in an unknown arm."""
    within = population.drawn_within
    marked = ~population.drawn & (within >= 0) & (within < blocks)
    if population.eligible is not None:
        marked &= population.eligible
    if (clusters := population.clusters) is not None:
        marked &= ~np.isin(clusters, clusters[population.drawn])
    return np.bincount(within[population.heads(marked)], minlength=blocks)


def _name(assignment: Assignment, row: int, in_two_stages: bool) -> str:
    """The stratum of a row, or its cluster in the first stage."""
    declared, roster = assignment.declared, assignment.roster
    names = declared.clusters or roster.layout.group if in_two_stages else declared.strata
    if not names:
        return "the roster"
    ids = roster.source.ids(names)
    return f"`{ids.name}` {label(ids.levels[ids.codes[row]])}"
