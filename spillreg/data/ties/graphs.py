"""networkx graphs, their views of edges, and GraphML files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spillreg.core.errors import DataError, OptionError, suggest
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.data.ties.doubts import cautions
from spillreg.data.ties.edge_list import EdgeList, node_codes, notes
from spillreg.data.ties.evidence import ValuesByColumn

Edge = tuple[Any, Any, Mapping[str, Any]]


def is_graph(ties: Any) -> bool:
    return hasattr(type(ties), "is_directed") or _is_edge_view(ties)


def from_graph(graph: Any, weight: str | bool | None) -> EdgeList:
    """An undirected graph's ties are listed both ways. Its edges' attributes are its columns."""
    if _is_edge_view(graph):
        edges = _viewed(graph)
        nodes: Iterable[Any] = dict.fromkeys(node for edge in edges for node in edge[:2])
        directed = type(graph).__name__.startswith(("Out", "In"))
    else:
        edges, nodes, directed = list(graph.edges(data=True)), graph, graph.is_directed()
    position = {node: index for index, node in enumerate(nodes)}
    ends = np.array([(position[a], position[b]) for a, b, _ in edges], int).reshape(-1, 2)
    returned = np.flatnonzero((ends[:, 0] != ends[:, 1]) & (not directed))
    rows = np.append(np.arange(len(ends)), returned)
    found = node_codes(position)
    first, second = found.codes[np.vstack([ends, ends[returned, ::-1]])].T

    attributes = [edge[2] for edge in edges]
    table = Source(pd.DataFrame(attributes)) if any(attributes) else None
    columns, name = table.columns if table else [], "weight" if weight is True else weight
    if name and name not in columns:
        raise OptionError(
            f"The graph's edges have no attribute `{name}`, so the weights are missing."
            + (suggest(name, columns) or f" Give them one, or leave out {option('weight')}.")
        )
    unread = tuple(column for column in columns if column != name)
    return EdgeList(
        first,
        second,
        found.levels,
        table.column(name).decimals()[rows] if table and name else None,
        notes("a graph, with its weights" if name else "a graph", unread),
        unread,
        cautions(ValuesByColumn(table), unread, (), weight) if table else {},
        table,
        rows,
    )


def read_graphml(file: Path, name: str) -> Any:
    try:
        import networkx
    except ImportError as error:
        raise DataError(
            f'{name} needs the package networkx. Install it, or spillreg with its "graphs" extra.'
        ) from error
    graph = networkx.read_graphml(file)
    for _, _, attributes in graph.edges(data=True):
        attributes.update(graph.graph.get("edge_default", {}) | attributes)
    # igraph numbers the nodes n0, n1 and so on, and keeps their ids as an attribute.
    given = networkx.get_node_attributes(graph, "name")
    if len(given) == len(graph) and all(re.fullmatch(r"n\d+", node) for node in graph):
        node_codes(given.values())
        return networkx.relabel_nodes(graph, given)
    return graph


def _is_edge_view(ties: Any) -> bool:
    return type(ties).__module__.startswith("networkx") and "Edge" in type(ties).__name__


def _viewed(view: Any) -> list[Edge]:
    """`G.edges` maps edges to their attributes. `G.edges(data=...)` ends each with all or one."""
    if isinstance(view, Mapping):
        return [(edge[0], edge[1], attributes) for edge, attributes in view.items()]
    bare = 2 + bool(getattr(view, "keys", False))
    lasts = ((edge, edge[-1] if len(edge) > bare else {}) for edge in view)
    return [
        (edge[0], edge[1], last if isinstance(last, Mapping) else {"weight": last})
        for edge, last in lasts
    ]
