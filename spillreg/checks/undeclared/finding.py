"""Signs that an undeclared design, and not the peers' treatment, explains a spillover.

In groups, unequal assignment probabilities get a warning only with a second sign: an outcome or a
direct effect that varies with them. Without one they get a note in the summary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spillreg.checks.case import Case, Finding, quoted
from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.score_tests import ScoreTest, other_exposures, spillover_test
from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.design import Apparent, ApparentDesign
from spillreg.checks.undeclared.search import apparent_design
from spillreg.core.codes import FloatArray, IntArray, examples, joint, nested, take
from spillreg.core.errors import SpillregError
from spillreg.core.remedies import Remedy
from spillreg.core.spelling import declaration, option
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.formula import edits
from spillreg.formula.code.expression import Expression
from spillreg.formula.columns import assemble

#: The significance level of the second sign, over all the outcomes and columns that it tries.
EFFECTS = 0.005
#: The level if the fit finds a spillover, since a missed warning then does harm.
EFFECTS_IF_FOUND = 0.07
#: The level in that case if the shares may be randomized saturations, which would be harmless.
EFFECTS_IF_DRAWN = 0.015
#: The level of the test that outcomes are correlated within places.
PLACES = 0.001


def undeclared_design(case: Case) -> Finding | None:
    """Eligibility, clusters, strata or saturations that the call does not declare."""
    apparent, sample = case.apparent, case.sample
    design, everyone = apparent.design, list(case.estimates)
    if design.clusters and not _errors_hold(sample, design.clusters):
        harm = "The fit assumes independent assignment, so its standard errors are too small"
        if sample.roster.peers.groups is None:
            harm = "Own and peers' treatments are then correlated, which can bias the spillovers"
        return _advising(f"{evidence(design)}. {harm}.", case, everyone)
    if not apparent.designs:
        return Finding(correlation_alone(apparent), everyone) if apparent.correlation else None
    if not (sample.spillover_terms and (design.eligibility or design.strata)):
        return None
    signs, untested = {}, []
    for name, estimate in case.estimates.items():
        try:
            if sign := _second_sign(estimate, apparent, len(everyone)):
                signs[name] = sign
        except SpillregError:  # Most often, there are too few clusters for a joint test.
            untested.append(name)
    if signs:
        first = next(iter(signs.values()))
        alike = [name for name, sign in signs.items() if sign == first]
        seen = first.format(quoted(alike[:1]))
        seen += f", and likewise for {quoted(alike[1:])}" if alike[1:] else ""
        harm = "That creates spurious spillovers, and fixed effects do not remove them"
        return _advising(f"{evidence(design)}, and {seen}. {harm}.", case, list(signs))
    if apparent.correlation:
        harm = "so own and peers' treatments are correlated, which can create spurious spillovers"
        return _advising(f"{evidence(design)}, {harm}.", case, everyone)
    if untested:
        unknown = f"The test of whether that matters for {quoted(untested)} could not run"
        return replace(_advising(f"{evidence(design)}. {unknown}.", case, everyone), warns=False)
    if apparent.doubtful or apparent.designs[0].saturations or not design.strata:
        return None
    harm = "If the direct effect also differs across it, the spillovers are biased"
    return replace(_advising(f"{evidence(design)}. {harm}.", case, everyone), warns=False)


def not_exchangeable(estimate: Estimate, strata: tuple[str, ...]) -> Finding | None:
    """Why an undeclared fit's randomization test would reject too often, if it would."""
    reader = ColumnReader(estimate.sample.roster.source)
    apparent = apparent_design(estimate, reader, [estimate.outcome.name], strata)
    design, group = apparent.design, estimate.sample.roster.group
    by_group = design.clusters and group and design.clusters.columns == group.columns
    if not apparent.designs:
        return Finding(correlation_alone(apparent)) if apparent.correlation else None
    if apparent.doubtful or (by_group and not (design.eligibility or design.strata)):
        return None
    likeliest = apparent.designs[0]
    if likeliest.saturations and not (likeliest.clusters or likeliest.strata or design.eligibility):
        return None
    problem = (
        f"{evidence(design)}. This test ignores that when it redraws the treatment, so it can "
        "reject too often."
    )
    return Finding(" ".join([problem, *cautions(apparent)]), remedies=_declarations(apparent))


def evidence(design: ApparentDesign) -> str:
    """What was seen of the assignment, as one sentence."""
    signs = []
    if eligibility := design.eligibility:
        signs.append(f"Nobody is treated unless `{eligibility.column.name}` is {eligibility.value}")
    if design.clusters:
        signs.append(f"All units with the same `{design.clusters.name}` have the same assignment")
    signs += map(str, design.strata[:1])
    return "; ".join([signs[0], *(sign[0].lower() + sign[1:] for sign in signs[1:])])


def _advising(problem: str, case: Case, outcomes: list[str]) -> Finding:
    apparent, term = case.apparent, case.sample.terms[0]
    remedies = _declarations(apparent)
    eligibility = apparent.design.eligibility
    if eligibility and eligibility.is_indicator and not eligibility.column.in_model:
        name = eligibility.column.name
        offer = edits.with_argument(term.text, "instrument", Expression.of_name(name).text)
        remedies.append(Remedy.of(offer, purpose=f"If `{name}` is an offer"))
    return Finding(" ".join([problem, *cautions(apparent)]), outcomes, remedies=remedies)


def proposed(apparent: Apparent) -> list[ApparentDesign]:
    """The designs to propose. A covariate that marks an arm would be lost as the eligibility."""
    arms = [d.saturations for d in apparent.designs if d.saturations and d.saturations.in_model]
    return [d for d in apparent.designs if not (d.eligibility and d.eligibility.column in arms)]


def _condition(design: ApparentDesign) -> str:
    if design.saturations:
        return f"If the values of `{design.saturations.name}` were themselves randomly assigned"
    if design.strata and not (design.clusters or design.eligibility):
        return "If treatment was randomized within its levels"
    return "If that is how treatment was assigned"


def _declarations(apparent: Apparent) -> list[Remedy]:
    designs = [design for design in proposed(apparent) if design.has_its_columns]
    return [Remedy.of(design.declaration, purpose=_condition(design)) for design in designs]


def cautions(apparent: Apparent) -> list[str]:
    """What to know, or to do to the data, before declaring a design."""
    sentences = []
    seems_clustered = any(s.mixed < 0.5 and s.df > 10 for s in apparent.design.strata)
    if seems_clustered:
        sentences.append(
            "In most of its levels all units have the same treatment, so treatment may have been "
            "assigned by smaller clusters. If so, add their column and name it in "
            f"{option('clusters')}."
        )
    for design in proposed(apparent):
        steps = []
        if (eligibility := design.eligibility) and not eligibility.is_indicator:
            steps.append(f"mark the eligible in a true-or-false column `{eligibility.name}`")
        if design.saturations and len(design.saturations.columns) > 1:
            steps.append(f"put them in one column `{design.saturation_name}`")
        if steps:
            made = ", and ".join(steps)
            sentences.append(f"{_condition(design)}, {made}, and pass {design.declaration}.")
    if apparent.doubtful:
        name = apparent.design.strata[0].column.name
        sentences.append(f"If treatment could have changed `{name}`, ignore this.")
    if further := apparent.further:
        sentences.append(
            f"The share also differs across `{further.name}`: if that was fixed before treatment, "
            f"add it to {option('strata')}."
        )
    if incomplete := [s.column.name for s in apparent.design.strata if s.has_missing]:
        sentences.append(
            f"First give the rows that lack {quoted(incomplete)} a value of their own."
        )
    if apparent.unexplained and not seems_clustered:
        sentences.append("That explains only part of the correlation between peers' treatments.")
    return sentences


def correlation_alone(apparent: Apparent) -> str:
    return (
        f"Own and peers' treatments are correlated, at {apparent.correlation:.2f}, as when "
        "treatment is assigned by clusters or within strata. That can create spurious spillovers, "
        "and no column in the data explains it. Add the column of the clusters or strata, and name "
        f"it in {declaration()}."
    )


def _errors_hold(sample: Sample, column: Candidate) -> bool:
    """Whether peers are in groups, and each level of the column lies in one cluster."""
    if sample.roster.peers.groups is None:
        return False
    codes = take(column.codes, sample.rows) + 1
    ways = sample.dependence.ways or filter(None, [sample.clusters])
    return any(nested(codes, way.codes) for way in ways)


@dataclass(frozen=True, eq=False)
class _Direction:
    """A column that would be an omitted variable if the design mattered.

    `sign` is the clause for the message, with {} in place of the outcome's name.
    """

    sign: str
    values: FloatArray


def _second_sign(estimate: Estimate, apparent: Apparent, outcomes: int) -> str | None:
    """A clause on how the outcome varies with the assignment probability; None if it does not."""
    sample, directions = estimate.sample, list(_directions(estimate.sample, apparent.design))
    may_be_drawn = apparent.doubtful or any(design.saturations for design in apparent.designs)
    test = ScoreTest(estimate, other_exposures(sample) if may_be_drawn else ())
    tried = [(test.pvalue(direction.values), direction) for direction in directions]
    tests = [(p, direction) for p, direction in tried if p is not None]
    pvalue, sign = min(((p, d.sign) for p, d in tests), default=(1.0, None))
    pvalue *= outcomes * len(tests) or 1
    if not apparent.doubtful:
        if pvalue < EFFECTS:
            return sign
        if (place := apparent.place) and _is_correlated_within(estimate, place, outcomes):
            return f"{{}} is correlated within `{place.name}`, which the standard errors ignore"
    found = spillover_test(estimate)
    if found.pvalue > 0.05:
        return None
    if pvalue < (EFFECTS_IF_DRAWN if may_be_drawn else EFFECTS_IF_FOUND) and not apparent.doubtful:
        return sign
    if apparent.designs[0].saturations or not tests or (apparent.doubtful and pvalue > 0.05):
        return None
    within = spillover_test(estimate, [direction.values for _, direction in tests])
    vanishes = within.pvalue > 0.03 and within.stat < found.stat / 3
    if vanishes and found.pvalue * outcomes < 0.05:
        return "the spillover on {} vanishes after controlling for that"
    return None


def _directions(sample: Sample, design: ApparentDesign) -> Iterator[_Direction]:
    """Functions of own and peers' probabilities, within each of the model's interactions."""
    treatment, peers = sample.spillover_terms[0].treatment, sample.roster.peers
    drivers: list[tuple[Candidate, int | None, FloatArray]] = [
        (s.column, s.arm, s.probabilities()) for s in design.strata
    ]
    if design.eligibility:
        drivers.append((design.eligibility.column, None, design.eligibility.eligible.astype(float)))
    by_arm = not sample.spillover_terms[0].rule.follows_peers
    multipliers = _multipliers(sample)
    for column, arm, everyone in drivers:
        everyone = everyone - take(everyone, sample.rows).mean()
        own = take(everyone, sample.rows)
        theirs = take(peers.total(everyone) / np.maximum(peers.counts, 1), sample.rows)
        codes = take(treatment.codes, sample.rows)
        treated = codes > 0 if by_arm or not arm or len(treatment.arms) == 2 else codes == arm
        is_stratum = arm is not None
        found = []
        # A unit's own probability bears on its exposure only if its peers' is like it.
        if by_arm or abs(own @ theirs) > 2 * np.linalg.norm(own * theirs):
            outcome = "so does the outcome {}" if is_stratum else "that predicts {}"
            found.append(_Direction(outcome, own))
            effect = "so does the direct effect on {}"
            found += [_Direction(effect, treated * own)] if is_stratum else []
            if is_stratum and column.levels.count > 2:
                found.append(_Direction(effect, treated * own**2))
        if not np.allclose(own, theirs):
            found.append(_Direction("the peers' values of it predict the outcome {}", theirs))
            if column.agreement > 0.1:
                sign = "the peers' values of it predict the direct effect on {}"
                found.append(_Direction(sign, treated * theirs))
        for multiplier in multipliers:
            yield from (_Direction(d.sign, d.values * multiplier) for d in found)


def _multipliers(sample: Sample) -> list[FloatArray | float]:
    """What each candidate is multiplied by: one, up to four moderators, and the period's share."""
    moderators = {
        column.effect.moderator: column.moderator
        for column in sample.regressors.columns
        if column.effect and column.moderator and column.effect.kind != "direct"
    }
    last = list(moderators.values())[-4:]
    found: list[FloatArray | float] = [1.0]
    found += [assemble([column], sample.nobs).dense()[:, 0] for column in last]
    if time := sample.roster.time:
        treated = sample.spillover_terms[0].treatment.treated
        rows = np.maximum(np.bincount(time.codes + 1), 1)
        shares = take((np.bincount(time.codes + 1, treated) / rows)[time.codes + 1], sample.rows)
        found += [shares] if np.ptp(shares) > 0.05 else []
    return found


def _is_correlated_within(estimate: Estimate, place: Candidate, outcomes: int) -> bool:
    """Whether the residuals of different clusters move together within a place."""
    sample = estimate.sample
    if sample.roster.peers.groups is None or _errors_hold(sample, place):
        return False
    places: IntArray = take(place.codes, sample.rows) + 1
    units = sample.clusters.codes if sample.clusters else np.arange(sample.nobs)
    cells = joint(places, units)
    sums = np.bincount(cells, estimate.projection.weigh(estimate.working_residuals))
    owner = places[examples(cells)]
    totals, squares = np.bincount(owner, sums), np.bincount(owner, sums**2)
    used = squares > 0
    statistic = np.sum(totals[used] ** 2 / squares[used])
    return bool(used.any() and special.chdtrc(used.sum(), statistic) < PLACES / outcomes)
