"""Nearest peers and rings in groups too large to look at every pair: by a tree, or a sort."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, IntArray, chunks, joint
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.distance import Points, Precision
from spillreg.exposure.peers.groups import Groups

#: A group is large if its members have more peers than this.
LARGE_GROUP = 200


def large_groups(peers: Peers, least: int = 0) -> tuple[IntArray | None, list[IntArray]]:
    """The units outside any large group, or None for all; and each large group's members."""
    least = max(least, LARGE_GROUP)
    if not isinstance(peers, Groups) or max(peers.distinct_counts, default=0) <= least:
        return None, []
    large = [group for alike in peers.members() if alike.shape[1] > least + 1 for group in alike]
    return np.flatnonzero(peers.counts <= least), large


def count_by_band(
    points: Points, members: IntArray, marked: BoolArray, edges: Sequence[float]
) -> IntArray:
    """Each member's number of marked peers in each distance band. The last band is open."""
    from scipy.spatial import KDTree

    places = np.column_stack([axis[members] for axis in points.axes])
    known = ~np.isnan(places).any(axis=1)
    within = np.zeros((len(edges) + 1, len(members)), int)
    if (marked := marked & known).any():
        own, theirs = places[known], places[marked]
        ascending, tree = np.sort(theirs[:, 0]), KDTree(theirs, leafsize=64)
        for band, reach in enumerate(map(_precision(places).limit, edges)):
            if places.shape[1] == 1:
                found = np.searchsorted(ascending, own[:, 0] + reach, "right")
                within[band, known] = found - np.searchsorted(ascending, own[:, 0] - reach)
            else:
                within[band, known] = tree.query_ball_point(
                    own, reach, return_length=True, workers=-1
                )
        within[-1, known] = len(theirs)
    return np.diff(within - marked, axis=0, prepend=0)


def nearest_neighbor_lists(
    points: Points | None, keys: Sequence[FloatArray], k: int, members: IntArray, arms: IntArray
) -> Iterator[tuple[IntArray, IntArray]]:
    """Short neighbour lists that give the same ordered exposure as the members' full lists.

    They have the same first k peers, and show the same ties and missing values among those.
    `arms` and `keys` cover all rows of the data.
    """
    from scipy.spatial import KDTree

    places = np.column_stack([axis[members] for axis in points.axes] if points else [0.0 * members])
    keys = [key[members] for key in keys]
    if (lacking := np.isnan(places).any(axis=1)).any():
        # Some distance is unknown in every list, so all that matters is whether the arms differ.
        keys, places = [np.where(lacking, np.nan, 0)], np.zeros((len(members), 1))
    kept = _possible_neighbors(places, keys, k, arms[members])
    tree, slack = KDTree(places[kept]), 2 * _precision(places).step
    todo, count = np.arange(len(members)), k + 2
    while len(todo):
        count, again = min(count, len(kept)), []
        for batch in chunks(len(todo), count):
            apart, found = tree.query(places[todo[batch]], count)
            done = (apart[:, -1] > apart[:, k] + slack) | (count == len(kept))
            units, lists = members[todo[batch][done]], np.sort(members[kept[found[done]]], axis=1)
            others = lists != units[:, None]
            for has_self in (True, False):
                if (some := others.all(axis=1) != has_self).any():
                    yield units[some], lists[some][others[some]].reshape(-1, count - has_self)
            again.append(todo[batch][~done])
        todo, count = np.concatenate(again), 2 * count


def _possible_neighbors(
    places: FloatArray, keys: Sequence[FloatArray], k: int, arms: IntArray
) -> IntArray:
    """The members who can be among someone's first k peers, or reveal a tie or a missing value.

    At each location one more is kept than is needed, since a unit is not its own peer.
    """
    runs = joint(*(pd.factorize(axis)[0] for axis in places.T))
    order = np.lexsort([*keys[::-1], runs])

    def first(count: int, *codes: IntArray) -> BoolArray:
        ranks = np.empty(len(order), int)
        ranks[order] = pd.Series(order).groupby(joint(*codes)[order]).cumcount()
        return ranks < count

    site, leading = runs, first(k + 1, runs)
    kept = leading | first(2, runs, arms)
    for key in keys:
        runs = joint(runs, pd.factorize(key)[0])
        kept |= np.isin(runs, runs[leading]) & first(2, runs, arms)
        kept |= np.isnan(key) & first(2, site, np.isnan(key).astype(int))
    return np.flatnonzero(kept)


def _precision(places: FloatArray) -> Precision:
    return Precision(np.nanmax(np.abs(places)))
