"""Whatever was passed as ties, as a table in which every column has a name of its own."""

from __future__ import annotations

import ast
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import DataError, muted, warn
from spillreg.core.spelling import option
from spillreg.data.files import encodings, grid, opening
from spillreg.data.frames import to_source
from spillreg.data.ids import as_text
from spillreg.data.source import Source
from spillreg.data.ties import graphs, names
from spillreg.data.ties.edge_list import quoted
from spillreg.data.ties.evidence import ValuesByColumn
from spillreg.data.ties.matrices import is_square

#: A line of networkx's write_edgelist: two ids, and the edge's attributes.
_NETWORKX = re.compile(r"(\S+?)[ \t,;](\S+?)[ \t,;](\{.*\})")


def open_ties(ties: Any, given: Sequence[Any]) -> Any:
    """A `Source`, or the graph in a GraphML file. `given` are the columns that the caller named."""
    if not isinstance(ties, str | os.PathLike):
        table = _distinctly_named(to_source(_from_memory(ties)))
        if isinstance(ties, pd.DataFrame | Source) and not any(given) and _is_a_tie(table):
            warn(
                f"The columns' names, {quoted(table.columns)}, look like a tie. If the file has no "
                f"header, add one, or read it with {option('header', 0)} (header=None in pandas)."
            )
        return table
    with opening.unpacked(ties) as (file, kind, name):
        if kind == ".graphml":
            return graphs.read_graphml(file, name)
        if opening.takes(kind, "separator") and (rows := _networkx_rows(file, name)):
            return to_source(_from_rows(rows))
        table = _distinctly_named(Source(opening.open_unpacked(file, kind, name, {})))
        named = any(column in table.columns for column in given)
        if named or not opening.takes(kind, "header") or not _lacks_header(table, name, kind):
            return table
        with muted():
            return Source(opening.open_unpacked(file, kind, name, {"header": 0}))


def _from_memory(ties: Any) -> Any:
    if isinstance(ties, pd.Series):
        ties = ties.to_frame()
    if isinstance(ties, pd.DataFrame):
        return ties.reset_index(allow_duplicates=True) if _index_names(ties) else ties
    if isinstance(ties, Mapping) and _is_neighbour_list(ties):
        return pd.DataFrame({"id": list(ties), "neighbours": list(map(list, ties.values()))})
    if isinstance(ties, np.ndarray):
        if ties.ndim == 2 and len(ties) == 2 and ties.shape[1] > 3:
            raise DataError(f"The array is {ties.shape}. Give it a row for each tie, as with .T.")
        return _numbered(pd.DataFrame(ties))
    if isinstance(ties, list | tuple | Set | Iterator):
        return _from_rows(list(ties))
    return ties


def _from_rows(rows: list[Any]) -> pd.DataFrame:
    """Pairs, which may end in a mapping of attributes as networkx's do."""
    if rows and all(
        isinstance(r, tuple) and len(r) == 3 and isinstance(r[2], Mapping) for r in rows
    ):
        ends = _numbered(pd.DataFrame([row[:2] for row in rows]))
        attributes = pd.DataFrame([row[2] for row in rows])
        return ends if attributes.empty else pd.concat([ends, attributes], axis=1)
    if rows and all(isinstance(row, list | tuple) for row in rows) and len(set(map(len, rows))) > 1:
        return pd.DataFrame({"id": [r[0] for r in rows], "neighbours": [list(r[1:]) for r in rows]})
    return _numbered(pd.DataFrame(rows))


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Columns without names keep pandas' numbers. A square array's numbers are not its ids."""
    square = frame.shape[0] == frame.shape[1] > 2 and isinstance(frame.columns, pd.RangeIndex)
    if square and is_square(ValuesByColumn(Source(frame))):
        return frame.rename(columns=lambda k: f"column {k + 1}")
    return frame


def _index_names(frame: pd.DataFrame) -> bool:
    """Whether a frame's index says who names, since its columns do not."""
    levels = [str(name) for name in frame.index.names if name is not None]
    if frame.shape[1] < 2:
        return bool(levels) or not frame.index.equals(pd.RangeIndex(len(frame)))
    columns = list(map(str, frame.columns))
    if 2 < frame.shape[1] < 2 * len(frame) < 4 * frame.shape[1] and frame.index.is_unique:
        headings = as_text(pd.Index(columns))
        if min(headings.isin(as_text(frame.index)).sum() / size for size in frame.shape) > 0.5:
            return not isinstance(frame.index, pd.RangeIndex) or bool(frame.index.start)
    if not levels or set(levels) & set(columns) or any(map(names.says_source, columns)):
        return False
    if len(levels) > 1 and not any(map(names.says_named, columns)) and _is_indexed_by_pairs(frame):
        return True
    alike = [name for name in columns if names.stem(name) == names.stem(columns[0])]
    return any(map(names.says_source, levels)) or names.says_named(columns[0]) or len(alike) > 2


def _is_indexed_by_pairs(frame: pd.DataFrame) -> bool:
    """Whether two levels of the index are the ties' ends, as after a groupby of both."""
    if any(names.says_named(str(name)) for name in frame.index.names):
        return True
    if not frame.index.is_unique:
        return False
    one, other = (frame.index.unique(level) for level in range(frame.index.nlevels)[-2:])
    shared = int(one.isin(other).sum())
    if 2 * shared <= max(len(one), len(other)):
        return False
    values = ValuesByColumn(Source(frame.iloc[:, :2].set_axis(["a", "b"], axis=1)))
    return shared > values["a"].share_in(values["b"]) * values["a"].codes.count


def _is_neighbour_list(ties: Mapping[Any, Any]) -> bool:
    """Whether a mapping gives each id its peers, and not each column its values."""
    if not all(isinstance(peers, list | tuple | Set | Mapping) for peers in ties.values()):
        return False
    named = {peer for peers in ties.values() for peer in peers if np.isscalar(peer)}
    if len({len(peers) for peers in ties.values()}) > 1:
        # Columns are of one length, and their names are not among their values.
        return not named.isdisjoint(ties)
    return len(ties) > 2 and 2 * len(named & set(ties)) > max(len(named), 2)


def _distinctly_named(table: Source) -> Source:
    counts: Counter[str] = Counter()
    distinct = []
    for name in table.columns:
        counts[name] += 1
        distinct.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return table.with_names(distinct)


def _networkx_rows(file: Path, name: str) -> list[tuple[str, str, Any]]:
    """The lines of a file from networkx's write_edgelist, or none if it is another."""
    with file.open("rb") as stream:
        if not _NETWORKX.fullmatch(stream.readline(2**16).decode("latin1").strip()):
            return []
    lines = encodings.as_utf8(name, file.read_bytes(), None).decode().splitlines()
    found = [_NETWORKX.fullmatch(line.strip()) for line in lines if line.strip()]
    rows = [(edge[1], edge[2], edge[3]) for edge in found if edge]
    if len(rows) < len(found):
        return []
    # numpy's numbers are written with their type, as in np.float64(0.5).
    return [(a, b, ast.literal_eval(re.sub(r"np\.\w+(?=\()", "", rest))) for a, b, rest in rows]


def _lacks_header(table: Source, file: str, kind: str) -> bool:
    """Whether the line that was taken for a file's header is its first row."""
    columns, values = table.columns, ValuesByColumn(table)
    if _counts_from_zero(columns) and len(columns) > 1 and not is_square(values):
        # pandas writes these names by default, and networkx numbers its nodes from zero.
        if kind not in (".csv", ".xlsx", ".xls", ".ods"):
            return True
        if any("0" in values[name].texts for name in columns[:2]):
            warn(
                f"The first line of {file} is taken as pandas' default header, but may be a tie "
                f"from 0 to 1. If it is a header, pass {option('source', '0')}. If not, add a "
                "header above it."
            )
        return False
    if _is_a_tie(table):
        return True
    known = (names.says_source, names.says_named, names.says_either_end, names.says_row_name)
    if any(says(name) for says in known for name in columns[:2]):
        return False
    if not any(values[name].texts[:200].str.contains(r"\d").any() for name in columns[:2]):
        warn(
            f"{quoted(columns[:2])} are taken as the header of {file}, but may be its first tie. "
            f"If they are the header, pass {option('source', columns[0])}. If not, add a header "
            "above them."
        )
    return False


def _is_a_tie(table: Source) -> bool:
    """Whether the columns' names are like the rows below: numbers, or ids of the same form."""
    columns = [re.sub(r" \(\d+\)$", "", name) for name in table.columns]
    if len(columns) < 2 or names.says_row_name(columns[0]) or _counts_from_zero(columns):
        return False
    values = ValuesByColumn(table)
    if len(set(columns)) == len(columns) and is_square(values):
        return False  # The ids above a matrix.
    if grid.is_number(columns[0]):
        return True
    if len(table) <= 2 * len(columns) and len(columns) > 3:
        return False  # The corner of a matrix.
    if any(map(names.says_named, columns[:2])):
        return False
    ends = [values[name].codes.levels.astype(str) for name in table.columns[:2]]
    if any((texts == name).any() for name in columns[: 1 + (len(table) > 4)] for texts in ends):
        return True
    forms = {names.pattern(text) for texts in ends for text in texts[:200]}
    return all(re.search(r"\d", name) and names.pattern(name) in forms for name in columns[:2])


def _counts_from_zero(columns: Sequence[str]) -> bool:
    return list(columns) == list(map(str, range(len(columns))))
