"""`peers(D, rule=...)`: saturated in a treatment rule."""

from __future__ import annotations

from dataclasses import replace

from spillreg import terms
from spillreg.core.errors import FormulaError, suggest
from spillreg.exposure.rules import RULES, Rule
from spillreg.exposure.rules.ordered import Custom
from spillreg.exposure.treatment import Treatment
from spillreg.formula.calls import Given, Signature


def signature() -> Signature:
    """The documented arguments, and those of any rule that has been added to `RULES`."""
    documented = Signature.of(terms.peers, 'peers(D, rule="ordered", order=age)')
    of_rules = (name for rule in RULES.values() for name in rule.arguments)
    return replace(documented, optional=tuple(dict.fromkeys((*documented.optional, *of_rules))))


def read(given: Given, assigned: Treatment) -> Rule:
    rule = _rule(given)
    for argument in (name for name in given.names if name not in rule.arguments):
        if takers := [f'rule="{name}"' for name, r in RULES.items() if argument in r.arguments]:
            raise FormulaError(
                f"`{argument}=` does not go with the {rule.name} rule. It needs "
                f"{' or '.join(takers)}."
            )
    return rule(given, assigned.peers)


def _rule(given: Given) -> type[Rule]:
    if "rule" in given.names and (bare := given.call.named["rule"].name) in RULES:
        try:
            given.evaluator.look_up(bare)
        except FormulaError:
            raise FormulaError(f'The rule\'s name needs quotes: rule="{bare}".') from None
    rule = given.value("rule", "exchangeable")
    if callable(rule):
        return Custom
    if isinstance(rule, str) and rule in RULES:
        return RULES[rule]
    raise FormulaError(
        f"There is no rule {rule!r}.{suggest(rule, RULES)} The rules are {', '.join(RULES)}, or a "
        "function of the peers' 0/1 vector."
    )
