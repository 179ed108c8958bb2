"""Signs that a reported spillover is something else, for users who declared nothing.

A warning needs two signs together: chances that differ, and outcomes or effects that differ with
them. The first alone is only worth a line in the summary.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from spillreg.core.codes import Codes, FloatArray, IntArray, nested, take
from spillreg.core.errors import SpillregError, muted, warn
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Sample
from spillreg.inference.checks.strata import possible_strata
from spillreg.inference.restrictions import no_spillover

#: The levels of the tests, each over all the columns and directions that it tries.
SHARES, EFFECTS, SIZES, KINDS = 0.002, 0.005, 0.004, 0.001
#: The level for effects if the fit finds a spillover, which is when a missed warning does harm.
EFFECTS_IF_FOUND = 0.07
#: Shares are compared on at most this many rows.
_MOST_ROWS = 10**6


@dataclass(frozen=True, eq=False)
class Uneven:
    """Levels whose `shares` treated differ by more than chance. `excess` is over the expected."""

    name: str
    levels: Codes
    shares: FloatArray
    excess: FloatArray
    #: The arm whose shares these are, and how it is called.
    arm: int
    who: str

    def __str__(self) -> str:
        low, high = np.nanmin(self.shares), np.nanmax(self.shares)
        return f"The share {self.who} differs across `{self.name}`, from {low:.0%} to {high:.0%}"

    @property
    def remedy(self) -> str:
        names = self.name.split(":")
        strata = f'"{self.name}"' if len(names) == 1 else str(names).replace("'", '"')
        return f"assignment=spillreg.randomized(strata={strata})"


def uneven_shares(sample: Sample, strata: IntArray | None = None) -> Iterator[Uneven]:
    """Pearson's test on each possible stratifier, allowing for peers' correlated treatments.

    The shares are set against the declared chances, or else against those of some `strata`.
    """
    for arm in range(1, len(sample.terms[0].treatment.arms)):
        yield from _uneven_in(sample, strata, arm)


def _uneven_in(sample: Sample, strata: IntArray | None, arm: int) -> Iterator[Uneven]:
    treatment, roster = sample.terms[0].treatment, sample.roster
    some = slice(None, None, -(-len(roster) // _MOST_ROWS))
    tried = len(possible_strata(sample)) * len(treatment.tags)
    who = f"in {treatment.tag(arm)}" if treatment.named else "treated"
    treated, known = treatment.codes[some] == arm, ~treatment.missing[some]
    probability: FloatArray | float = np.count_nonzero(treated) / np.count_nonzero(known)
    if sample.assignment:
        probability = sample.assignment.mechanism.assignment_probabilities()[some, arm]
    elif strata is not None:
        codes = strata[some] + 1
        probability = (np.bincount(codes, treated) / np.maximum(np.bincount(codes, known), 1))[
            codes
        ]
    inflation = _design_effect(sample, arm)
    for name, levels in possible_strata(sample).items():
        codes = levels.codes[some] + 1 if known.all() else (levels.codes[some] + 1) * known
        counts = np.bincount(2 * codes + treated, minlength=2 * levels.count + 2).reshape(-1, 2)[1:]
        size = counts.sum(axis=1)
        expected, variance = (
            np.bincount(codes, v, levels.count + 1)[1:] if np.ndim(v) else size * v
            for v in (probability, probability * (1 - probability))
        )
        used, gap = variance > 1e-9, counts[:, 1] - expected
        statistic = np.sum(gap[used] ** 2 / variance[used]) / inflation
        if used.sum() > 1 and special.chdtrc(used.sum() - 1, statistic) < SHARES / tried:
            shares = counts[:, 1] / np.where(
                size >= min(10, np.median(size)), np.maximum(size, 1), np.nan
            )
            yield Uneven(name, levels, shares, gap / np.maximum(size, 1), arm, who)


class Guard:
    """Checks the estimates of one formula. Its tests allow for there being so many `outcomes`."""

    def __init__(self, outcomes: int) -> None:
        self._outcomes = outcomes
        self._uneven: list[Uneven] | None = None

    def check(self, estimate: Estimate) -> list[str]:
        """Warn of what would make a spillover of nothing, and return what is only worth knowing."""
        sample = estimate.sample
        if not sample.spillover_terms:
            return []
        if sample.assignment is None:
            _check_sizes(estimate, self._outcomes)
        elif sample.assignment.mechanism.clusters or sample.assignment.declared.strata:
            return []
        if self._uneven is None:
            self._uneven = list(uneven_shares(sample))
        for uneven in self._uneven:
            if sign := _moves_with(estimate, uneven, len(self._uneven) * self._outcomes):
                seen = f"{uneven}, and {sign} `{estimate.outcome.name}`"
                warn(
                    f"{seen}. That shows up as spillovers where there are none, and fixed effects "
                    "do not mend it. If treatment was drawn within its levels, pass "
                    f"{uneven.remedy}."
                )
                return [f"{seen}, so the spillovers are suspect: see {uneven.remedy}."]
        return [
            f"{uneven}. If effects differ too, that biases the spillovers; {uneven.remedy} allows "
            "for it."
            for uneven in self._uneven[:1]
        ]


def _design_effect(sample: Sample, arm: int) -> float:
    """How much a variance grows because peers, and a unit over time, have like treatments."""
    treatment, roster = sample.terms[0].treatment, sample.roster
    some = slice(None, None, -(-len(roster) // 50_000))
    known = ~treatment.missing[some]
    own, theirs = treatment.codes[some][known] == arm, treatment.peers_in(arm)[some][known]
    deviation = own - own.mean()
    shared = deviation @ (theirs - own.mean() * roster.peers.counts[some][known])
    return max(1.0, 1 + shared / max(deviation @ deviation, 1e-9)) * (
        roster.time.count if roster.time else 1
    )


def _moves_with(estimate: Estimate, uneven: Uneven, tried: int) -> str | None:
    """What the residuals have in common with the levels' shares, if anything."""
    sample, term = estimate.sample, estimate.sample.spillover_terms[0]
    everyone = np.append(uneven.excess, 0)[uneven.levels.codes]
    excess = take(everyone, sample.rows)
    treated = take(term.treatment.codes, sample.rows) == uneven.arm
    theirs = take(sample.roster.peers.total(everyone), sample.rows)
    directions = [
        ("so does the outcome", excess),
        ("the peers' levels predict the outcome", theirs),
    ]
    if term.rule.has_cells or term.rule.interact:
        powers = (1, 2) if uneven.levels.count > 2 else (1,)
        directions[:0] = [
            ("so does the direct effect on", treated * excess**power) for power in powers
        ]
    tests = [
        (pvalue, sign) for sign, v in directions if (pvalue := _omitted(estimate, v)) is not None
    ]
    pvalue, sign = min(tests, default=(1.0, ""))
    pvalue *= tried * max(len(tests), 1)
    return sign if pvalue < EFFECTS or (pvalue < EFFECTS_IF_FOUND and _finds(estimate)) else None


def _finds(estimate: Estimate) -> bool:
    try:
        with muted():
            return no_spillover(estimate).pvalue < 0.05
    except SpillregError:
        return True


def _check_sizes(estimate: Estimate, outcomes: int) -> None:
    """Larger groups have more treated peers, so a direct effect that grows with size leaks."""
    sample, term = estimate.sample, estimate.sample.spillover_terms[0]
    by_share = bool(term.exposures.slopes) and not any(
        v.max() > 1 for v in term.exposures.slopes.values()
    )
    if sample.sizes.separate or by_share or not (sample.sizes.effects or sample.sizes.slopes):
        return
    kinds = term.rule.kinds.sizes if term.rule.kinds else {}
    counts = {f"the number of peers ({k})": (v, KINDS / len(kinds)) for k, v in kinds.items()}
    if len(sample.roster.peers.distinct_counts) > 1:
        counts = {"the number of peers": (sample.roster.peers.counts, SIZES), **counts}
    for name, (values, level) in counts.items():
        treated, n = take(term.treatment.treated, sample.rows), take(values, sample.rows)
        direction = (treated - treated.mean()) * (n - n.mean())
        if (pvalue := _omitted(estimate, direction)) is not None and pvalue < level / outcomes:
            warn(
                f"The direct effect on `{estimate.outcome.name}` varies with {name}. Units with "
                "more peers have more treated ones, so that is read as spillover. Pass "
                'sizes="separate", or declare assignment= '
                "with pooled(S>0)."
            )
            return


def _omitted(estimate: Estimate, column: FloatArray) -> float | None:
    """The p-value of a robust score test that a column is needed; None if the model has it."""
    projection, clusters = estimate.projection, estimate.sample.dependence.independent
    size = np.linalg.norm(column)
    left = projection.regress(projection.center(column)[0])[1]
    if not np.linalg.norm(left) > 1e-6 * size:
        return None
    scores = projection.weigh(left * estimate.residuals)
    scores = np.bincount(clusters.codes, scores) if clusters else scores
    return float(special.chdtrc(1, scores.sum() ** 2 / max(scores @ scores, 1e-300)))


def warn_of_undeclared(sample: Sample, names: tuple[str, ...]) -> None:
    """The test takes groups as exchangeable within the given strata. Say if they are not."""
    term = sample.spillover_terms[0]
    strata = sample.roster.source.ids(names).codes if names else None
    drawn = term.treatment.codes if term.rule.follows_peers else term.exposures.parts[0].codes
    for name, levels in possible_strata(sample).items():
        codes, values = take(levels.codes, sample.rows) + 1, take(drawn, sample.rows)
        if levels.count > 2 and name not in names and nested(codes, values):
            warn(
                f"Whole levels of `{name}` share their assignment, so this test, which moves "
                "groups apart, rejects too often. Fit with "
                f'assignment=spillreg.randomized(clusters="{name}").'
            )
            return
    if uneven := next(uneven_shares(sample, strata), None):
        warn(
            f"{uneven}, so this test, which moves assignments across its levels, rejects too "
            f"often. If treatment was drawn within them, fit with {uneven.remedy}."
        )
