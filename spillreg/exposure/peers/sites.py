"""Rows that belong to sites, such as the surveyed households of treated villages."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import Codes, FloatArray, IntArray, Named, combine, examples, label
from spillreg.core.errors import DataError, plural
from spillreg.core.spelling import option


class Sites:
    """The nodes of a network of sites: each site, at each time if there is a `time`.

    `nodes` has each row's node, and `first` each node's first row, which stands for it as a peer.
    Nodes are numbered in the order of those rows. The rows that lack a site or a time share one
    node, which has no ties.
    """

    def __init__(self, site: Named, time: Named | None = None) -> None:
        if not site.count:
            raise DataError(
                f"`{site.name}` is missing on every row. Check the column in {option('site')}."
            )
        self.site, self._time = site, time
        codes = (combine([site, time]) if time else site).codes
        self._unplaced = codes < 0
        codes = codes + 1 if self._unplaced.any() else codes
        first = len(codes) - 1 - examples(codes[::-1])
        self.first: IntArray = np.sort(first)
        self.nodes: IntArray = np.searchsorted(self.first, first)[codes]

    def on_nodes(self, column: Named) -> Named:
        """A column that is constant within nodes, with a code for each."""
        codes = np.where(self._unplaced[self.first], -1, column.codes[self.first])
        return Named(codes, column.levels, column.columns)

    def constant(self, values: FloatArray, name: str) -> FloatArray:
        """The site's value on each row, which fills in missing ones. Two values are an error."""
        if np.array_equal(values[self.first][self.nodes], values):
            return values
        known = np.flatnonzero(~np.isnan(values) & ~self._unplaced)
        example = np.full(len(self.first), -1)
        example[self.nodes[known[::-1]]] = known[::-1]
        others = example[self.nodes]
        if len(differing := known[values[known] != values[others[known]]]):
            raise self._varies(name, differing, others)
        return np.where((others < 0) | self._unplaced, values, values[others])

    def constant_codes(self, column: Named) -> Named:
        """`constant`, for a column of ids."""
        codes = self.constant(np.where(column.codes < 0, np.nan, column.codes), column.name)
        return Named(np.nan_to_num(codes, nan=-1).astype(int), column.levels, column.columns)

    def means(self, values: FloatArray) -> FloatArray:
        """Each row's site's mean, over the rows that have a value."""
        known = ~np.isnan(values)
        totals = np.bincount(self.nodes, np.where(known, values, 0))
        counts = np.bincount(self.nodes, known)
        return (totals / np.where(counts > 0, counts, np.nan))[self.nodes]

    def on_rows(self, codes: Codes) -> Codes:
        return Codes(codes.codes[self.nodes], codes.levels)

    def _varies(self, name: str, differing: IntArray, others: IntArray) -> DataError:
        row = differing[0]
        where = " at ".join(
            f"{part.name} {label(part.levels[part.codes[row]])}"
            for part in (self.site, self._time)
            if part
        )
        count = len(np.unique(self.site.codes[differing]))
        return DataError(
            f"`{name}` varies within {plural(count, 'site')}: {where} has one value in row "
            f"{others[row] + 1:,} of the data and another in row {row + 1:,}. With "
            f"{option('site')}, it must be constant within each site. Give each site one value, "
            f"such as its center for a location, or leave out {option('site')} if the peers are "
            "individuals."
        )
