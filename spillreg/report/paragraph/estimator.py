"""How the effects are estimated: the weights, the controls and any instruments."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import plural
from spillreg.core.prose import Prose, sentence
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.instruments import WEAK, Instrumented
from spillreg.estimation.sample import period_controls
from spillreg.estimation.sample.assignment import Assignment
from spillreg.estimation.sample.sample import Sample
from spillreg.estimation.sample.weights import EQUAL_GROUPS
from spillreg.exposure.kinds import Rings
from spillreg.exposure.rules.vocabulary import series
from spillreg.formula.columns import Column, Purpose
from spillreg.report.words import effect_words, readings
from spillreg.report.words.variables import name

_CONTROLS = {
    Purpose.MAIN_EFFECT: "the main effects of the interacted covariates",
    Purpose.PERIOD: "indicators of the periods",
    Purpose.OWN_DOSE_SQUARED: "the square of the unit's own dose",
}
_ADJUSTMENTS = {
    Purpose.ADJUSTED_PROBABILITY: "the assignment probability",
    Purpose.ADJUSTED_PEERS: "the number of peers",
    Purpose.ADJUSTED_NO_TREATED_PEER: "the log probability that no peer is treated",
}


def describe(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample = estimate.sample
    purposes = {column.purpose for column in sample.regressors.columns}
    return [
        *_instruments(estimate, labels),
        *_weights(sample, labels),
        *_controls(estimate, purposes, labels),
        *_recentering(sample, purposes),
        *_adjustment(purposes),
        *_unidentified(estimate),
    ]


def _instruments(estimate: Estimate, labels: Mapping[str, str]) -> Prose:
    sample, regression = estimate.sample, estimate.regression
    if sample.offer is None or not isinstance(regression, Instrumented):
        return []
    offer = name(sample.offer.terms[0].treatment.name, labels)
    prose = sentence(
        "Estimation is by two-stage least squares, and the instruments are the same regressors "
        f"computed from the offer ({offer})"
    )
    if np.isfinite(weakest := regression.strength.min()):
        text = f"The smallest conditional first-stage F statistic is {weakest:,.1f}"
        prose += sentence(text, "sanderson2016")
        if weakest < WEAK:
            prose += sentence("With instruments this weak, the usual intervals can mislead")
    mixed, shown = readings.no_causal_effect(sample), effect_words.names(estimate, labels)
    effects = {estimate.names[j]: e for j in estimate.tabled if (e := sample.regressors.effects[j])}
    local = [f"“{shown[k]}”" for k, e in effects.items() if k not in mixed and not e.moderator]
    follows_peers, within = sample.terms[0].rule.follows_peers, ""
    if readings.has_direct_by_saturation(sample):
        within = (
            ", but at any one saturation, the difference between the treated and the untreated is "
            "the direct effect on its compliers"
        )
    if not local:
        return prose + sentence(f"No coefficient is known to be an average causal effect{within}")
    if sample.spillover_terms and follows_peers:
        prose += sentence("Non-compliance is one-sided: nobody was treated without an offer")
    are = "is a local average treatment effect"
    are = "are local average treatment effects" if len(local) > 1 else are
    prose += sentence(
        f"Under the exclusion restriction and monotonicity, {series(local)} {are}",
        *(["vazquezbare2023iv" if follows_peers else "imai2021"] * bool(sample.spillover_terms)),
    )
    if len(local) < len(effects):
        text = "The other treatment coefficients need not have a causal interpretation"
        prose += sentence(text + within)
    return prose


def _weights(sample: Sample, labels: Mapping[str, str]) -> Prose:
    weights, probabilities = sample.weights, sample.weights.probabilities
    given = _given_weights(sample, labels) if _varies(weights.given) else ""
    if probabilities is None:
        return sentence(f"Observations are weighted {given or 'equally'}")
    assert sample.assignment is not None
    cell = ("offer" if sample.offer else "treatment") + " and exposure" * bool(
        sample.spillover_terms
    )
    if sample.has_random_groups:
        cell = "exposure, given its own attribute"
    how = "computed exactly from the design"
    if probabilities.draws:
        how = f"estimated from {probabilities.draws:,} simulated assignments"
    elif _infers_second_stage(sample.assignment):
        how = "computed from the design and the observed shares treated"
    if not _varies(weights.values) and not given:
        return sentence(
            f"Every unit had the same probability of its observed {cell}, so inverse-probability "
            "weights would be equal, and the regression is unweighted"
        )
    assert weights.values is not None
    effective = weights.values.sum() ** 2 / np.sum(weights.values**2)
    prose = sentence(
        f"Each unit is weighted {given and f'{given}, and '}by the inverse of its probability of "
        f"its observed {cell} (the generalized propensity score), {how}",
        "aronow2017",
    )
    if take(sample.assignment.baseline, sample.rows).any():
        prose += sentence(
            "Periods in which nobody is treated take the weight of the unit's later exposure, by a "
            "default of the software that has no published source"
        )
    if sample.gives_cell_means:
        prose += sentence("The estimates are differences of Hájek means")
    elif not sample.offer:
        prose += sentence("The estimates are those of weighted least squares", "gao2023")
    return prose + sentence(f"The weights leave an effective sample size of {effective:,.0f}")


def _infers_second_stage(assignment: Assignment) -> bool:
    is_staged = assignment.mechanism.population.first_stage is not None
    return is_staged and assignment.declared.design is None


def _varies(values: FloatArray | None) -> bool:
    return values is not None and bool(np.ptp(values) > 1e-9 * values.max())


def _given_weights(sample: Sample, labels: Mapping[str, str]) -> str:
    weights = sample.weights
    if weights.given_name != EQUAL_GROUPS:
        is_named = weights.given_name in sample.roster.source or weights.given_name in labels
        return f"by {name(weights.given_name, labels) if is_named else 'supplied weights'}"
    if weights.probabilities is None:
        return "so that each group counts equally within each cell"
    return "by one over its group's number of observations"


def _controls(
    estimate: Estimate, purposes: set[Purpose | None], labels: Mapping[str, str]
) -> Prose:
    sample = estimate.sample
    listed = (c for c in sample.regressors.columns if c.factors and not (c.effect or c.hidden))
    found = list(dict.fromkeys(_covariate(column, labels) for column in listed))
    found += [f"fixed effects for {name(effect, labels)}" for effect in sample.own_effects]
    by_period = sample.assignment and period_controls.periods_of(sample.assignment, sample.rows)
    has_rings = {isinstance(t.rule.kinds, Rings) for t in sample.terms if t.rule.kinds} == {True}
    sizes = sample.sizes.in_words("in each ring" if has_rings else "of each kind")
    found += [text + " in each period" * bool(by_period) for text in sizes]
    found += [text for purpose, text in _CONTROLS.items() if purpose in purposes]
    if not found:
        has_none = not purposes - {None}
        return sentence("There are no covariates or fixed effects") if has_none else []
    verb = "controls for" if sample.terms else "includes"
    prose = sentence(f"The regression {verb} {series(found)}")
    if sample.sizes.is_coarse:
        prose += sentence(
            "The numbers of peers are too varied for each to have a fixed effect, and this coarser "
            "control is a default of the software that has no published source"
        )
    return prose


def _covariate(column: Column, labels: Mapping[str, str]) -> str:
    """The formula's term that a column belongs to. A categorical one is made of look-ups."""
    term = name(":".join(sorted(column.factors, key=column.name.find)), labels)
    return term if column.vectors else f"indicators of {term}"


def _recentering(sample: Sample, purposes: set[Purpose | None]) -> Prose:
    if sample.assignment is None or sample.assignment.term.rule.has_cells:
        return []
    own = "attribute" if sample.has_random_groups else "offer" if sample.offer else "treatment"
    start = (
        "So that only random variation identifies the slopes, the regression controls for each "
        "unit's expected exposure under the design"
    )
    is_conditional = Purpose.EXPECTED_GIVEN_OWN in purposes
    if is_conditional:
        prose = sentence(f"{start}, given its own {own}", "borusyak2023", "goldsmithpinkham2024")
    elif Purpose.EXPECTED_EXPOSURE in purposes:
        prose = sentence(start, "borusyak2023")
    else:
        prose = sentence(
            "The expected exposure under the design is the same for all the units that are "
            "compared, so it needs no control",
            "borusyak2023",
        )
    if Purpose.EXPECTED_EXPOSURE in purposes:
        prose += sentence(
            f"{'For some slopes, that' if is_conditional else 'That'} expectation is not "
            f"conditioned on the unit's own {own}, which changes it too little to matter by the "
            "software's own threshold"
        )
    if Purpose.ASSIGNMENT_PROBABILITY in purposes:
        is_dose = sample.assignment.term.treatment.doses is not None
        what = "expected dose" if is_dose else "assignment probability"
        prose += sentence(f"Each unit's own {what} is a control")
    return prose


def _adjustment(purposes: set[Purpose | None]) -> Prose:
    if not (found := [text for purpose, text in _ADJUSTMENTS.items() if purpose in purposes]):
        return []
    return [
        *sentence(
            f"The regression also adjusts for {series(found)}, centered and interacted with own "
            "treatment",
            "lin2013",
        ),
        *sentence("That choice of covariates is the software's, and has no published source"),
    ]


def _unidentified(estimate: Estimate) -> Prose:
    effects = [estimate.names[j] for j in estimate.tabled if estimate.sample.regressors.effects[j]]
    table, prose = estimate.coefficients.loc[effects], []
    if count := int(table["estimate"].isna().sum()):
        prose += sentence(f"The data do not identify {plural(count, 'treatment coefficient')}")
    if count := int((table["estimate"].notna() & table["std_error"].isna()).sum()):
        coefficients = plural(count, "treatment coefficient")
        prose += sentence(f"No standard error can be estimated for {coefficients}")
    return prose
