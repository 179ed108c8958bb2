"""What the names and letters of a fit's rows stand for."""

from __future__ import annotations

from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.rules.ordered import Ordered
from spillreg.formula.spillover import TermCells
from spillreg.inference.estimand import Quantity, Scale
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import variable


def explain(subject: Subject) -> list[Statement]:
    if subject.naming == "words":
        return []
    found = []
    if subject.naming == "names":
        found += _own_treatment(subject)
        for term in subject.sample.spillover_terms:
            found += _spillovers(subject, term)
    return found + letters(subject)


def letters(subject: Subject) -> list[Statement]:
    """Those in the names of cells, such as S."""
    found, has_arms = [], subject.estimand.scale is Scale.ARMS
    for term in subject.sample.spillover_terms:
        # In the paper's notation, a binary treatment of ordered peers has symbols of its own.
        has_symbols = (
            subject.naming == "notation" and isinstance(term.rule, Ordered) and not has_arms
        )
        text = term.rule.letters(subject.vocabulary)
        if text and term.rule.has_cells and not has_symbols:
            found.append(Statement(text))
        if not term.rule.follows_peers:
            found += say(f"{variable(term.rule.axis, subject.labels)} is the group's saturation")
    if has_arms and subject.estimand.reads_peers:
        found += say("An arm in a count or a share limits it to the peers in that arm")
    if subject.sample.sizes.separate and subject.estimand.reads_peers:
        found += say("n is the number of peers")
    return found


def _own_treatment(subject: Subject) -> list[Statement]:
    estimand = subject.estimand
    direct = [row for row in estimand.coefficients if row.quantity is Quantity.DIRECT]
    if not (direct and estimand.exposures):
        return []
    own = subject.code(estimand.treatment)
    if not any(row.is_causal for row in direct):
        return say(f"{own} is the unit's {subject.own}")
    if estimand.scale is Scale.ARMS:
        return say(f"{own}[a] is the direct effect of arm a")
    return say(f"{own} is the direct effect")


def _spillovers(subject: Subject, term: TermCells) -> list[Statement]:
    own, rule = subject.code(subject.estimand.treatment), term.rule
    if not rule.follows_peers:
        return say(f"cell[{own}=d,...] is the cell of units with {own}=d at that saturation")
    if not isinstance(rule, Linear):
        return say(f"spill[{own}=d,...] is the spillover on units with {own}=d")
    if not term.exposures.slopes:
        return []
    first, *others = term.exposures.slopes
    sentence = (
        f"{subject.code(first.label)} is the slope in {rule.measure(first, subject.vocabulary)}"
    )
    if others:
        sentence += ", and likewise for the other slopes"
    advice = ""
    is_least_squares = subject.estimate.maximum is None and not subject.estimand.instrument
    if rule.is_plain and is_least_squares:
        advice = "spillreg.decompose shows its weight on each spillover."
    return say(sentence, advice=advice)
