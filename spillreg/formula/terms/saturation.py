"""`saturation(D, arm)`: a cell for each treatment and arm of a partial population design."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import Rows, label, straddlers
from spillreg.core.errors import DataError, plural
from spillreg.exposure.groups import Assignment
from spillreg.exposure.levels import Exposure, Exposures, Level, refuse_too_many
from spillreg.formula.calls import Call, Signature
from spillreg.formula.columns import Column, Effect
from spillreg.formula.evaluation import Evaluator
from spillreg.formula.terms.spillover import Spillover, TermCells

SIGNATURE = Signature("saturation", "saturation(D, arm)", required=("treatment", "arm"))


def build(call: Call, evaluator: Evaluator, assignment: Assignment) -> Spillover:
    variable = call.variable("arm", evaluator)
    arms, roster = variable.categories().sorted(), assignment.roster
    known = np.flatnonzero(arms.codes >= 0)
    if len(mixed := straddlers(roster.codes[known], arms.codes[known])):
        raise DataError(
            f"The arm `{variable.name}` varies within {plural(len(mixed), 'group')}. An arm is "
            "assigned to a whole group: check the column, or pass the right group=."
        )
    order = np.arange(arms.count)
    if variable.is_text:
        # Words have no order of their own, so the lowest arm is the least treated.
        codes = arms.codes[known]
        shares = np.bincount(codes, assignment.treated[known]) / np.bincount(codes)
        order = np.argsort(shares, kind="stable")
    values = arms.levels.to_numpy()[order]
    levels = tuple(Level(f"{variable.name}={label(value)}", value) for value in values)
    exposure = Exposure(
        variable.name,
        np.append(np.argsort(order), 0)[arms.codes],
        levels,
        dict.fromkeys(roster.peer_counts, range(arms.count)),
    )
    meaning = (
        "cell[...] is the mean outcome of that treatment and arm, less that of the untreated in "
        "the lowest arm."
    )
    return Spillover("saturation", Exposures((exposure,), arms.codes < 0), meaning, _columns)


def _columns(term: TermCells, rows: Rows) -> list[Column]:
    cells = term.parts[0]
    refuse_too_many(len(cells.observed) - 1, f"`{term.text}`", "Use a column with fewer arms.")
    return [
        Column(
            f"cell[{cell.label(term.treatment)}]",
            lookups=((cells.codes, np.eye(1, len(cells.observed), code)[0]),),
            effect=Effect("arm", term.text, cell.treated, cell.level),
        )
        for code, cell in enumerate(cells.observed)
        if cell.treated or not cell.baseline
    ]
