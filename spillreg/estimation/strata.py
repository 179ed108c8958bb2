"""The columns that a treatment may have been stratified by, for the checks that look for that."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from spillreg.core.codes import Codes, Named
from spillreg.core.errors import muted
from spillreg.formula.factors import Categorical
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace

_PLACES = (
    "village|school|district|region|province|county|state|city|town|municipality|ward|block|site|"
    "community|locality|area|zone|class|classroom|clinic|strat(um|a)|cluster|psu|ea"
)
#: Columns that are looked at for their name alone.
PLACE = re.compile(rf"(id_?)?({_PLACES})(_?(id|code|name|no|num))?", re.IGNORECASE)
SEX = re.compile("(is_)?(male|female|sex|gender|boy|girl)", re.IGNORECASE)
_PEEKED = 1000


def possible_strata(
    parsed: Parsed, workspace: Workspace, clusters: Iterable[Named], skip: Iterable[str]
) -> dict[str, Codes]:
    """Fixed effects, clusters, discrete covariates, and columns named as places or as sex."""
    roster, treatments = workspace.roster, workspace.treatments
    if treatments is None or not any(term.rule.spills for term in treatments.terms.values()):
        return {}
    source, found = roster.source, {}
    for name, factor in parsed.absorbed.items():
        if isinstance(effect := workspace.covariates[factor], Categorical) and not effect.variants:
            found[name] = effect.categories
    found |= {":".join(way.columns): way for way in clusters}
    names = [
        n
        for f, v in workspace.covariates.items()
        if not v.variants
        for n in workspace.columns_of(f)
    ]
    names += [n for call in workspace.calls if "by" in call.named for n in call.named["by"].names]
    names += [name for name in source.names if PLACE.fullmatch(name) or SEX.fullmatch(name)]
    skipped = {*found, *roster.layout.unit, *treatments.expression.names, *skip}
    rows = np.arange(0, len(source), max(1, len(source) // _PEEKED))
    for name in (name for name in dict.fromkeys(names) if name in source and name not in skipped):
        peeked = source.peek(name, rows)
        if peeked and (PLACE.fullmatch(name) or peeked.count <= len(rows) / 10):
            with muted():
                found[name] = source.column(name).categories()
    # Levels that are the groups themselves, or nearly, differ in their shares by design.
    in_groups = roster.group if roster.peers.groups is not None else None
    most = (in_groups.count if in_groups else len(source)) / 2
    return {k: v for k, v in found.items() if 1 < v.count <= most and k not in roster.layout.time}
