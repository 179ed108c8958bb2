"""Reading ties and distances between ids, whatever their shape: the entry to this folder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.core.spelling import option
from spillreg.data.ids import unify
from spillreg.data.source import Names, Source, column_names
from spillreg.data.ties import doubts, graphs, names
from spillreg.data.ties.cells import read_named
from spillreg.data.ties.doubts import cautions
from spillreg.data.ties.edge_list import EdgeList as EdgeList
from spillreg.data.ties.edge_list import notes, quoted
from spillreg.data.ties.ends import choose_ends
from spillreg.data.ties.evidence import ValuesByColumn
from spillreg.data.ties.matrices import NEEDS_IDS, Matrix, find_matrix
from spillreg.data.ties.tables import open_ties


def read_edge_list(
    ties: Any,
    *,
    source: str | None = None,
    target: Names | None = None,
    weight: str | bool | None = None,
    ids: Sequence[Any] | None = None,
) -> EdgeList:
    """The ties in whatever `network` was given.

    `weight` names a column or a graph's attribute. True takes a matrix's or a graph's own weights,
    and False says that there are none, so that no column gets a warning.
    """
    if not (weight is None or isinstance(weight, str | bool)):
        raise OptionError(
            f"`weight` takes a column's name, True or False, not a {type(weight).__name__}."
        )
    targets = column_names(target, "target")
    array = sparse.issparse(ties) or (isinstance(ties, np.ndarray) and ids is not None)
    if not (array or graphs.is_graph(ties)):
        ties = open_ties(ties, (source, *targets))
    if (source or targets) and (ids is not None or not isinstance(ties, Source)):
        raise OptionError(
            f"{option('source')} and {option('target')} are for a table, not a matrix or a graph."
        )
    if array:
        entries = ties if sparse.issparse(ties) else np.asarray(ties, float)
        return Matrix.of(entries, ids).ties(weight)
    if not isinstance(ties, Source):
        if ids is not None:
            raise OptionError("A graph has its own ids. Only a matrix takes ids=.")
        return graphs.from_graph(ties, weight)
    values = ValuesByColumn(ties)
    if not targets and (matrix := find_matrix(values, ids)):
        return matrix.ties(weight)
    return _from_table(values, source, targets, weight)


def read_distances(
    table: Any,
    *,
    source: str | None = None,
    target: str | None = None,
    distance: str | None = None,
) -> EdgeList:
    """Pairs of ids, with their distances as the weights. None of the three is missing."""
    given = (source, target, distance)
    if sparse.issparse(table) or not isinstance(table := open_ties(table, given), Source):
        raise OptionError("`distances` takes a table of pairs, or a matrix with named columns.")
    values = ValuesByColumn(table)
    try:
        if not (target or distance) and (matrix := find_matrix(values, None)):
            return matrix.distances()
    except OptionError as error:
        raise OptionError(
            "A matrix of distances needs ids as the names of its rows and columns, as in "
            "pandas.DataFrame(matrix, index=ids, columns=ids)."
        ) from error
    source, target, distance = _distance_columns(values, *given)
    one, other = unify([table.column(name).ids(categories=False) for name in (source, target)])
    apart = table.column(distance).decimals()
    if bad := int(np.sum((one.codes < 0) | (other.codes < 0) | ~(apart >= 0))):
        raise DataError(
            f"`distances` has {plural(bad, 'row')} with a missing id, or a missing or negative "
            "distance. Correct or drop them."
        )
    unread = tuple(name for name in table.columns if name not in (source, target, distance))
    read = notes(f"`{distance}` as the distance between `{source}` and `{target}`", unread)
    return EdgeList(one.codes, other.codes, one.levels, apart, read, unread, table=table)


def _from_table(
    values: ValuesByColumn, source: str | None, targets: Sequence[str], weight: str | bool | None
) -> EdgeList:
    table = values.table
    if weight is True:
        raise OptionError(
            f"For a table, {option('weight')} names a column, as in {option('weight', 'calls')}."
        )
    for name in (name for name in (source, *targets, weight) if name and name not in table):
        raise table.lacks(name)
    columns = [name for name in table.columns if name != weight]
    if not targets:
        _refuse_indicators(values, columns)
    source, targets = choose_ends(values, columns, source, targets)
    named, listed = zip(*(read_named(values, source, name) for name in targets), strict=True)
    first, *named_codes = unify([table.column(source).ids(categories=False), *named])
    rows = np.concatenate([np.arange(len(table)) if each is None else each for each in listed])
    second = np.concatenate([each.codes for each in named_codes])
    doubts.warn_of_blank_sources(source, first.codes[rows], second)
    doubts.warn_of_codes(first.codes[rows], second, first.levels)
    lists = any(each is not None for each in listed)
    named_as = "lists of who is named" if lists else "who is named"
    read = f"`{source}` as who names and {quoted(targets)} as {named_as}"
    unread = tuple(name for name in columns if name not in (source, *targets))
    # A row number before the ties cannot be their weight.
    suspects = [n for n in unread if not (names.says_row_name(n) and _precedes(columns, n, source))]
    if names.says_named(targets[0]):  # Nor can a further nomination.
        alike = names.letters(targets[0])
        suspects = [n for n in suspects if names.letters(n) != alike]
    return EdgeList(
        first.codes[rows],
        second,
        first.levels,
        table.column(weight).decimals()[rows] if weight else None,
        notes(f"{read}, with `{weight}` as the weight" if weight else read, unread),
        unread,
        cautions(values, suspects, (source, *targets), weight)
        if len(targets) == 1 and not lists
        else cautions(values, list(filter(names.says_time, suspects)), (), weight),
        table,
        rows if lists or len(targets) > 1 else None,
    )


def _precedes(columns: Sequence[str], name: str, other: str) -> bool:
    return other in columns and columns.index(name) < columns.index(other)


def _refuse_indicators(values: ValuesByColumn, columns: Sequence[str]) -> None:
    """Columns of zeros and ones where the ids should be are a matrix that was not recognized."""
    sampled = (*columns[1:4], *columns[-2:])
    if len(columns) > 3 and all(set(values[name].texts) <= {"0", "1"} for name in sampled):
        raise DataError(
            "The ties look like a matrix of zeros and ones, but the names of its columns are not "
            f"the ids in `{columns[0]}`. Spell the ids the same way in both; or, for an edge list, "
            f"pass {option('source')} and {option('target')}. {NEEDS_IDS}"
        )


def _distance_columns(
    values: ValuesByColumn, source: str | None, target: str | None, distance: str | None
) -> tuple[str, str, str]:
    """The columns of the two ids and of the distance, which by default comes after them."""
    table = values.table
    for name in (name for name in (source, target, distance) if name and name not in table):
        raise table.lacks(name)
    free = [name for name in table.columns if name not in (source, target, distance)]
    if len(free) < (source, target, distance).count(None):
        raise DataError("`distances` needs three columns: two ids, and the distance between them.")
    named = [] if distance else list(filter(names.says_distance, free))
    reserved = [] if distance else named[-1:] or free[-1:]
    ids = [name for name in free if name not in reserved]
    source, (target,) = choose_ends(values, ids, source, column_names(target, "target"), True)
    if distance:
        return source, target, distance
    rest = [name for name in free if name not in (source, target)]
    after = [name for name in rest if _precedes(table.columns, target, name)]
    distance = (after or reserved)[0]
    if others := [name for name in named if name in rest and distance not in named]:
        warn(
            f"`{distance}` follows the ids, so it is read as the distance, and {quoted(others)} is "
            f"not. Say which, as in {option('distance', others[0])}."
        )
    return source, target, distance
