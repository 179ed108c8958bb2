"""The columns that a treatment may have been stratified by, for the checks that look for that."""

from __future__ import annotations

import re

import numpy as np

from spillreg.core.codes import Codes
from spillreg.core.errors import muted
from spillreg.estimation.sample import Sample

_PLACES = (
    "village|school|district|region|province|county|state|city|town|municipality|ward|block|site|"
    "community|locality|area|zone|class|classroom|clinic|strat(um|a)|cluster|psu|ea"
)
#: Columns that are looked at for their name alone.
PLACE = re.compile(rf"(id_?)?({_PLACES})(_?(id|code|name|no|num))?", re.IGNORECASE)
SEX = re.compile("(is_)?(male|female|sex|gender|boy|girl)", re.IGNORECASE)
_PEEKED = 1000


def possible_strata(sample: Sample) -> dict[str, Codes]:
    """Fixed effects, clusters, discrete covariates, and columns named as places or as sex."""
    roster, source, found = sample.roster, sample.roster.source, {}
    names = [*sample.absorbed, *(sample.clusters.columns if sample.clusters else ())]
    for column in (column for column in sample.regressors.columns if not column.effect):
        names += [name for factor in column.factors for name in re.findall(r"\w+", factor)]
    names += [name for name in source.names if PLACE.fullmatch(name) or SEX.fullmatch(name)]
    skipped = {*roster.layout.unit, sample.terms[0].treatment.name}
    rows = np.arange(0, len(source), max(1, len(source) // _PEEKED))
    for name in (name for name in dict.fromkeys(names) if name in source and name not in skipped):
        peeked = source.peek(name, rows)
        listed = PLACE.fullmatch(name) or name in sample.absorbed
        if peeked and (listed or peeked.count <= len(rows) / 10):
            with muted():
                found[name] = source.column(name).categories()
    # Levels that are the groups themselves, or nearly, differ in their shares by design.
    in_groups = roster.group if roster.peers.groups is not None else None
    most = (in_groups.count if in_groups else len(source)) / 2
    return {k: v for k, v in found.items() if 1 < v.count <= most and k not in roster.layout.time}
