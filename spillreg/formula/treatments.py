"""A formula's treatment, and its treatment terms, on the whole roster."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from spillreg.core.errors import DataError, FormulaError, listing
from spillreg.data.treatment import read_arms, read_treatment, warn_of_missing_code
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.counts import Plain
from spillreg.exposure.sizes import Sizes
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import SHARED, Call, Given
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.expression import Expression
from spillreg.formula.internals import Factor
from spillreg.formula.spillover import Spillover
from spillreg.formula.terms import SPILLOVERS, treatment_of
from spillreg.formula.tokens import pointing_at


@dataclass(frozen=True, eq=False)
class Treatments:
    """`own` is the treatment's factor in the formula. `terms` is empty for a plain `Y ~ D`.

    With an instrument, `offer` is the same terms built on it.
    """

    own: Factor
    expression: Expression
    treatment: Treatment
    terms: Mapping[Factor, Spillover]
    offer: Treatments | None = None

    @property
    def assigned(self) -> Treatments:
        """The side that was randomized."""
        return self.offer or self

    @property
    def follow_peers(self) -> bool:
        return any(term.rule.follows_peers for term in self.terms.values())

    @property
    def spillovers(self) -> list[Spillover]:
        """The terms or, without any, the treatment alone as a term."""
        if self.terms:
            return list(self.terms.values())
        return [Spillover(self.own.expr, Plain(), self.treatment, Plain().expose(self.treatment))]

    def sizes(self) -> Sizes:
        kinds = [term.rule.kinds for term in self.terms.values() if term.rule.kinds]
        by_kind = {name: counts for each in kinds for name, counts in each.sizes.items()}
        return Sizes(self.treatment.peers.counts, by_kind)

    def require_variation(self) -> None:
        """Refuse a treatment that is the same for every unit of the roster."""
        codes = self.treatment.codes
        if not ((codes == 0).any() and self.treatment.treated.any()):
            state = "every unit is treated" if codes.max() > 0 else "no unit is treated"
            raise DataError(
                f"The treatment `{self.expression.label}` never varies: {state}. Check the column "
                "and its coding. To fit on part of the units, pass all of them and use subset=."
            )
        if self.offer:
            self.offer.require_variation()


def read_treatments(
    calls: Mapping[Factor, Call], lists_d: bool, evaluator: Evaluator, peers: Peers
) -> Treatments | None:
    """`calls` are the treatment terms, and `lists_d` says whether the formula has a column D."""
    source, expression = evaluator.source, treatment_of(calls.values())
    if expression is None:
        # Without a treatment term, a binary column D is still the treatment: `Y ~ D`.
        if not (lists_d and "D" in source):
            return None
        try:
            treatment = Treatment(peers, read_treatment(source.column("D")), "D")
        except DataError:
            warn_of_missing_code(source.column("D"), np.ones(len(source), dtype=bool))
            return None
        return Treatments(Factor("D"), Expression.of_name("D"), treatment, {})
    if not any("treatment" in call.named for call in calls.values()) and "D" not in source:
        raise source.lacks("D", " Name the treatment, as in pooled(S>0, treatment=assigned).")
    control, instrument = (_shared(calls.values(), name) for name in SHARED)
    with pointing_at(next(iter(calls)).token):
        untreated = (_control(control, evaluator),) if control else None
        expressions = [expression, *([instrument.as_column()] if instrument else [])]
        sides = [_read(e, untreated, evaluator, peers, e is expression) for e in expressions]
    terms: list[dict[Factor, Spillover]] = [{} for _ in sides]
    for factor, call in calls.items():
        with pointing_at(factor.token):
            rule = SPILLOVERS[call.function](given := Given(call, evaluator), sides[-1])
            for found, treatment in zip(terms, sides, strict=True):
                found[factor] = _spillover(factor.expr, rule, given, treatment)
    own, offer = Factor(expression.label), None
    if instrument:
        offer = Treatments(own, expressions[1], sides[1], terms[1])
    return Treatments(own, expression, sides[0], terms[0], offer)


def _shared(calls: Iterable[Call], name: str) -> Expression | None:
    found = {call.named[name].text: call.named[name] for call in calls if name in call.named}
    if len(found) > 1:
        raise FormulaError(
            f"The terms give `{name}=` different values, {listing(found)}. Give one."
        )
    return next(iter(found.values()), None)


def _control(expression: Expression, evaluator: Evaluator) -> object:
    try:
        return evaluator.constant(expression)
    except FormulaError:
        if expression.name is None:
            raise
        raise FormulaError(
            f'The control arm\'s name needs quotes: control="{expression.name}".'
        ) from None


def _read(
    expression: Expression,
    control: tuple[object] | None,
    evaluator: Evaluator,
    peers: Peers,
    own: bool,
) -> Treatment:
    """An offer has arms too if it has the same `control`, and is binary if not."""
    source, variable = evaluator.source, evaluator.variable(expression)
    named = control is not None and (own or control[0] in variable.categories().levels.tolist())
    arms = read_arms(variable, control[0]) if control and named else None
    codes = read_treatment(variable, arms)
    for name in () if expression.name else filter(source.__contains__, expression.names):
        warn_of_missing_code(source.column(name), codes >= 0)
    return Treatment(peers, codes, expression.name or f"({expression.text})", arms or (0, 1), named)


def _spillover(text: str, rule: Rule, given: Given, treatment: Treatment) -> Spillover:
    exposures, incomplete = rule.expose(treatment), {}
    if exposures.unknown is not None and exposures.unknown.any():
        keys = (v for key in ("by", "order", "distance") for v in given.variables(key))
        incomplete = {v.name: treatment.peers.touched(v.missing()) for v in keys}
    return Spillover(text, rule, treatment, exposures, incomplete)
