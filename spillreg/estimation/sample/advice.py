"""Calls that a message can propose when a design gives a term nothing to compare."""

from __future__ import annotations

import datetime

import numpy as np

from spillreg.core.codes import Rows, joint, label, nested, take
from spillreg.data.source import Source
from spillreg.exposure.peers.groups import Groups
from spillreg.exposure.treatment import Treatment
from spillreg.formula.code.expression import Expression


def term_call(function: str, treatment: Treatment, *options: str) -> str:
    """Such as `lim(arm, control="none")`."""
    own = treatment.name if treatment.name[0] == "(" else Expression.of_name(treatment.name).text
    control = [f"control={_literal(treatment.arms[0])}"] if treatment.named else []
    return f"{function}({', '.join([own, *options, *control])})"


def condition_like(source: Source, names: tuple[str, ...], row: int) -> str:
    """The condition that holds on the rows that agree with one row in some columns."""
    conditions = (
        column.quoted + " == " + _literal(column.values.iloc[row], "'")
        for column in map(source.column, names)
    )
    return " and ".join(conditions)


def subset_like(source: Source, names: tuple[str, ...], row: int) -> str:
    """The subset= option that keeps those rows."""
    return f'subset="{condition_like(source, names, row)}"'


def without_peers(treatment: Treatment) -> str:
    """The term for the effect of a unit's and its peers' treatment together."""
    return term_call("peers", treatment, 'rule="none"')


def fixed_exposure(treatment: Treatment, rows: Rows) -> str:
    """The cause and remedy if own treatment determines exposure, or else an empty string."""
    own, counts = take(treatment.codes, rows), take(treatment.peers.counts, rows)
    treated_peers = take(treatment.treated_peers, rows)
    if not np.ptp(own):
        return ""
    if np.array_equal(treated_peers, counts * (own > 0)):
        return (
            "Peers always share their treatment, so the spillover cannot be separated from the "
            f"direct effect. To estimate their sum, use {without_peers(treatment)}."
        )
    if nested(joint(np.minimum(own, 1), counts), treated_peers):
        if not isinstance(treatment.peers, Groups):
            return (
                "Among the units in the regression, own treatment and the number of peers "
                "determine the number of treated peers. Check which units were excluded."
            )
        return (
            "All groups of the same size have the same number treated, so a unit's own treatment "
            "determines its number of treated peers. To compare treated and untreated units within "
            f"groups, use {without_peers(treatment)}."
        )
    return ""


def _literal(value: object, mark: str = '"') -> str:
    is_quoted = isinstance(value, str | datetime.date)
    return f"{mark}{value}{mark}" if is_quoted else label(value)
