"""`peers(D, rule=...)`: saturated in a treatment rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import DataError, FormulaError, suggest
from spillreg.data.variable import Variable
from spillreg.exposure import counts, ordered, stratified
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Exposures
from spillreg.formula.calls import Call, Signature
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.factors import finite
from spillreg.formula.terms.spillover import Spillover

SIGNATURE = Signature(
    "peers",
    'peers(D, rule="ordered", order=age)',
    required=("treatment",),
    optional=("rule", "by", "additive", "distance", "rings", "order", "k"),
)
_DAY_FIRST = r"\d{1,2}(?:[-/.]\d{1,2}[-/.]|[- ]?[A-Za-z]{3,}[- ]?)\d{2,4}(?: .*)?"


@dataclass(frozen=True)
class Rule:
    build: Callable[[Call, Evaluator, Assignment], Exposures]
    notation: str
    arguments: tuple[str, ...] = ()


def build(call: Call, evaluator: Evaluator, assignment: Assignment) -> Spillover:
    name = _rule_name(call, evaluator)
    rule = RULES.get(name, CUSTOM)
    for argument in call.named.keys() - {"treatment", "rule", "group", *rule.arguments}:
        takers = " or ".join(f'rule="{n}"' for n, r in RULES.items() if argument in r.arguments)
        raise FormulaError(f"`{argument}=` does not go with the {name} rule. It needs {takers}.")
    meaning = (
        "{D} is the direct effect on a unit with no treated peers. spill[{D}=d,...] is the effect "
        f"of the peers' treatment on a unit with {{D}}=d, against no treated peers. {rule.notation}"
    )
    if name == "none":
        meaning = rule.notation
    exposures, incomplete = rule.build(call, evaluator, assignment), {}
    if exposures.unknown is not None and exposures.unknown.any():
        keys = (v for key in ("by", "order", "distance") for v in call.variables(key, evaluator))
        incomplete = {v.name: assignment.roster.whole_groups(v.missing()) for v in keys}
    return Spillover(name, exposures, meaning, incomplete=incomplete)


def _rule_name(call: Call, evaluator: Evaluator) -> str:
    if "rule" in call.named and (bare := call.named["rule"].name) in RULES:
        try:
            evaluator.look_up(bare)
        except FormulaError:
            raise FormulaError(f'The rule\'s name needs quotes: rule="{bare}".') from None
    rule = call.value("rule", evaluator, "exchangeable")
    if callable(rule):
        return "custom"
    if isinstance(rule, str) and rule in RULES:
        return rule
    raise FormulaError(
        f"There is no rule {rule!r}.{suggest(rule, RULES)} The rules are {', '.join(RULES)}, or a "
        "function of the peers' 0/1 vector."
    )


def _counting(
    rule: Callable[[Assignment], Exposure],
) -> Callable[[Call, Evaluator, Assignment], Exposures]:
    return lambda call, evaluator, assignment: Exposures((rule(assignment),))


def _stratified(call: Call, evaluator: Evaluator, assignment: Assignment) -> Exposures:
    additive = options.flag(call.value("additive", evaluator, False), "additive")
    given = call.named.keys() & {"by", "distance", "rings"}
    if given == {"by"}:
        traits = {v.name: v.ids().sorted() for v in call.variables("by", evaluator)}
        return stratified.by_trait(assignment, traits, additive)
    if given != {"distance", "rings"}:
        raise FormulaError(
            'rule="stratified" needs either by=, as in by=male, or both distance= and rings=, '
            "as in distance=[x, y], rings=[100, 200]."
        )
    rings = [options.number(edge, "rings") for edge in np.ravel(call.value("rings", evaluator))]
    if not rings or rings[0] < 0 or any(a >= b for a, b in pairwise(rings)):
        raise FormulaError("`rings=` must be rising distances, as in rings=[100, 200].")
    return stratified.by_ring(assignment, _points(call, evaluator), rings, additive)


def _ordered(call: Call, evaluator: Evaluator, assignment: Assignment) -> Exposures:
    if not call.named.keys() & {"order", "distance"}:
        raise FormulaError('rule="ordered" needs order= or distance=, as in order=age.')
    return ordered.ordered(assignment, _ordering(call, evaluator))


def _custom(call: Call, evaluator: Evaluator, assignment: Assignment) -> Exposures:
    return ordered.custom(assignment, _ordering(call, evaluator), call.value("rule", evaluator))


def _ordering(call: Call, evaluator: Evaluator) -> ordered.Ordering:
    k = call.value("k", evaluator)
    keys = [_ranks(variable) for variable in call.variables("order", evaluator)]
    return ordered.Ordering(
        _points(call, evaluator), keys, None if k is None else options.whole(k, "k")
    )


def _points(call: Call, evaluator: Evaluator) -> list[FloatArray]:
    return [finite(v.name, v.numbers()) for v in call.variables("distance", evaluator)]


def _ranks(variable: Variable) -> FloatArray:
    if variable.values.dtype.kind == "f":
        return finite(variable.name, variable.numbers())
    found = variable.categories().sorted()
    if variable.is_text:
        texts = found.levels.astype(str)
        if texts.str.fullmatch(_DAY_FIRST).any():
            raise DataError(
                f'`{variable.name}` holds dates as text, such as "{texts[0]}", which do not sort '
                "by time. Convert it with pandas.to_datetime, or write the year first."
            )
        # Digits sort as their numbers do if they are equally many, as in "007" and "012".
        if not (texts.str.isdigit().all() and texts.str.len().nunique() == 1):
            variable.refuse_numeric_text()
    return np.where(found.codes < 0, np.nan, found.codes)


RULES = {
    "exchangeable": Rule(_counting(counts.exchangeable), "S is the number of treated peers."),
    "none": Rule(_counting(counts.constant), "{D} is the effect of treatment if peers have none."),
    "share": Rule(_counting(counts.share), "P is the share of peers who are treated."),
    "stratified": Rule(
        _stratified,
        "S(...) is the number of treated peers of that kind.",
        ("by", "additive", "distance", "rings"),
    ),
    "ordered": Rule(
        _ordered,
        "peers=10 says that the first peer is treated and the second is not.",
        ("order", "distance", "k"),
    ),
}
CUSTOM = Rule(_custom, "h is the value of the rule.", ("order", "distance", "k"))
