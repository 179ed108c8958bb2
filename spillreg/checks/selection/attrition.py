"""Differential attrition: exclusion from the regression that depends on the peers' treatment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.selection.given_design import (
    are_related,
    declared_levels,
    independent_units,
    model_categories,
    own_probabilities,
    residualizer,
    rows_to_test,
)
from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, from_integers, joint, nested
from spillreg.core.spelling import option
from spillreg.estimation.sample.weights import GivenWeights
from spillreg.formula.selection import unknown_exposures
from spillreg.inference.distributions.cells_alone import has_comparable_cells, spelled

#: The level of the test, over all the outcomes; and again for each other way to lose rows.
LEVEL = 0.003
_HARM = "Those who remain may not be comparable, which biases the spillovers"


@dataclass(frozen=True)
class _Rates:
    """The shares of rows that are excluded among the less and the more exposed."""

    low: float
    high: float

    @classmethod
    def of(cls, excluded: BoolArray, exposure: FloatArray) -> _Rates:
        more = exposure > exposure.mean()
        return cls(excluded[~more].mean(), excluded[more].mean())

    def __str__(self) -> str:
        return f"{self.low:.0%} of the less exposed rows and {self.high:.0%} of the more exposed"


def attrition_follows_exposure(case: Case) -> Finding | None:
    """Test whether subset=, missing values or units that leave a panel depend on exposure."""
    sample = case.sample
    if not sample.spillover_terms:
        return None
    if not case.missing:  # No outcome lost a row.
        return _panel_attrition(case)
    usable = ~np.logical_or.reduce(
        [np.zeros(len(sample.roster), dtype=bool), *unknown_exposures(case.workspace).values()]
    )
    inputs = missing_inputs(case)
    complete = ~np.logical_or.reduce([~usable, *inputs.values()])
    inside = np.ones(len(usable), dtype=bool) if sample.outside is None else ~sample.outside
    if not inside.all() and (rates := _test_selection(case, ~inside, complete)):
        return Finding(
            f"{option('subset')} depends on exposure: it excludes {rates}. {_HARM}. Select only on "
            "variables that were fixed before treatment. If these were, declare how treatment was "
            f"randomized, with {option('assignment')}.",
            list(case.estimates),
        )
    return (
        _outcomes_missing(case, complete & inside)
        or _inputs_missing(case, inputs, usable & inside)
        or _panel_attrition(case)
    )


def _outcomes_missing(case: Case, usable: BoolArray) -> Finding | None:
    incomplete = {name: missing for name, missing in case.missing.items() if missing.any()}
    patterns: dict[bytes, list[str]] = {}
    for name, missing in incomplete.items():
        patterns.setdefault(np.packbits(missing).tobytes(), []).append(name)
    found: dict[str, _Rates] = {}
    for names in patterns.values():
        if rates := _test(case, incomplete[names[0]], usable, LEVEL / len(patterns)):
            found |= dict.fromkeys(names, rates)
    if not found:
        return None
    first, *others = found
    also = f", and likewise {quoted(others)}" if others else ""
    return Finding(
        f"Attrition depends on exposure: {case.subject(first)} is missing for {found[first]}"
        f"{also}. {_HARM}. {next_steps(case, first)}",
        case.outcomes_with(found),
    )


def missing_inputs(case: Case) -> dict[str, BoolArray]:
    """The rows that lack a covariate, a fixed effect or a weight, by what to say of them."""
    found = {
        f"`{factor.expr}` is missing": values.missing()
        for factor, values in case.workspace.covariates.items()
    }
    if (weights := GivenWeights.read(case.weights, case.sample.roster.source).values) is not None:
        found["the weight is missing or zero"] = ~(weights > 0)
    return {what: missing for what, missing in found.items() if missing.any()}


def _inputs_missing(case: Case, inputs: dict[str, BoolArray], pool: BoolArray) -> Finding | None:
    """Attrition through covariates and weights, which are also missing for units not surveyed."""
    if not inputs:
        return None
    lost = np.logical_or.reduce(list(inputs.values()))
    if not (rates := _test_selection(case, lost, pool)):
        return None
    # Name the input whose missing values are most correlated with exposure.
    exposure = _exposure(case)[pool]
    exposure = exposure - exposure.mean()
    what = max(inputs, key=lambda what: abs(exposure @ inputs[what][pool]))
    if not np.array_equal(inputs[what][pool], lost[pool]):
        what = f"{what}, or another input is,"
    return Finding(
        f"Attrition depends on exposure: {what} for {rates}. {_HARM}. Use covariates and weights "
        "that were fixed before treatment. If these were, declare how treatment was randomized, "
        f"with {option('assignment')}.",
        list(case.estimates),
    )


def _panel_attrition(case: Case) -> Finding | None:
    """In long data, whether a unit of the first time has a row at the last time in use."""
    sample, roster = case.sample, case.sample.roster
    unit, time, group = roster.unit, roster.time, roster.group
    if not (unit and time and group) or roster.peers.groups is None:
        return None
    treatment = sample.spillover_terms[0].treatment
    known = (unit.codes >= 0) & (group.codes >= 0)
    rows = np.flatnonzero(known & (time.codes == 0))
    last = known & (time.codes == time.codes[sample.on_roster].max())
    group_at_last = np.full(unit.count, -1)
    group_at_last[unit.codes[last]] = group.codes[last]
    gone = group_at_last[unit.codes[rows]] < 0
    if min(np.count_nonzero(gone), np.count_nonzero(~gone)) < 5:
        return None
    # The treatment of those who left may be unknown, so exposure is that to the peers who remain.
    last &= ~treatment.missing
    groups, exposure = group.codes[rows], []
    for marked in (last & treatment.treated, last):
        own = np.bincount(unit.codes[marked], minlength=unit.count)[unit.codes[rows]]
        own *= group_at_last[unit.codes[rows]] == groups
        exposure.append(np.bincount(group.codes[marked], minlength=group.count)[groups] - own)
    treated_peers, peers = exposure
    clusters = independent_units(case)[rows]
    kept = (peers > 0) & (clusters >= 0)
    rows, gone, clusters = rows[kept], gone[kept], clusters[kept]
    if min(np.count_nonzero(gone), np.count_nonzero(~gone)) < 5:
        return None
    share = treated_peers[kept] / peers[kept]
    # A unit is randomized once, so its strata and eligibility are the same in every period.
    described = [*declared_levels(case), *(s.column.codes for s in case.apparent.design.strata)]
    if eligibility := case.apparent.design.eligibility:
        described.append(eligibility.column.codes)
    described += [treatment.peers.counts, treatment.codes]
    effects = [from_integers(codes[rows]) for codes in described]
    residuals = residualizer([], effects, len(rows))
    if not are_related(residuals(gone), residuals(share), clusters, None, LEVEL):
        return None
    return Finding(
        f"Attrition depends on exposure: among the units seen at the first `{time.name}`, the "
        f"last one has no row for {_Rates.of(gone, share)}. {_HARM}, and the units that left no "
        "longer count as anyone's peers. Give each of them a row with its treatment and a missing "
        "outcome.",
        list(case.estimates),
    )


def _test_selection(case: Case, outside: BoolArray, pool: BoolArray) -> _Rates | None:
    """Test an exclusion, such as a subset, that may have been fixed before treatment."""
    rates = _test(case, outside, pool, LEVEL)
    if rates is None or case.sample.assignment:
        return rates
    # Without a declaration, an excluded region may just have had other assignment probabilities.
    has_peer_inside = case.sample.roster.peers.count(~outside) > 0
    if _is_shared(case, outside) or not _test(case, outside, pool & has_peer_inside, 0.05):
        return None
    return rates


def next_steps(case: Case, variable: str) -> str:
    """What to report when an outcome, or a component of an index, has differential attrition."""
    text = (
        f'For the attrition table, call spillreg.balance("{_attrition_formula(case, variable)}", '
        "...) with the same options."
    )
    if not has_comparable_cells(case.reported[case.outcomes_with([variable])[0]].sample):
        return text
    first = "" if variable in case.reported else f"fit `{variable}` alone and "
    return f"{text} To bound the effects, {first}use {spelled('bounds')}."


def _attrition_formula(case: Case, outcome: str) -> str:
    source = case.sample.roster.source
    name = f"`{outcome}`" if outcome in source and not outcome.isidentifier() else outcome
    left = f"I({name}.isna())" if outcome in source else f"I(np.isnan({name}))"
    right = case.estimates[case.outcomes_with([outcome])[0]].formula.partition("~")[2]
    return f"{left} ~ {right.strip()}".replace('"', "'")


def _is_shared(case: Case, marked: BoolArray) -> bool:
    """Whether peers are nearly always marked alike, as by a region."""
    peers = case.sample.roster.peers
    with_rows = peers.total(np.ones(len(marked)))
    apart = np.where(marked, with_rows - peers.count(marked), peers.count(marked)).sum()
    if_independent = 2 * marked.mean() * (1 - marked.mean()) * with_rows.sum()
    return bool(apart < 0.2 * if_independent)


def _test(case: Case, excluded: BoolArray, pool: BoolArray, level: float) -> _Rates | None:
    """Regress exclusion on exposure, given own treatment, the fixed effects and the design."""
    sample = case.sample
    term, units = sample.spillover_terms[0], independent_units(case)
    rows = rows_to_test(pool & (units >= 0), units)
    if not len(rows):
        return None
    rows = _not_excluded_by_rule(case, rows, excluded)
    if min(np.count_nonzero(excluded[rows]), np.count_nonzero(~excluded[rows])) < 5:
        return None
    exposure = _exposure(case)[rows]
    treated = term.treatment.treated[rows]
    declared = [codes[rows] for codes in declared_levels(case)]
    if declared and nested(declared[0], excluded[rows].astype(int)):
        return None  # What follows from the strata and the eligibility was fixed before treatment.
    effects = [*_effects(case, rows), *map(from_integers, declared)]
    residuals = residualizer([v[rows] for v in _probabilities(case)], effects, len(rows))
    left, kernel = residuals(excluded[rows]), case.widest.covariance.kernel
    of_treated, of_untreated = residuals(exposure * treated), residuals(exposure * ~treated)
    directions = [of_treated, of_untreated, of_treated + of_untreated]
    if term.rule.has_cells:
        directions.append(residuals(exposure > 0))
    for direction in directions:
        if are_related(left, direction, units[rows], kernel, level / len(directions)):
            return _Rates.of(excluded[rows], exposure)
    return None


def _exposure(case: Case) -> FloatArray:
    """The share of peers treated, their mean dose, or the rank of the group's saturation."""
    term = case.sample.spillover_terms[0]
    if not term.rule.follows_peers:
        return term.exposures.parts[0].codes.astype(float)
    treatment, peers = term.treatment, term.treatment.peers
    doses = treatment.doses
    total = treatment.treated_peers if doses is None else peers.total(doses)
    return total / np.maximum(peers.counts, 1)


def _not_excluded_by_rule(case: Case, rows: IntArray, excluded: BoolArray) -> IntArray:
    """Drop the cells that are excluded whole: that is a choice of the caller's, not attrition."""
    term = case.sample.spillover_terms[0]
    level = term.treatment.treated_peers if term.rule.follows_peers else _exposure(case).astype(int)
    cells = joint(term.treatment.codes[rows], level[rows])
    size, gone = np.bincount(cells), np.bincount(cells, excluded[rows])
    partly = ((gone > 0) & (gone < size)).any()
    return rows[~((gone == size) & ((size >= 10) | ~partly))[cells]]


def _effects(case: Case, rows: IntArray) -> list[Codes]:
    """Own treatment by the number of peers and the time, and the model's other categories."""
    roster, treatment = case.sample.roster, case.sample.spillover_terms[0].treatment
    times = [roster.time.codes] if roster.time else []
    parts = [[treatment.codes, *times], [treatment.peers.counts]]
    parts += [[codes] for codes in model_categories(case, rows)]
    return [from_integers(joint(*(codes[rows] for codes in part))) for part in parts]


def _probabilities(case: Case) -> list[FloatArray]:
    """Own and peers' probabilities of treatment, by own treatment."""
    peers, treatment = case.sample.roster.peers, case.sample.spillover_terms[0].treatment
    found = own_probabilities(case)
    # A peer who has no row cannot be treated.
    theirs = [
        peers.total(v) / np.maximum(peers.counts, 1) for v in [*found, np.ones(len(peers.counts))]
    ]
    varied = [values for values in (*found, *theirs) if np.ptp(values) > 1e-9]
    return [values * side for values in varied for side in (treatment.treated, ~treatment.treated)]
