"""A formula's treatment, and its treatment terms, on the whole roster."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import DataError, FormulaError, listing, warn
from spillreg.core.spelling import option
from spillreg.data.treatment import read_arms, read_treatment, warn_of_missing_code
from spillreg.data.variable import Variable, finite, is_missing_code
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.rules import Rule
from spillreg.exposure.rules.counts import Plain
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.sizes import Sizes
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import SHARED, Call, Given
from spillreg.formula.code.evaluator import Evaluator
from spillreg.formula.code.expression import Expression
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

    def sizes(self, weighted: bool = True) -> Sizes:
        """The numbers of peers, by the kinds of all terms or of those that are not `weighted`."""
        rules = [term.rule for term in self.terms.values() if weighted or not term.rule.is_weighted]
        kinds = [rule.kinds for rule in rules if rule.kinds]
        by_kind = {name: counts for each in kinds for name, counts in each.sizes.items()}
        return Sizes(self.treatment.peers.counts, by_kind)

    def require_variation(self) -> None:
        """Refuse a treatment that is the same for every unit of the roster."""
        codes, doses = self.treatment.codes, self.treatment.doses
        if doses is not None:
            if len(np.unique(doses[codes >= 0])) < 2:
                raise DataError(
                    f"The dose `{self.expression.label}` never varies. Check the column."
                )
        elif not ((codes == 0).any() and self.treatment.treated.any()):
            state = "every unit is treated" if codes.max() > 0 else "no unit is treated"
            raise DataError(
                f"The treatment `{self.expression.label}` never varies: {state}. Check the column "
                "and its coding. To fit on part of the units, pass all of them and use "
                f"{option('subset')}."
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
        raise source.lacks("D", " Name the treatment, as in pooled(assigned, S>0).")
    control, instrument = (_shared(calls.values(), name) for name in SHARED)
    with pointing_at(next(iter(calls)).token):
        untreated = (_control(control, evaluator),) if control else None
        expressions = [expression, *([instrument.as_column()] if instrument else [])]
        if _is_dose(calls.values(), evaluator):
            sides = [_read_dose(e, evaluator, peers) for e in expressions]
        else:
            sides = [_read(e, untreated, evaluator, peers, e is expression) for e in expressions]
    terms: list[dict[Factor, Spillover]] = [{} for _ in sides]
    for factor, call in calls.items():
        with pointing_at(factor.token):
            _require_fixed_weights(call, expressions)
            rule = SPILLOVERS[call.function](given := Given(call, evaluator), sides[-1])
            for found, treatment in zip(terms, sides, strict=True):
                found[factor] = _spillover(factor.expr, rule, given, treatment)
    _refuse_duplicate_names(terms[0].values())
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


def _is_dose(calls: Collection[Call], evaluator: Evaluator) -> bool:
    """Whether the treatment is numeric, which all of the terms must then say."""
    said = {c: options.flag(Given(c, evaluator).value("dose", False), "dose") for c in calls}
    if not any(said.values()):
        return False
    for call, is_dose in said.items():
        if not is_dose:
            raise FormulaError(
                f"`{call.text}` takes the treatment as binary, and another term as a dose. Beside "
                "lim(..., dose=True), every treatment term must be a lim() with dose=True."
            )
        if "control" in call.named:
            raise FormulaError("A dose has no arms. Leave out either control= or dose=True.")
    return True


def _require_fixed_weights(call: Call, treatments: Sequence[Expression]) -> None:
    for argument in (name for name in ("weight", "denominator") if name in call.named):
        used = set(call.named[argument].as_column().names)
        for treatment in (t for t in treatments if t.names and used.issuperset(t.names)):
            raise FormulaError(
                f"`{argument}=` depends on the treatment `{treatment.label}`, but it must be fixed "
                "before treatment. Use a baseline column; for an amount of treatment, write "
                "lim(amount, dose=True)."
            )


def _refuse_duplicate_names(terms: Iterable[Spillover]) -> None:
    """Refuse two differently weighted lim() terms whose columns would have the same names."""
    linear = [(term, term.rule) for term in terms if isinstance(term.rule, Linear)]
    for (first, one), (second, other) in combinations(linear, 2):
        names = [{level.label for level in t.exposures.slopes} for t in (first, second)]
        same_names = one.interact == other.interact and names[0] & names[1]
        if same_names and not (one.is_plain and other.is_plain):
            raise FormulaError(
                f"`{first.text}` and `{second.text}` both have a column `{min(same_names)}`. Fit "
                "each on its own, or tell their peers apart in one term with by= or rings=."
            )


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
    try:
        codes = peers.codes_by_site(codes, expression.label)
    except DataError as error:
        raise DataError(
            f"{error} If only some of a site's people are treated, or take up an offer, make their "
            "share a column and fit lim(share, dose=True), with any instrument=."
        ) from None
    for name in () if expression.name else filter(source.__contains__, expression.names):
        warn_of_missing_code(source.column(name), codes >= 0)
    return Treatment(peers, codes, expression.name or f"({expression.text})", arms or (0, 1), named)


def _read_dose(expression: Expression, evaluator: Evaluator, peers: Peers) -> Treatment:
    """Words such as yes and no, as an offer may have, are doses of one and zero."""
    variable = evaluator.variable(expression)
    if variable.holds_numbers or variable.categories().count > 2:
        doses = finite(variable.name, variable.numbers())
        _warn_of_negative_codes(variable, doses)
    else:
        codes = read_treatment(variable)
        doses = np.where(codes < 0, np.nan, codes)
    name = expression.name or f"({expression.text})"
    return Treatment.of_doses(peers, peers.by_site(doses, expression.label), name)


def _warn_of_negative_codes(variable: Variable, doses: FloatArray) -> None:
    """Warn if a dose's only negative values are codes that surveys use for no answer."""
    negative = np.unique(doses[doses < 0])
    if 0 < len(negative) <= 3 and all(map(is_missing_code, negative)) and np.nanmax(doses) > 1:
        code = label(negative[0])
        warn(
            f"In the dose `{variable.name}`, {code} looks like a missing code, and is taken as an "
            f"amount. Set it to missing, as in {variable.quoted}.replace({code}, np.nan)."
        )


def _spillover(text: str, rule: Rule, given: Given, treatment: Treatment) -> Spillover:
    if rule.kinds and rule.kinds.peers is not treatment.peers:
        treatment = replace(treatment, peers=rule.kinds.peers)  # Rings in steps reach further.
    exposures, incomplete = rule.expose(treatment), {}
    if exposures.unknown is not None and exposures.unknown.any():
        keys = (v for key in ("by", "order", "distance") for v in given.variables(key))
        incomplete = {v.name: treatment.peers.touched(v.missing()) for v in keys}
    return Spillover(text, rule, treatment, exposures, incomplete)
