"""Positivity: a unit that could not have been in every cell is excluded, and the fit says who."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spillreg.assignment.probabilities.table import ExposureProbabilities
from spillreg.core.codes import (
    BoolArray,
    IntArray,
    Rows,
    count_distinct,
    from_integers,
    joint,
    label,
    positions,
    take,
)
from spillreg.core.errors import DataError, IdentificationError, OptionError, listing, plural, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option, options_of
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.assignment import Assignment
from spillreg.exposure.sizes import Sizes

#: The key of `left_out`.
REASON = "a cell that the assignment makes impossible"
#: Excluding more than this share of the rows gets a warning.
MANY = 0.05
#: With fewer redraws than this, a cell that a unit never fell in may be rare and not impossible.
ENOUGH_DRAWS = 1000
#: That doubt does not arise if every unit that fell in the cell did so at least this often.
OFTEN = 10
_TO_KEEP = "To keep them"


@dataclass(frozen=True, eq=False)
class _Cause:
    """A reason why positivity fails.

    `applies` marks the rows that it can explain. `who` follows their count in the message, as in
    "120 are ineligible". `more` is what else there is to say, if it is the commonest reason.
    """

    applies: BoolArray
    who: str
    remedies: Sequence[Remedy] = ()
    more: str = ""


def excluded(
    assignment: Assignment, probabilities: ExposureProbabilities, rows: Rows, separate: Sizes | None
) -> BoolArray:
    """Marks the rows with zero probability of a cell that other rows can be in.

    With `separate` sizes, a row is compared only with those of its own size.
    """
    if (possible := probabilities.table > 0).all():
        return np.zeros(len(probabilities.patterns), dtype=bool)
    if probabilities.draws is None and (zero := int((probabilities.own() == 0).sum())):
        raise DataError(
            f"The declared assignment ({assignment.declared}) could not have put "
            f"{plural(zero, 'unit')} in their observed cell: its exposure probability is zero. "
            "Check the declaration against the treatment column."
        )
    used = np.zeros(possible.shape[1], dtype=bool)
    used[probabilities.patterns] = True
    size_of = np.zeros(len(used), np.intp)
    if separate:
        exposed = assignment.exposed_rows(rows)
        size_of[probabilities.patterns] = from_integers(take(separate.codes, exposed)).codes
    if assignment.mechanism.moves_units:  # A unit is compared with those of its own attribute.
        own = take(assignment.term.treatment.codes, rows)
        size_of[probabilities.patterns] = joint(size_of[probabilities.patterns], own)
    needed = np.array([np.bincount(size_of, cell & used)[size_of] > 0 for cell in possible])
    # The cells of an arm that is not in the sample, as under subset="D == 0", are not compared.
    own = np.array([arm for arm, _ in probabilities.cells])
    observed = np.bincount(probabilities.actual, minlength=len(own)) > 0
    needed[~np.isin(own, own[observed])] = False
    unreached = needed & ~possible & used
    if probabilities.draws is not None:
        _require_enough_draws(probabilities, unreached, observed)
    lacking = np.asarray(unreached.any(axis=0))[probabilities.patterns]
    if probabilities.draws is not None:
        lacking |= probabilities.own() == 0
    if lacking.mean() > MANY:
        _report(assignment, probabilities, rows, lacking, bool(separate))
    return lacking


def _require_enough_draws(
    probabilities: ExposureProbabilities, unreached: BoolArray, observed: BoolArray
) -> None:
    draws, table = probabilities.draws, probabilities.table
    assert draws is not None
    if (observed & ~table.any(axis=1)).any():
        raise DataError(
            "Some units are in a cell that never occurs in the redraws. Check that draw= describes "
            "how the treatment was assigned, give more redraws, or pool the cells."
        )
    rarest = np.where(table > 0, table, 1).min(axis=1) * draws
    doubtful = unreached[rarest < OFTEN].any(axis=0) | np.isin(
        np.arange(table.shape[1]), probabilities.patterns[probabilities.own() == 0]
    )
    if draws < ENOUGH_DRAWS and doubtful.any():
        raise OptionError(
            f"In {draws:,} redraws, {plural(int(doubtful.sum()), 'unit')} never fell in some cell. "
            "That is too few redraws to tell a rare cell from an impossible one. Give draw= more "
            f"redraws, at least {ENOUGH_DRAWS:,}, or a function that makes them."
        )


def _report(
    assignment: Assignment,
    probabilities: ExposureProbabilities,
    rows: Rows,
    lacking: BoolArray,
    separate: bool,
) -> None:
    """Say who the excluded are, each under the first cause that explains it."""
    found, rest = [], lacking.copy()
    exposed = positions(assignment.exposed_rows(rows), len(assignment.roster))
    for cause in _causes(assignment, probabilities, exposed, lacking, separate):
        if count := int(np.count_nonzero(rest & cause.applies)):
            found.append((count, cause))
            rest &= ~cause.applies
    found.sort(key=lambda item: -item[0])
    who = "; ".join(f"{count:,} {cause.who}" for count, cause in found[:3])
    term, commonest = assignment.term.text, found[0][1]
    if lacking.all():
        remedies = [remedy for _, cause in found[:2] for remedy in cause.remedies]
        raise IdentificationError(
            f"No unit could have been in every cell of `{term}` (positivity fails), so there is "
            f"nothing to compare: {who}. {commonest.more}".strip(),
            remedies,
        )
    excluded = (
        f"{lacking.sum():,} of the {len(lacking):,} rows ({lacking.mean():.0%}) could not have "
        f"been in every cell of `{term}` (positivity fails), and are excluded: {who}."
    )
    groups = assignment.roster.peers.groups
    kept = exposed[~lacking]
    if len(np.unique(kept if groups is None else groups[kept])) < 2:
        problem = f"{excluded} The rest are too few to compare. {commonest.more}"
        raise IdentificationError(problem.strip(), commonest.remedies)
    problem = f"{excluded} The estimated effects are those of the rest. {commonest.more}"
    warn(problem.strip(), remedies=commonest.remedies, cause="positivity")


def _causes(
    assignment: Assignment,
    probabilities: ExposureProbabilities,
    rows: IntArray,
    lacking: BoolArray,
    separate: bool,
) -> Iterator[_Cause]:
    """The possible causes, from the most basic to a last one that applies to any row."""
    declared, term, roster = assignment.declared, assignment.term, assignment.roster
    treatment, peers = term.treatment, roster.peers
    if not term.rule.follows_peers:
        yield from _under_saturation(assignment, rows, lacking)
        return
    linear = [advice.linear(term, declared, _TO_KEEP)]
    fewer = advice.other_terms(term, roster, declared, _TO_KEEP)
    if declared.eligible and assignment.eligible is not None and assignment.eligible[rows].any():
        ineligible = ~assignment.eligible[rows]
        first, purpose = rows[ineligible.argmax()], "For the spillovers on them"
        subset = advice.subset_like(roster.source, (declared.eligible,), first, purpose)
        yield _Cause(ineligible, "are ineligible", [subset])

    marginal = assignment.mechanism.assignment_probabilities()
    in_sample = np.bincount(treatment.codes[rows], minlength=marginal.shape[1]) > 0
    barred = (marginal[rows] == 0) & in_sample
    if (without_arm := barred.any(axis=1) & lacking).any():
        yield _without_arm(assignment, rows, without_arm, barred)

    if (clusters := assignment.mechanism.units_of_randomization) is not None:
        inside = peers.total_within(np.ones(len(roster)), clusters)[rows] * (clusters[rows] >= 0)
        who = f"have peers in their own `{', '.join(declared.clusters)}`, who share their treatment"
        # Whole groups then have a saturation, and their ineligible units show the spillover.
        by_arm = advice.by_saturation(term, roster, declared) if declared.eligible else []
        if by_arm or np.mean(inside < peers.counts[rows]) >= MANY:
            yield _Cause(inside > 0, who, by_arm or linear)
        else:
            more = "The spillover cannot be separated from the direct effect."
            yield _Cause(inside > 0, who, [advice.without_peers(term)], more)

    treatable = peers.count(marginal[:, 0] < 1)[rows]
    yield _Cause(treatable == 0, "have no peer who could be treated", linear)

    cells = (probabilities.table > 0).sum(axis=0)[probabilities.patterns]
    yield _Cause(
        cells <= (marginal[rows] > 0).sum(axis=1),
        "are in groups whose number treated is fixed by the declaration",
        more="If groups were randomly assigned to saturations (shares treated), declare that "
        f"instead, with {options_of('randomized', saturations=...)} and the column that holds "
        "them.",
    )

    counts = peers.counts[rows]
    kinds = term.rule.kinds and term.rule.kinds.sizes
    if not separate and (np.ptp(counts) or kinds):
        whole = (np.bincount(counts, ~lacking) == 0)[counts] & bool(np.ptp(counts))
        numbers = listing(np.unique(counts[whole]), 4)
        remedies = [Remedy.of(SetOption("sizes", "separate"), purpose=_TO_KEEP), *fewer]
        if np.array_equal(treatable, counts):
            yield _Cause(whole, f"have too few peers ({numbers}) for some cells", remedies)
            yield _Cause(lacking & bool(kinds), "have too few peers of some kind", remedies)
    yield _Cause(treatable < counts, "have peers who could not be treated", fewer)
    yield _Cause(lacking, "are in strata or groups too small to fill every cell", fewer)


def _under_saturation(
    assignment: Assignment, rows: IntArray, lacking: BoolArray
) -> Iterator[_Cause]:
    population = assignment.mechanism.population
    levels, rest = population.saturations, lacking
    if levels is not None:
        known = levels >= 0
        strata = population.in_each_period(population.strata)
        held = count_distinct(strata[known], strata.max() + 1, levels[known])
        rest = lacking & (held[strata[rows]] < len(np.unique(levels[known])))
    if rest.any():
        yield _in_strata(assignment, rows, rest, "lack some saturation")
    yield _Cause(
        lacking,
        "are in groups so small that some saturation treats none of their units, or all",
        [advice.linear(assignment.term, assignment.declared, _TO_KEEP)],
    )


def _without_arm(
    assignment: Assignment,
    rows: IntArray,
    applies: BoolArray,
    barred: BoolArray,
) -> _Cause:
    """The rows that could not get some arm, by their period, their stratum or their `p`."""
    treatment, time = assignment.term.treatment, assignment.roster.time
    if time:
        whole = np.bincount(time.codes[rows], ~applies, time.count) == 0
        whole &= np.bincount(time.codes[rows], minlength=time.count) > 0
        if (then := whole[time.codes[rows]]).any() and not then.all():
            who = f"are at `{time.name}` {listing(map(label, time.levels[whole]), 4)}, "
            who += "when nobody is in one of the arms"
            return _Cause(then, who, more=f"Exclude those periods with {option('subset')}.")
    names = assignment.declared.strata
    if not names:
        who = "have an assignment probability of zero for some arm"
        return _Cause(
            applies,
            who,
            more=f"To estimate the spillovers on them, select them with {option('subset')}.",
        )
    strata = assignment.roster.source.ids(names)
    first = np.unique(strata.codes[rows[applies]], return_index=True)[1]
    facts = [
        f"{label(strata.levels[strata.codes[rows[row]]])} has nobody at "
        + " or ".join(map(treatment.tag, np.flatnonzero(barred[row]).tolist()))
        for row in np.flatnonzero(applies)[first]
    ]
    return _in_strata(assignment, rows, applies, f"lack some arm ({listing(facts, 3)})")


def _in_strata(assignment: Assignment, rows: IntArray, applies: BoolArray, what: str) -> _Cause:
    if not (names := assignment.declared.strata):
        return _Cause(
            applies,
            f"are in groups that {what} or arm",
            more=f"Select others with {option('subset')}.",
        )
    source = assignment.roster.source
    codes = source.ids(names).codes[rows] + 1
    largest = np.bincount(codes[applies]).argmax()
    first, purpose = rows[np.argmax(codes == largest)], "For the effects within one such stratum"
    subset = advice.subset_like(source, names, first, purpose)
    return _Cause(applies, f"are in strata of `{', '.join(names)}` that {what}", [subset])
