"""What the formula of a balance table may have that a fit's may not.

On the left that is a categorical variable, and on the right a treatment without any term.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spillreg.core import limits
from spillreg.core.codes import FloatArray, label
from spillreg.core.errors import DataError, FormulaError, OptionError, muted
from spillreg.core.spelling import option
from spillreg.data.treatment import likely_control, read_arms, read_treatment
from spillreg.data.variable import Variable
from spillreg.exposure.treatment import Treatment
from spillreg.formula import factors
from spillreg.formula.code.expression import called
from spillreg.formula.internals import INTERCEPT, Factor, Term
from spillreg.formula.parser import Parsed, expression_of, is_literal
from spillreg.formula.terms import SPILLOVERS
from spillreg.formula.tokens import pointing_at
from spillreg.formula.treatments import Treatments
from spillreg.formula.workspace import Workspace, expressions_of

#: A variable with more levels than this is an id, and its rows would fill pages.
MOST_LEVELS = 60


def plain_treatment(parsed: Parsed) -> tuple[Parsed, Factor | None]:
    """Without a treatment term, the treatment is `D` or else the first term, as in `age ~ arm`.

    A bare `C(arm)` in that place is listed, where a fit would absorb it.
    """
    written = [factor for factor in parsed.factors if not is_literal(factor)]
    if any(called(e.tree) in SPILLOVERS for factor in written for e in expressions_of(factor)):
        return parsed, None
    if Factor("D") in written:
        return parsed, Factor("D")
    alone = [t.factors[0] for t in parsed.terms if len(t.factors) == 1 and t != INTERCEPT]
    alone += [] if "|" in parsed.text else parsed.absorbed.values()
    if not alone:
        return parsed, None
    first = min(alone, key=lambda factor: factor.token.source_loc[0] if factor.token else 0)
    absorbed = {name: factor for name, factor in parsed.absorbed.items() if factor != first}
    terms = tuple(dict.fromkeys([*parsed.terms, Term([first])]))
    return replace(parsed, terms=terms, absorbed=absorbed), first


def with_treatment(workspace: Workspace, plain: Factor | None, control: object) -> Workspace:
    """The workspace in which the `plain` factor is the treatment, and no longer a covariate."""
    if plain is None and control is not None:
        raise OptionError(
            f"{option('control')} is for a treatment that stands alone, as in `age ~ arm`. Give it "
            'to the term instead, as in peers(arm, control="none").'
        )
    if plain is None or (workspace.treatments and control is None):
        return workspace
    expression = expressions_of(plain)[0]
    expression = expression.only_argument_of("C") or expression
    with pointing_at(plain.token):
        if called(expression.tree) == "C":
            raise FormulaError(
                "Write the treatment alone, and name the arm to compare with as in "
                f"{option('control', 'none')}."
            )
        variable = workspace.evaluator.variable(expression)
        if control is None and not _is_binary(variable):
            control = likely_control(variable)
        elif isinstance(control, str) and variable.holds_numbers:
            # The command line has only text, so "0.5" is the arm 0.5.
            control = {label(v): v for v in variable.categories().levels}.get(control, control)
        arms = None if control is None else read_arms(variable, control)
        peers = workspace.roster.peers
        codes = peers.codes_by_site(read_treatment(variable, arms), expression.label)
    name = expression.name or f"({expression.text})"
    treatment = Treatment(peers, codes, name, arms or (0, 1), named=arms is not None)
    covariates = {factor: v for factor, v in workspace.covariates.items() if factor != plain}
    return replace(
        workspace, treatments=Treatments(plain, expression, treatment, {}), covariates=covariates
    )


def columns_by_level(workspace: Workspace, factor: Factor) -> dict[str | None, FloatArray]:
    """An indicator for each level of a categorical variable. Numbers stand alone, under None."""
    expression, evaluator = expression_of(factor), workspace.evaluator
    with pointing_at(factor.token), muted():
        column = evaluator.column((expression.only_argument_of("C") or expression).tree)
        is_number = column and column.holds_numbers and called(expression.tree) != "C"
        found = None if is_number else factors.evaluate(factor.expr, expression, evaluator)
    if not isinstance(found, factors.Categorical):
        return {None: workspace.outcome(factor)}
    categories, texts = found.categories.sorted(), column.labels if column else {}
    if not categories.count:
        return {None: np.full(len(categories.codes), np.nan)}
    remedy = "Group them into a few, or absorb it as a fixed effect, after a bar."
    limits.require(
        categories.count, MOST_LEVELS, f"`{factor.expr}` has {{}} levels", remedy, DataError
    )
    levels = categories.levels.tolist()
    names = [texts.get(level) or label(level) for level in levels]
    if len(set(names)) < len(names):
        names = list(map(repr, levels))
    return {
        name: np.where(categories.codes < 0, np.nan, categories.codes == code)
        for code, name in enumerate(names)
    }


def _is_binary(variable: Variable) -> bool:
    try:
        read_treatment(variable)
    except DataError:
        return False
    return True
