"""Modelling choices that can invalidate a fit even under a correct declaration."""

from __future__ import annotations

import numpy as np

from spillreg.assignment.mechanisms.complete import MANY_GROUPS
from spillreg.assignment.probabilities.selection import follows_own_treatment
from spillreg.checks.case import Finding
from spillreg.core.codes import (
    Codes,
    FloatArray,
    examples,
    joint,
    nested,
    take,
)
from spillreg.core.remedies import (
    DropEffects,
    Remedy,
    SetOption,
)
from spillreg.core.spelling import option
from spillreg.estimation.precision import independent_sets
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.last_period import last_period
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import EQUAL_GROUPS

#: Small fixed effects get a warning if their `bias_index` is over this. In simulations, the worst
#: bias is about twice the index, in standard errors.
LARGE_BIAS = 0.5
#: Small strata get a warning if a spillover's true variance can exceed its estimate by this share.
#: A 5% test can then reject about 10% of true nulls, as with three groups in each stratum.
EXCESS_VARIANCE = 0.4
#: `bias_index` reads about this many rows, unless they hold fewer levels than this.
_MOST_ROWS, _FEWEST_LEVELS = 30_000, 40


def bias_index(sample: Sample, effect: Codes) -> float:
    """Roughly how many standard errors a fixed effect can bias a spillover between two cells.

    A unit in an unlikely cell has a large weight, and so pulls its level's effect towards its own
    outcome. A cell's mean loses that share of each unit's residual. The bias is largest, and is
    given here, for residuals that follow the difference between two cells' shares.
    """
    probabilities, assignment = sample.weights.probabilities, sample.assignment
    assert probabilities is not None
    assert assignment is not None
    rows = last_period(sample)
    # In a long roster, some of the levels stand for all.
    part = min(1.0, max(_MOST_ROWS / len(rows), _FEWEST_LEVELS / effect.count))
    chosen = (np.random.default_rng(0).random(effect.count) < part)[effect.codes[rows]]
    part, rows = (chosen.mean(), rows[chosen]) if chosen.any() else (1.0, rows)
    levels, patterns = joint(effect.codes[rows]), probabilities.patterns[rows]
    actual, members = probabilities.actual[rows], np.bincount(levels)[levels]
    ids = independent_sets(sample)
    shared = joint(np.arange(len(rows)) if ids is None else ids.codes[rows], levels, actual)
    observed = np.bincount(actual, minlength=len(probabilities.cells))
    mates = np.bincount(actual, np.bincount(shared)[shared], len(observed))
    together = mates / np.maximum(observed, 1)
    used = np.flatnonzero(observed)
    # Many rows are alike, so each kind is worked out once.
    kinds = joint(patterns, members)
    mass, first = np.bincount(kinds), examples(kinds)
    table, members = probabilities.table[np.ix_(used, patterns[first])], members[first]
    possible, together = table > 0, together[used, None]
    pull = np.divide(together, table, out=np.zeros_like(table), where=possible)
    rest = possible.sum(axis=0) * np.maximum(members - together, 0)
    shares = pull / np.maximum(pull + rest, 1e-12)
    known: list[FloatArray] = [np.ones(len(first))]
    if sample.options.adjust:  # adjust=True removes the bias that is linear in these.
        on_roster = sample.on_roster[rows[first]]
        known += [*assignment.expected.probabilities[on_roster].T, 1.0 * sample.peers[rows[first]]]
    own, worst = [probabilities.cells[cell][0] for cell in used], 0.0
    for cell, arm in enumerate(own):
        base = own.index(arm)
        weights = mass * (possible[cell] & possible[base])
        if cell == base or not weights.any():
            continue
        roots = np.sqrt(weights)
        difference, controls = (shares[cell] - shares[base]) * roots, (np.array(known) * roots).T
        difference -= controls @ np.linalg.lstsq(controls, difference, rcond=None)[0]
        variance = np.average(pull[cell] + pull[base], weights=weights)
        worst = max(worst, float(np.sqrt(difference @ difference / variance / part)))
    return worst


def small_effects(regression: Regression) -> Finding | None:
    """Fixed effects whose levels are too small for inverse-probability weights.

    In long data with a baseline, an effect that spans periods compares a unit with itself, and
    causes no such bias.
    """
    sample = regression.sample.assigned
    if sample.assignment is None:
        return None
    if sample.weights.probabilities is None or not (sample.spillover_terms and sample.absorbed):
        return None
    time = sample.roster.time
    has_baseline = take(sample.assignment.baseline, sample.rows).any()
    # Levels with `ample` rows are safe, even if whole groups or clusters share the rarest cell.
    ids = independent_sets(sample)
    together = 1 if ids is None else np.bincount(ids.codes).max()
    ample = np.sqrt(sample.nobs * together / sample.weights.probabilities.least) / LARGE_BIAS / 4
    ample *= time.count if time else 1
    for name, effect in sample.own_effects.items():
        if time and has_baseline and not nested(effect.codes, take(time.codes, sample.rows)):
            continue
        if np.bincount(effect.codes).min() < ample and bias_index(sample, effect) > LARGE_BIAS:
            return Finding(
                f"The levels of `{name}` are too small for fixed effects to be combined with "
                "inverse-probability weights. If direct effects vary with the exposure "
                "probabilities, the fit can show spurious spillovers. The weights already account "
                "for the strata.",
                remedies=[Remedy.of(DropEffects(name))],
            )
    return None


def small_strata(regression: Regression) -> Finding | None:
    sample = regression.sample.assigned
    assignment, groups = sample.assignment, sample.roster.group
    if assignment is None:
        return None
    rule, ways = assignment.term.rule, sample.dependence.ways or (sample.clusters,)
    names, strata = assignment.declared.strata, assignment.mechanism.population.strata
    if groups is None or not (names and rule.spills and rule.follows_peers):
        return None
    members = np.bincount(strata + 1)[1:]
    if members[members > 0].min() > MANY_GROUPS * np.bincount(groups.codes + 1).max():
        return None
    rows, excesses = last_period(sample), []
    on_roster = sample.on_roster[rows]
    in_sample = np.isin(groups.codes, groups.codes[on_roster])
    if time := sample.roster.time:
        in_sample &= time.codes == time.codes[on_roster[0]]
    for way in ways if regression.covariance.needs == "clusters" else ():
        assert way is not None
        cluster_of = np.full(groups.count + 1, -1)
        cluster_of[groups.codes[on_roster]] = way.codes[rows]
        clusters = np.where(in_sample, cluster_of[groups.codes], -1)
        excesses.append(assignment.mechanism.echo(groups.codes, clusters))
    if min(excesses, default=0) <= EXCESS_VARIANCE:
        return None
    problem = (
        f"Each stratum of `{', '.join(names)}` spans so few groups that their numbers treated are "
        "negatively correlated. These standard errors treat the groups as independent, so for the "
        "spillovers they are too small if direct effects vary. randomization_test() is unaffected."
    )
    if nested(groups.codes[on_roster], strata[on_roster]):
        return Finding(problem, remedies=[Remedy.of(SetOption("cluster", names))])
    return Finding(
        f"{problem} Or pass {option('cluster')} with areas that hold whole strata and groups."
    )


def group_weights_follow_treatment(regression: Regression) -> Finding | None:
    sample = regression.sample.assigned
    assignment, groups = sample.assignment, sample.roster.peers.groups
    if assignment is None:
        return None
    if groups is None or sample.weights.given_name != EQUAL_GROUPS:
        return None
    kept = np.zeros(len(groups), dtype=bool)
    kept[sample.on_roster] = True
    pool = ~assignment.baseline
    if sample.outside is not None:
        pool &= ~sample.outside
    if follows_own_treatment(kept, pool, groups, assignment.term.treatment, assignment.mechanism):
        return Finding(
            f"Own treatment changes who has an outcome, and {option('weights', EQUAL_GROUPS)} "
            "divides by each group's number of units with an outcome. The weights then depend on "
            "the saturation, which creates spurious spillovers. Pass a column of weights instead: "
            "one over the group's size before attrition."
        )
    return None
