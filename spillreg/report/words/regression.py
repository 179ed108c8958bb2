"""What is regressed on what."""

from __future__ import annotations

from spillreg.exposure.rules.vocabulary import series
from spillreg.exposure.sizes import Eligibility
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import possible_baseline
from spillreg.inference.estimand import Quantity, Scale
from spillreg.report.words import link
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import name

PAPER = "vazquezbare2023"


def describe(subject: Subject) -> list[Statement]:
    estimand, outcome = subject.estimand, name(subject.estimate.outcome.name, subject.labels)
    if estimand.role is None:
        return say(f"We estimate a {link.family_name(subject.sample)} regression of {outcome}")
    if not estimand.exposures:
        return say(f"We regress {outcome} on {subject.treatment}")
    models = dict(_model(subject, term) for term in subject.sample.spillover_terms)
    sources = dict.fromkeys(key for keys in models.values() for key in keys)
    model = series(models)
    if len(models) > 1:
        model = f"one model that combines {model}"
    return say(f"We estimate {_effects(subject)} on {outcome} with {model}", *sources)


def arms(subject: Subject) -> list[Statement]:
    vocabulary = subject.vocabulary
    if subject.estimand.scale is not Scale.ARMS or subject.estimand.groups_drawn:
        return []
    control, *others = map(vocabulary.arm, range(len(vocabulary.treatment.arms)))
    are = "arms are" if len(others) > 1 else "arm is"
    return say(f"The treatment {are} {series(others)}, and units in {control} are untreated")


def interactions(subject: Subject) -> list[Statement]:
    """What own treatment and the exposure are each multiplied by, and for whom they differ."""
    found = []
    multiplied: dict[str, list[str]] = {}
    for part, moderators in _moderators(subject).items():
        multiplied.setdefault(series(moderators), []).append(part)
    if multiplied:
        clauses = (f"{series(parts)} with {moderators}" for moderators, parts in multiplied.items())
        found += say(f"The regression interacts {', and '.join(clauses)}")
    sizes = {row.effect.size for row in subject.estimand.coefficients if row.effect}
    if len(sizes - {None}) > 1:
        separate, units = subject.sample.sizes.separate, "each number of peers"
        if isinstance(separate, Eligibility):
            units = "eligible and ineligible units"
        elif separate and separate.by_kind:
            units += " of each kind"
        found += say(f"Effects are estimated separately for {units}")
    return found


def main_effects(subject: Subject) -> list[Statement]:
    """What a coefficient means beside its own interaction."""
    effects = [row.effect for row in subject.estimand.coefficients if row.effect]
    alone = {effect.kind for effect in effects if not effect.moderator}
    interacted = {effect.kind for effect in effects if effect.moderator}
    if alone.isdisjoint(interacted):
        return []
    found = say(
        "A main effect holds where the interacted variables are zero, or at their omitted level"
    )
    if subject.sample.roster.time and possible_baseline(subject.estimate) is not None:
        found += say(
            "If the first period precedes treatment, the main effects are differences that were "
            "there before, and only the interactions are effects"
        )
    return found


def _effects(subject: Subject) -> str:
    estimand = subject.estimand
    if estimand.groups_drawn:
        return f"the effects of the peers' {subject.treatment}"
    quantities = {row.quantity for row in estimand.coefficients}
    owns = {cell.own for cell in subject.sample.terms[0].parts[0].observed}
    has_direct = Quantity.DIRECT in quantities or (Quantity.CELL in quantities and len(owns) > 1)
    kinds = "direct and spillover effects" if has_direct else "spillover effects"
    return f"the {kinds} of {subject.treatment}"


def _model(subject: Subject, term: TermCells) -> tuple[str, tuple[str, ...]]:
    """A term's regressors, and their sources."""
    if not term.rule.has_cells:
        slopes = f" that has slopes for each {subject.own}" if term.rule.interact else ""
        return f"a reduced-form linear-in-means regression{slopes}", (PAPER,)
    cells = f"indicators of {subject.own} by"
    if not term.rule.follows_peers:
        return f"{cells} saturation", ("hudgens2008", "baird2018", PAPER)
    sources = (PAPER,) if subject.sample.roster.peers.groups is not None else ("aronow2017", PAPER)
    exposure = "each part of the exposure" if len(term.parts) > 1 else "exposure"
    return f"{cells} {exposure}", sources


def _moderators(subject: Subject) -> dict[str, dict[str, None]]:
    """For own treatment, the exposure or the cells, the variables that multiply it."""
    terms = {term.text for term in subject.sample.terms}
    parts = {"direct": subject.own, "arm": "the cells"}
    found: dict[str, dict[str, None]] = {}
    for column in subject.sample.regressors.columns:
        if column.effect and column.moderator:
            for factor in sorted(column.moderator.factors - terms):
                is_own = factor == subject.estimand.treatment
                text = subject.own if is_own else name(factor, subject.labels)
                found.setdefault(parts.get(column.effect.kind, "the exposure"), {})[text] = None
    return found
