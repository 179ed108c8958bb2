"""Saying which coefficients the data cannot identify."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import FloatArray, nested, take
from spillreg.core.errors import IdentificationError, listing, warn
from spillreg.core.remedies import DropEffects, Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.estimation.least_squares.projection import Projection
from spillreg.estimation.least_squares.regressors import Regressors
from spillreg.estimation.sample import advice
from spillreg.estimation.sample.sample import Sample
from spillreg.formula import edits
from spillreg.formula.spillover import TermCells


def check_identification(sample: Sample, projection: Projection) -> None:
    """Warn of each coefficient that is lost, and raise if every spillover effect is."""
    regressors, terms = sample.regressors, sample.spillover_terms
    names, effects = regressors.names, regressors.effects
    identified = projection.identifies(np.eye(len(names)))
    dropped = projection.dropped
    directions = projection.unidentified[:, [effects[j] is not None for j in dropped]]
    lost = [names[j] for j in np.flatnonzero(directions.any(axis=1))]
    if idle := {names[j] for j in sample.idle}:
        # If own treatment is constant in the sample, its columns are collinear with the intercept
        # and the moderators. That is expected, and gets no warning.
        held = [effects[j] is not None and j not in sample.idle for j in dropped]
        lost = [names[j] for j in np.flatnonzero(projection.unidentified[:, held].any(axis=1))]
        lost = [name for name in lost if name not in idle]
    lost = [name for name in lost if not regressors.columns[names.index(name)].hidden]
    spillovers = [j for j, effect in enumerate(effects) if effect and effect.kind != "direct"]
    all_are_lost = bool(terms) and not identified[spillovers].any()
    cause, remedies = _diagnose(sample, lost) if lost or all_are_lost else ("", [])
    if sample.offer and lost and not any(term.empty_cells(references_only=True) for term in terms):
        cause += " With an instrument, this also happens if the offer does not move some column."
    if all_are_lost:
        term = terms[0]
        if term.rule.follows_peers and (fixed := advice.fixed_exposure(term, sample.rows)):
            cause, remedies = fixed
            problem = f"No spillover of `{term.text}` is identified. {cause}"
            raise IdentificationError(problem, remedies)
        if sample.offer and not term.rule.follows_peers:
            on_offer = edits.on_offer(term.text)
            raise IdentificationError(
                f"No effect of `{term.text}` is identified. The offer must move take-up within "
                "each saturation, and it cannot where nobody is offered but some take up.",
                [Remedy.of(on_offer, purpose="For the intention to treat (ITT)")],
            )
        texts = listing(f"`{term.text}`" for term in terms)
        problem = f"No spillover effect of {texts} is identified. {cause}"
        raise IdentificationError(problem, remedies)
    if lost:
        warn(
            f"Not identified, and reported as NaN: {listing(lost, 12)}. {cause}",
            remedies=remedies,
            cause="unidentified",
        )
    if covariates := [
        names[j] for j in dropped if not (effects[j] or regressors.columns[j].hidden)
    ]:
        warn(
            f"Left out, and reported as NaN: {listing(covariates)}. Each is collinear with the "
            "fixed effects, the treatment terms or earlier covariates.",
            cause="collinear covariates",
        )
    direct = any(effect and effect.kind == "direct" for effect in effects)
    if not direct and any(effect and effect.kind == "spill" for effect in effects):
        warn(
            "Without the own-treatment column, spillovers are measured against the treated and "
            "the untreated together. Keep that column unless there is no direct effect."
        )
    if terms and not regressors.constant and not _spans_constant(projection):
        warn(
            f"Without an intercept, the {sample.family.link_name} in the reference cell is forced "
            "to zero and the coefficients are not effects. Keep the intercept; cells() gives each "
            "cell's mean."
        )


def warn_of_collinearity(
    regressors: Regressors, projection: Projection, terms: Sequence[TermCells]
) -> None:
    """For a model matrix, which keeps every column."""
    lost = [regressors.names[j] for j in np.flatnonzero(projection.unidentified.any(axis=1))]
    if lost:
        warn(
            f"The model matrix lacks full rank, so it does not identify {listing(lost, 12)}. "
            + _cause(terms, lost)
        )


def _diagnose(sample: Sample, lost: list[str]) -> tuple[str, list[Remedy]]:
    """Why the `lost` coefficients are not identified, and the remedies for that cause."""
    if found := _absorbed(sample, lost) or _untreated_reference_level(sample, lost):
        return found
    terms, declared = sample.assigned.spillover_terms, sample.options.assignment
    cause = _cause(sample.spillover_terms, lost)
    with_cells = [term for term in terms if term.rule.has_cells]
    if not with_cells:
        return f"{cause} Leave out the redundant term, interaction or fixed effect.", []
    term = with_cells[0]
    if lost and not any(each.empty_cells(references_only=True) for each in sample.spillover_terms):
        cause += " Leave out any redundant term or interaction."
        return cause, advice.other_terms(term, sample.roster, declared, "For fewer cells")
    if advice.has_large_groups(term):
        cause += " In groups this large, few units have no treated peer."
        if remedies := advice.by_saturation(term, sample.roster, declared):
            return cause, remedies
        cause += " If groups were assigned to saturations, saturation() compares those."
    return cause, advice.other_terms(term, sample.roster, declared, "To compare what does occur")


def _absorbed(sample: Sample, lost: list[str]) -> tuple[str, list[Remedy]] | None:
    """The cause and remedy, if some lost columns are constant within a fixed effect's levels."""
    columns = {name: _values(sample, sample.regressors.names.index(name)) for name in lost[:12]}
    for effect, levels in sample.absorbed.items():
        fixed = [k for k, v in columns.items() if np.ptp(v) and nested(levels.codes, v)]
        if not fixed:
            continue
        if effect not in sample.own_effects:
            cause = (
                f"The controls for the numbers of peers, which {option('sizes')} sets, absorb "
                f"{listing(fixed)}: units with the same numbers of peers never differ in that."
            )
            purpose = "If the numbers of peers were themselves randomized"
            return cause, [Remedy.of(SetOption("sizes", "ignore"), purpose=purpose)]
        cause = (
            f"`{effect}` absorbs the main effects {listing(fixed)}: they never vary within its "
            "levels. Their interactions with what does vary are not affected."
        )
        if sample.roster.time:
            cause += " For a difference in differences, set the treatment to zero at baseline."
        return cause, [Remedy.of(DropEffects(effect), purpose="To estimate them")]
    return None


def _untreated_reference_level(sample: Sample, lost: list[str]) -> tuple[str, list[Remedy]] | None:
    """The cause and remedy, if the treatment is interacted with periods and is zero in the first.

    The main effects then equal the sum of their interactions.
    """
    regressors = sample.regressors
    if not (lost and sample.spillover_terms):
        return None
    term = sample.spillover_terms[0]
    treatment = term.treatment
    exposed = take(treatment.treated | (treatment.treated_peers > 0), sample.rows)
    for moderator, positions in regressors.moderators.items():
        at_reference = np.logical_and.reduce([_values(sample, j) == 0 for j in positions])
        if not at_reference.any() or exposed[at_reference].any():
            continue
        cause = (
            f"Nobody is treated at the reference level of `{moderator}`, as in a baseline period, "
            "so the main effects are collinear with their interactions."
        )
        remedy = f"Leave out the interaction, as in `{term.text} + {moderator}`."
        if len(positions) > 1:
            example = ""
            if time := sample.roster.time:
                row = sample.on_roster[exposed][time.codes[sample.on_roster[exposed]].argmax()]
                condition = advice.condition_like(sample.roster.source, time.columns, row)
                example = f", as in `+ {term.text}:I({condition})`"
            remedy += f" To let the effects differ in one period, add its indicator{example}."
        return f"{cause} {remedy}", []
    return None


def _values(sample: Sample, position: int) -> FloatArray:
    """One column of the design matrix."""
    matrix = sample.regressors.matrix
    return matrix.dot(np.eye(1, matrix.width, position)[0])


def _cause(terms: Sequence[TermCells], lost: list[str]) -> str:
    empty = [name for term in terms for name in term.empty_cells(references_only=True)]
    if len(empty) == 1:
        return f"The reference cell {empty[0]} is empty."
    if empty:
        return f"The reference cells {listing(empty)} are empty."
    if not lost:
        return "Every unit is in a reference cell."
    return (
        "The treatment columns are collinear with one another or with the fixed effects: two terms "
        "may repeat each other, or exposure may not vary at one value of an interacted covariate."
    )


def _spans_constant(projection: Projection) -> bool:
    residuals = projection.regress(np.ones(projection.within.height))[1]
    return bool(np.abs(residuals).max() < 1e-6)
