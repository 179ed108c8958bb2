"""Exposures that the controls for an assignment cannot account for."""

from __future__ import annotations

import ast

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.core.codes import IntArray, joint
from spillreg.core.errors import FormulaError, OptionError, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.formula import edits
from spillreg.formula.calls import Call
from spillreg.formula.code.expression import called
from spillreg.formula.terms import peer_summaries
from spillreg.formula.treatments import Treatments
from spillreg.formula.workspace import Workspace, expressions_of


def check_exposures(workspace: Workspace, assignment: Randomized | None) -> None:
    """Check covariates built from the peers' treatment, and options that positivity rules out.

    Under a declared assignment they are errors. Without one, the riskiest get a warning.
    """
    declared = assignment is not None
    if (treatments := workspace.treatments) is None:
        return
    for call in workspace.calls:
        if call.function in peer_summaries.NAMES:
            _check_summary(call, treatments.assigned, workspace, declared)
    if assignment is not None:
        _refuse_code_on_others(workspace, treatments.assigned, assignment.strata)
    if declared and workspace.keeps_isolates:
        for term in treatments.terms.values():
            if term.rule.has_cells and term.rule.spills:
                raise OptionError(
                    f"{option('isolates', 'keep')} does not go with `{term.text}` under "
                    f"{option('assignment')}: a unit without peers could never have a treated one, "
                    "so no weight makes it comparable with those who do.",
                    [
                        Remedy.of(SetOption("isolates", None)),
                        Remedy.of(edits.recast(term.text, "lim"), purpose="To keep them"),
                    ],
                )


def _check_summary(
    call: Call, treatments: Treatments, workspace: Workspace, declared: bool
) -> None:
    source, inputs = workspace.roster.source, _inputs(workspace, treatments)
    used = {c for e in call.named.values() for c in e.as_column().names if c in source}
    if not (inputs and inputs <= used):
        return
    if declared:
        raise FormulaError(_cause(call.text, treatments))
    if used > inputs or call.function == "peer_sum":
        warn(_cause(call.text, treatments))


def _refuse_code_on_others(
    workspace: Workspace, treatments: Treatments, strata: tuple[str, ...]
) -> None:
    """Refuse a covariate whose code depends on other rows' treatments, such as a sum by group.

    A quantity that the design fixes, such as a stratum's share treated, is allowed.
    """
    inputs = _inputs(workspace, treatments)
    for factor in workspace.covariates:
        parts = expressions_of(factor)
        is_own_past = any(called(node) == "lag" for e in parts for node in ast.walk(e.tree))
        if is_own_past or not (inputs and inputs <= {name for e in parts for name in e.names}):
            continue
        if workspace.changes_with_others(factor, inputs, _half_shuffled(workspace, strata)):
            raise FormulaError(_cause(factor.expr, treatments))


def _half_shuffled(workspace: Workspace, strata: tuple[str, ...]) -> IntArray:
    """A permutation of the rows, within strata and periods, that moves about half of them."""
    roster, rng = workspace.roster, np.random.default_rng(0)
    keys = [roster.source.ids(strata).codes] if strata else []
    keys += [roster.time.codes] if roster.time else []
    blocks = joint(np.zeros(len(roster), int), *keys)
    moved = np.flatnonzero(rng.random(len(roster)) < 0.5)
    moved = moved[np.argsort(blocks[moved], kind="stable")]
    donors = np.arange(len(roster))
    donors[moved] = moved[np.argsort(blocks[moved] + rng.random(len(moved)))]
    return donors


def _inputs(workspace: Workspace, treatments: Treatments) -> set[str]:
    """The data's columns that the treatment is made from."""
    return {name for name in treatments.expression.names if name in workspace.roster.source}


def _cause(text: str, treatments: Treatments) -> str:
    name = treatments.expression.text
    return (
        f"`{text}` depends on the peers' treatment, but as a covariate it gets no control for the "
        "unit's expected exposure, so its coefficient can show a spurious spillover. Write it with "
        f"lim(), as in lim({name}, weight=population), lim({name}, by=male) or lim({name}, "
        'denominator="none").'
    )
