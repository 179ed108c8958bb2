"""`design.clusters`, which forms clusters to randomize, and their map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import from_integers
from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.core.spelling import option
from spillreg.data.frames import to_source
from spillreg.data.source import Names, column_names
from spillreg.design import partitions
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Relation
from spillreg.report.figures import cluster_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def clusters(
    roster: Any, *, network: Relation, count: int, seed: int, unit: Names | None = None
) -> pd.Series:
    """Form clusters that keep peers together, for `randomized(clusters=...)`.

    With coordinates they come from k-means, in which each location counts once. They are compact,
    and their sizes may differ. Of up to ten starts, the one with the fewest peers outside is kept.

    With ties or a table of distances they come from METIS, which needs the "clusters" extra. They
    then have nearly equal sizes, and a small mean share of peers outside, by the ties' direction
    and weights. Isolates and separate components are placed too.

    The people of a site always stay together.

    Parameters
    ----------
    roster : DataFrame or path
        A row for each unit, in any form that `fit` takes. It is not changed. A row without a
        location, or without the id that its ties need, is an error.
    network : Nearby or Network
        Who the peers are, from `nearby` or `network`.
    count : int
        The number of clusters. None is empty.
    seed : int
        The same seed gives the same clusters, in any order of the rows. Another version of numpy,
        scipy or METIS may give others, so keep the result with the roster.
    unit : str, optional
        The column of the ids that the ties or the distances use, unless those are of sites.

    Returns
    -------
    Series
        Each unit's `cluster`, from 0 to `count - 1`, on the roster's index.

    References
    ----------
    Ugander, Karrer, Backstrom and Kleinberg (2013), for randomizing the clusters of a graph.

    Examples
    --------
    >>> import spillreg
    >>> roster = spillreg.datasets.villages()
    >>> near = spillreg.nearby(6, lat="lat", lon="lon")
    >>> roster["zone"] = spillreg.design.clusters(roster, network=near, count=10, seed=1)
    >>> roster["zone"].nunique()
    10
    """
    if not isinstance(network, Relation):
        raise OptionError(
            "`network` takes spillreg.network(ties, ...) or spillreg.nearby(radius, ...)."
        )
    count, seed = options.whole(count, "count"), options.whole(seed, "seed", 0)
    source, names = to_source(roster), column_names(unit, "unit")
    labels = partitions.clusters(source, network, names, count, seed)
    return pd.Series(labels, source.index, np.int64, "cluster")


def plot_clusters(roster: Any, clusters: Any, *, network: Relation, ax: Axes | None = None) -> Axes:
    """Draw the units on their map, by cluster.

    Distances are to scale in both directions. Clusters that touch differ in colour and marker, and
    each is shaded over its convex hull.

    Parameters
    ----------
    roster : DataFrame or path
        A row for each unit, in any form that `fit` takes.
    clusters : str, Series or array
        The column of the clusters, or their values, such as the result of `design.clusters`.
    network : Nearby
        From `nearby`, which names the columns of the coordinates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The map. Rows without a location or a cluster are not on it, and get a warning.

    Examples
    --------
    >>> import spillreg
    >>> roster = spillreg.datasets.villages()
    >>> near = spillreg.nearby(6, lat="lat", lon="lon")
    >>> zones = spillreg.design.clusters(roster, network=near, count=10, seed=1)
    >>> spillreg.design.plot_clusters(roster, zones, network=near).get_title()
    '10 clusters'
    """
    if not (isinstance(network, Radius) and network.table is None):
        raise OptionError(
            "A map needs coordinates. Pass network=spillreg.nearby(radius, lat=..., lon=...), or "
            f"with {option('x')} and {option('y')}, also for clusters that were formed from ties."
        )
    source = to_source(roster)
    axes, codes = network.coordinates(source), source.vector(clusters, "clusters").ids().codes
    known = (codes >= 0) & ~np.isnan(np.sum(axes, axis=0))
    if not known.any():
        raise DataError("No row has both a location and a cluster. Check their columns.")
    if missing := int(np.count_nonzero(~known)):
        warn(f"The map leaves out {plural(missing, 'row')} without a location or a cluster.")
    shown, codes = [axis[known] for axis in axes], from_integers(codes[known]).codes
    return cluster_map.plot(shown, network.columns, network.sphere, codes, ax)
