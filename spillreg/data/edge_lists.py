"""Reading ties and distances between ids, from a table, a matrix or a graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spillreg.core.codes import Codes, FloatArray, IntArray, Rows
from spillreg.core.errors import DataError, OptionError, listing, plural, warn
from spillreg.data.frames import to_source
from spillreg.data.ids import unify
from spillreg.data.source import Names, Source, column_names
from spillreg.data.variable import Variable


@dataclass(frozen=True, eq=False)
class EdgeList:
    """Ties as they were listed, with any blanks, self ties and repeats."""

    #: For each tie, who names and who is named, as positions in `ids`. A blank is -1.
    first: IntArray
    second: IntArray
    ids: pd.Index
    #: Each tie's weight or distance, unchecked; None if none was read.
    weights: FloatArray | None = None
    #: Sentences that say what was read and what was not.
    notes: tuple[str, ...] = ()
    #: The names of the table's columns that were not read.
    unread: tuple[str, ...] = ()
    #: For some of those, a warning that is due unless the fit reads the column as its time.
    cautions: Mapping[str, str] = field(default_factory=dict)
    #: The table, if there was one, and each tie's row in it. None stands for a row to a tie.
    table: Source | None = None
    rows: Rows = None

    def column(self, name: str) -> Codes:
        """Each tie's value in one of the columns that were not read."""
        assert self.table is not None
        found = self.table.column(name).ids(categories=False)
        return found if self.rows is None else Codes(found.codes[self.rows], found.levels)


def read_edge_list(
    ties: Any,
    *,
    source: str | None = None,
    target: Names | None = None,
    weight: str | bool | None = None,
    ids: Sequence[Any] | None = None,
) -> EdgeList:
    """The ties in whatever `network` was given.

    `weight` names a column or a graph's attribute. True takes a matrix's or a graph's own weights.
    """
    listed = not (sparse.issparse(ties) or hasattr(ties, "is_directed"))
    if (ids is not None) != sparse.issparse(ties) or (not listed and (source or target)):
        raise OptionError(
            "A sparse matrix needs ids=, the ids of its rows and columns, and nothing else takes "
            "it. source= and target= are for a table."
        )
    if listed:
        return _from_table(ties, source, target, weight)
    return _from_graph(ties, weight) if ids is None else _from_matrix(ties, ids, weight)


def read_distances(
    table: Any,
    *,
    source: str | None = None,
    target: str | None = None,
    distance: str | None = None,
) -> EdgeList:
    """Pairs of ids, with their distances as the weights. None of the three is missing."""
    table, given = to_source(table), (source, target, distance)
    others = [name for name in table.columns if name not in given]
    if len(others) < given.count(None):
        raise DataError("`distances` needs three columns: two ids, and the distance between them.")
    names = [name or others.pop(0) for name in given]
    one, other = unify([table.column(name).ids(categories=False) for name in names[:2]])
    apart = table.column(names[2]).decimals()
    if bad := int(np.sum((one.codes < 0) | (other.codes < 0) | ~(apart >= 0))):
        raise DataError(
            f"`distances` has {plural(bad, 'row')} with a missing id, or a missing or negative "
            "distance. Mend or drop them."
        )
    notes = _notes(f"`{names[2]}` as the distance between `{names[0]}` and `{names[1]}`", others)
    return EdgeList(one.codes, other.codes, one.levels, apart, notes, tuple(others), table=table)


def _from_table(
    ties: Any, source: str | None, target: Names | None, weight: str | bool | None
) -> EdgeList:
    if weight is True:
        raise OptionError('For a table, weight= names a column, as in weight="calls".')
    if isinstance(ties, list | tuple):
        ties = pd.DataFrame(ties)
    table, targets = to_source(ties), column_names(target, "target")
    others = [name for name in table.columns if name not in (source, weight, *targets)]
    if len(others) < (source is None) + (not targets):
        raise DataError("The ties need two columns: who names, and who is named.")
    names = [source or others.pop(0), *(targets or [others.pop(0)])]
    stem = names[1].rstrip("0123456789")
    if (
        not targets
        and stem != names[1]
        and (more := [n for n in others if n.rstrip("0123456789") == stem])
    ):
        warn(
            f"Only `{names[1]}` is read as who is named. To read `{more[0]}` too, list both in "
            "target=."
        )
    first, *named = unify([table.column(name).ids(categories=False) for name in names])
    rows = np.tile(np.arange(len(table)), len(named))
    read = f"`{names[0]}` as who names and {listing(f'`{n}`' for n in names[1:])} as who is named"
    return EdgeList(
        first.codes[rows],
        np.concatenate([each.codes for each in named]),
        first.levels,
        table.column(weight).decimals()[rows] if weight else None,
        _notes(f"{read}, with `{weight}` as the weight" if weight else read, others),
        tuple(others),
        table=table,
        rows=rows if len(named) > 1 else None,
    )


def _from_graph(graph: Any, weight: str | bool | None) -> EdgeList:
    position = {node: index for index, node in enumerate(graph)}
    ends = np.array([(position[a], position[b]) for a, b in graph.edges()], int).reshape(-1, 2)
    returned = (ends[:, 0] != ends[:, 1]) & (not graph.is_directed())
    first, second = np.vstack([ends, ends[returned, ::-1]]).T
    weights = None
    if weight:
        edges = graph.edges(data="weight" if weight is True else weight, default=np.nan)
        weights = np.array([value for *_, value in edges], float)
        weights = np.append(weights, weights[returned])
    return _between_nodes(first, second, list(position), weights, "a graph")


def _from_matrix(matrix: Any, ids: Sequence[Any], weight: str | bool | None) -> EdgeList:
    if isinstance(weight, str):
        raise OptionError("A matrix has no named columns. Pass weight=True for its own entries.")
    entries = sparse.coo_array(matrix)
    if entries.shape != (len(ids), len(ids)):
        raise DataError(
            f"The matrix is {entries.shape}, and there are {plural(len(ids), 'id')}. Give one "
            "for each row and column."
        )
    tied = entries.data != 0
    if not weight and len(np.unique(entries.data[tied])) > 1:
        warn(
            "The matrix has weights, which are ignored: every entry but zero is one tie. To use "
            "them, pass weight=True."
        )
    weights = entries.data[tied].astype(float) if weight else None
    return _between_nodes(entries.row[tied], entries.col[tied], ids, weights, "a matrix")


def _between_nodes(
    first: IntArray, second: IntArray, ids: Sequence[Any], weights: FloatArray | None, what: str
) -> EdgeList:
    found = unify([Variable("ids", pd.Series(list(ids))).ids(categories=False)])[0]
    if found.count < len(ids):
        raise DataError("The network's ids repeat, or some are missing. Give each node its own.")
    notes = _notes(what if weights is None else f"{what}, with its weights", [])
    return EdgeList(found.codes[first], found.codes[second], found.levels, weights, notes)


def _notes(read: str, unread: Sequence[str]) -> tuple[str, ...]:
    skipped = [f"Did not read {listing(f'`{name}`' for name in unread)}."] if unread else []
    return (f"Read {read}.", *skipped)
