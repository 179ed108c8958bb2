"""`stack`, and the table of panels that it gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spillreg.api.comparison import compare
from spillreg.api.results.exports import Exportable
from spillreg.core.errors import OptionError
from spillreg.report.tables.comparison import UnknownLabelError
from spillreg.report.tables.stacking import stacked
from spillreg.report.tables.table import Look, Table


@dataclass(frozen=True, eq=False, repr=False)
class Stack(Exportable):
    """Tables under one another, from `stack`.

    Each `to_...` method passes its options to every panel, but for `notes`, which stand once.
    """

    _panels: Mapping[str, Exportable]
    _notes: str | Sequence[str]

    def _table(self, changes: dict[str, Any]) -> Table:
        notes = changes.get("notes", self._notes)
        passed = {name: value for name, value in changes.items() if name != "notes"}
        tables, refusals = {}, []
        for title, panel in self._panels.items():
            tables[title], refused = _with_its_own_labels(panel, passed)
            refusals.append(refused)
        for name, refusal in refusals[0].items():
            if all(name in refused for refused in refusals):
                raise refusal
        return stacked(tables, Look(notes=notes).closing())


def stack(panels: Mapping[str, Any], *, notes: str | Sequence[str] = ()) -> Stack:
    """Set tables with the same columns under one another, with one set of notes.

    A footer row or a note that is the same in all panels stands once, at the end. Any other footer
    row stands in its panel, and any other note names its panel.

    Parameters
    ----------
    panels : dict
        The tables under their titles, which are never markup. A table is a result of `compare`,
        `fit`, `fit_each` or `balance`, or anything that `compare` takes.
    notes : str or sequence of str, optional
        Text to add under the table.

    Returns
    -------
    Stack
        It prints as a table, and has the `to_...` methods.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> boys = spillreg.fit("Y ~ lim(D)", data, subset="male == 1")
    >>> girls = spillreg.fit("Y ~ lim(D)", data, subset="male == 0")
    >>> table = spillreg.stack({"A. Boys": boys, "B. Girls": girls})
    >>> table.to_frame().index[0]
    ('A. Boys', 'D')
    """
    if not isinstance(panels, Mapping) or not panels:
        raise OptionError('stack() takes tables by title, as in stack({"A. Boys": table, ...}).')
    tables: dict[str, Exportable] = {}
    for title, table in panels.items():
        if isinstance(table, Stack):
            raise OptionError(f"`{title}` is a stack itself. Give all the panels to one stack().")
        if not str(title).strip() or str(title) in tables:
            raise OptionError(f"Each panel needs a title of its own, and one has {title!r}.")
        tables[str(title)] = table if isinstance(table, Exportable) else compare(table)
    result = Stack(tables, notes)
    result._table({})
    return result


def _with_its_own_labels(
    panel: Exportable, changes: dict[str, Any]
) -> tuple[Table, dict[str, UnknownLabelError]]:
    """A panel's table, and its refusals of labels, which may be meant for another panel."""
    refused: dict[str, UnknownLabelError] = {}
    while True:
        try:
            return panel._table(dict(changes)), refused
        except UnknownLabelError as refusal:
            if refusal.name in refused or "labels" not in changes:
                raise
            refused[refusal.name] = refusal
            kept = {k: text for k, text in changes["labels"].items() if str(k) != refusal.name}
            changes = changes | {"labels": kept}
