"""Exposures that the controls for an assignment cannot account for."""

from __future__ import annotations

from spillreg.core.errors import FormulaError, OptionError, warn
from spillreg.formula.calls import Call
from spillreg.formula.terms import peer_summaries
from spillreg.formula.treatments import Treatments
from spillreg.formula.workspace import Workspace


def check_exposures(workspace: Workspace, declared: bool) -> None:
    """Refuse or warn of them. `declared` says whether the fit has an `assignment=`."""
    if (treatments := workspace.treatments) is None:
        return
    for call in workspace.calls:
        if call.function in peer_summaries.NAMES:
            _check_summary(call, treatments.assigned, workspace, declared)
    if declared and workspace.keeps_isolates:
        for term in treatments.terms.values():
            if term.rule.has_cells and term.rule.spills:
                raise OptionError(
                    f'isolates="keep" does not go with `{term.text}` under assignment=: a unit '
                    "without peers could never have a treated one, so no weight makes it "
                    "comparable with those who do. Leave out isolates=, or use lim()."
                )


def _check_summary(
    call: Call, treatments: Treatments, workspace: Workspace, declared: bool
) -> None:
    """A covariate made of the peers' treatment gets no control for its expected value."""
    source, name = workspace.roster.source, treatments.expression.text
    inputs = {column for column in treatments.expression.names if column in source}
    used = {c for e in call.named.values() for c in e.as_column().names if c in source}
    if not (inputs and inputs <= used):
        return
    cause = (
        f"`{call.text}` reads the peers' treatment, but a covariate gets no control for how "
        "exposed a unit could have been, so its coefficient can show a spillover where there is "
        f"none. Write it with lim(), as in lim({name}, weight=population), lim({name}, by=male) or "
        f'lim({name}, denominator="none").'
    )
    if declared:
        raise FormulaError(cause)
    if used > inputs or call.function == "peer_sum":
        warn(cause)
