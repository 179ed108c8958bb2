"""Missing outcomes, or a subset, that follow the peers' treatment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from spillreg.core.codes import BoolArray, Codes, FloatArray, IntArray, from_integers, joint
from spillreg.estimation.projection import project
from spillreg.estimation.regressors import Regressors
from spillreg.formula.columns import Column
from spillreg.formula.factors import Categorical
from spillreg.formula.selection import exclusions
from spillreg.inference.checks.case import Case, Finding, quoted

#: The level of the test, over all the outcomes; and again for the subset.
LEVEL = 0.003
#: The test takes whole clusters, up to about this many rows.
_MOST_ROWS = 50_000


@dataclass(frozen=True)
class _Rates:
    """The shares of rows that are excluded among the less and the more exposed."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:.0%} of the less exposed rows and {self.high:.0%} of the more exposed"


def attrition_follows_exposure(case: Case) -> Finding | None:
    """Those who remain are then not comparable across exposures."""
    sample = case.sample
    incomplete = {name: missing for name, missing in case.missing.items() if missing.any()}
    if not sample.spillover_terms or not (incomplete or sample.outside is not None):
        return None
    usable = ~np.logical_or.reduce(list(exclusions(case.workspace, None).values()))
    harm = "Those who remain may not be comparable, which biases the spillovers"
    if (outside := sample.outside) is not None:
        if rates := _test_subset(case, outside, usable):
            return Finding(
                f"subset= follows exposure: it excludes {rates}. {harm}. Select on what was fixed "
                "before treatment. If it was, declare how treatment was drawn, with assignment=.",
                list(case.estimates),
            )
        usable &= ~outside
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
        f"Attrition follows exposure: `{first}` is missing for {found[first]}{also}. {harm}. For "
        f'the attrition table, call spillreg.balance("{_attrition_formula(case, first)}", ...) '
        "with the same options.",
        list(found),
    )


def _test_subset(case: Case, outside: BoolArray, pool: BoolArray) -> _Rates | None:
    rates = _test(case, outside, pool, LEVEL)
    if rates is None or case.sample.assignment:
        return rates
    # Undeclared, a region that is outside as a whole may have had other probabilities.
    has_peer_inside = case.sample.roster.peers.count(~outside) > 0
    if _is_shared(case, outside) or not _test(case, outside, pool & has_peer_inside, 0.05):
        return None
    return rates


def _attrition_formula(case: Case, outcome: str) -> str:
    source = case.sample.roster.source
    name = f"`{outcome}`" if outcome in source and not outcome.isidentifier() else outcome
    left = f"I({name}.isna())" if outcome in source else f"I(np.isnan({name}))"
    right = case.estimates[outcome].formula.partition("~")[2]
    return f"{left} ~ {right.strip()}".replace('"', "'")


def _is_shared(case: Case, marked: BoolArray) -> bool:
    """Whether peers are nearly always marked alike, as by a region."""
    peers = case.sample.roster.peers
    with_rows = peers.total(np.ones(len(marked)))
    apart = np.where(marked, with_rows - peers.count(marked), peers.count(marked)).sum()
    by_chance = 2 * marked.mean() * (1 - marked.mean()) * with_rows.sum()
    return bool(apart < 0.2 * by_chance)


def _test(case: Case, excluded: BoolArray, pool: BoolArray, level: float) -> _Rates | None:
    """Regress exclusion on exposure, given own treatment, the fixed effects and the design."""
    sample = case.sample
    term, units = sample.spillover_terms[0], _independent_units(case)
    rows: IntArray = np.flatnonzero(pool & (units >= 0))
    if len(rows) > _MOST_ROWS:
        rows = rows[units[rows] % -(-len(rows) // _MOST_ROWS) == 0]
    if not len(rows):
        return None
    rows = _not_excluded_by_rule(case, rows, excluded)
    if min(np.count_nonzero(excluded[rows]), np.count_nonzero(~excluded[rows])) < 5:
        return None
    exposure = _exposure(case)[rows]
    treated = term.treatment.treated[rows]
    directions = [exposure * treated, exposure * ~treated, exposure]
    if term.rule.has_cells:
        directions.append(exposure > 0)
    controls = [
        Column(f"control {k}", vectors=(v[rows],), factors=frozenset({str(k)}))
        for k, v in enumerate(_probabilities(case))
    ]
    constant = Column("Intercept")
    projection = project(
        Regressors.of([constant, *controls], len(rows)), _effects(case, rows), None
    )

    def residuals(values: FloatArray) -> FloatArray:
        return projection.regress(projection.center(values.astype(float))[0])[1]

    left, kernel = residuals(excluded[rows]), case.widest.covariance.kernel
    if left @ left < 1e-6:
        return None
    for direction in directions:
        if np.linalg.norm(net := residuals(direction)) < 1e-6:
            continue
        scores = np.bincount(units[rows], left * net, 0 if kernel is None else kernel.shape[0])
        # With few exclusions the robust variance is erratic, so the plain one is its floor.
        variance = max(scores @ scores, (left @ left) * (net @ net) / len(rows))
        if kernel is not None and len(scores) == kernel.shape[0]:
            variance = max(variance, scores @ (kernel @ scores))
        if special.chdtrc(1, scores.sum() ** 2 / variance) < level / len(directions):
            more = exposure > exposure.mean()
            return _Rates(excluded[rows][~more].mean(), excluded[rows][more].mean())
    return None


def _exposure(case: Case) -> FloatArray:
    """The share of peers who are treated, their mean dose, or the rank of the group's arm."""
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


def _independent_units(case: Case) -> IntArray:
    """On the whole roster, the clusters of the errors, or the sites of their kernel."""
    sample, roster = case.sample, case.sample.roster
    if sample.clusters and all(name in roster.source for name in sample.clusters.columns):
        if roster.group and sample.clusters.columns == roster.group.columns:
            return roster.group.codes
        return roster.source.ids(sample.clusters.columns).codes
    if near := sample.dependence.near:
        return near.space.sites.codes
    return roster.group.codes if roster.group else np.arange(len(roster))


def _effects(case: Case, rows: IntArray) -> list[Codes]:
    """Own treatment by the number of peers and the time, and the model's other categories."""
    roster, treatment = case.sample.roster, case.sample.spillover_terms[0].treatment
    times = [roster.time.codes] if roster.time else []
    parts = [[treatment.codes, *times], [treatment.peers.counts]]
    for covariate in case.workspace.covariates.values():
        if isinstance(covariate, Categorical):
            parts.append([covariate.categories.codes])
    return [from_integers(joint(*(codes[rows] for codes in part))) for part in parts]


def _probabilities(case: Case) -> list[FloatArray]:
    """Own and peers' probabilities of treatment, as they are declared or as they appear."""
    sample, design = case.sample, case.apparent.design
    found = [shares.probabilities() for shares in design.strata]
    if design.eligibility:
        eligible = design.eligibility.eligible.astype(float)
        found = [eligible, *(eligible * values for values in found)]
    if sample.assignment:
        found.append(1 - sample.assignment.mechanism.assignment_probabilities()[:, 0])
    peers, treatment = sample.roster.peers, sample.spillover_terms[0].treatment
    found = [np.nan_to_num(values) for values in found]
    # A peer who has no row cannot be treated.
    theirs = [
        peers.total(v) / np.maximum(peers.counts, 1) for v in [*found, np.ones(len(peers.counts))]
    ]
    varied = [values for values in (*found, *theirs) if np.ptp(values) > 1e-9]
    return [values * side for values in varied for side in (treatment.treated, ~treatment.treated)]
