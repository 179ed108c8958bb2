"""A formula's treatment, and its treatment terms, on the whole roster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spillreg.core.errors import DataError
from spillreg.data.treatment import read_treatment, warn_of_missing_code
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules.counts import Plain
from spillreg.exposure.sizes import Sizes
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Call, Given
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.expression import Expression
from spillreg.formula.internals import Factor
from spillreg.formula.parser import pointing_at
from spillreg.formula.spillover import Spillover
from spillreg.formula.terms import SPILLOVERS, treatment_of


@dataclass(frozen=True, eq=False)
class Treatments:
    """`own` is the treatment's factor in the formula. `terms` is empty for a plain `Y ~ D`."""

    own: Factor
    expression: Expression
    treatment: Treatment
    terms: Mapping[Factor, Spillover]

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
                f"The treatment `{self.own.expr}` never varies: {state}. Check the column and "
                "its coding. To fit on part of the units, pass all of them and use subset=."
            )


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
    with pointing_at(next(iter(calls)).token):
        codes = read_treatment(evaluator.variable(expression))
    for name in () if expression.name else filter(source.__contains__, expression.names):
        warn_of_missing_code(source.column(name), codes >= 0)
    treatment = Treatment(peers, codes, expression.name or f"({expression.text})")
    terms = {}
    for factor, call in calls.items():
        with pointing_at(factor.token):
            terms[factor] = _spillover(factor.expr, Given(call, evaluator), treatment)
    return Treatments(Factor(expression.label), expression, treatment, terms)


def _spillover(text: str, given: Given, treatment: Treatment) -> Spillover:
    rule = SPILLOVERS[given.call.function](given, treatment)
    exposures, incomplete = rule.expose(treatment), {}
    if exposures.unknown is not None and exposures.unknown.any():
        keys = (v for key in ("by", "order", "distance") for v in given.variables(key))
        incomplete = {v.name: treatment.peers.touched(v.missing()) for v in keys}
    return Spillover(text, rule, treatment, exposures, incomplete)
