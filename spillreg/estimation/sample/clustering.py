"""Which errors may be correlated: within the caller's clusters, the declared ones or groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spillreg.core.codes import Codes, IntArray, Named, Rows, joint, nested, positions, take
from spillreg.core.errors import OptionError, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.estimation.covariances import HAC, Covariance
from spillreg.estimation.covariances.cluster_kernel import SharedClusters
from spillreg.estimation.covariances.dependence import Dependence, Nearness
from spillreg.estimation.options import Options
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.ties import Space, Ties
from spillreg.exposure.roster import Roster

#: Clustered errors get a warning if more than this share of the ties cross the clusters.
MANY_CROSSING = 0.1
_FOR_HAC = "For the default HAC errors"


class Clustering:
    """Chooses the clusters or the kernel of the standard errors, on the whole roster.

    `declared` are the clusters of the assignment, if it has any. `peers` are those of the
    treatment term.
    """

    def __init__(
        self, roster: Roster, options: Options, declared: Named | None, peers: Peers
    ) -> None:
        self._roster, self._options, self._declared, self._peers = roster, options, declared, peers
        #: The dimensions that the caller named.
        self.named = [roster.source.ids(names) for names in options.clusterings(roster.source)]
        self.covariance: type[Covariance] = options.covariance(roster.source)
        self._ways: Sequence[Named] = self.named
        self._ties = ties = roster.peers if isinstance(roster.peers, Ties) else None
        self._space: Space | None = ties.space if ties else None
        self._kernels: dict[tuple[float, str], Any] = {}
        if declared is None or self.named:
            return
        if self.covariance.needs == "kernel":
            self._space = SharedClusters(roster, peers, self._space, declared)
        elif self.covariance.needs == "clusters":
            self._follow(declared)

    def on(self, rows: Rows, whole_groups: bool) -> Dependence:
        """The dependence among a regression's rows.

        With `whole_groups`, clusters that split a group are an error.
        """
        roster, options = self._roster, self._options
        groups = roster.group.take(rows) if roster.group else None
        ways = tuple(way.take(rows) for way in self._ways)
        holding_groups = (way for way in ways if groups and nested(groups.codes, way.codes))
        clusters = next(holding_groups, ways[0]) if ways else groups
        dependence = Dependence(groups, clusters, None, ways if len(ways) > 1 else ())
        if self.named:
            dependence.warn_if_crossed()
        if whole_groups and not self._ties:
            dependence.require_whole_groups()
        self._warn_if_finer(ways or [groups], rows)
        self._warn_if_sites_are_split(ways or [groups], rows)
        if (space := self._space) is None:
            return dependence
        if self.covariance.needs != "clusters":
            clusters = None
        elif clusters:
            self._warn_of_crossing_ties(ways or [clusters], clusters.name, rows)
        else:
            raise OptionError(
                f"{option('vcov', self.covariance.name)} needs clusters, and a network has none of "
                f"its own. {option('cluster')} can name areas that contain the ties, such as "
                "villages.",
                [self._default("To allow for correlation along the ties")],
            )
        sites = Codes(take(space.sites.codes, rows), space.sites.levels)
        bandwidth = space.default_bandwidth if options.bandwidth is None else options.bandwidth
        near = Nearness(space, sites, bandwidth, options.kernel_shape(), self._kernels)
        return replace(dependence, clusters=clusters, near=near)

    def _default(self, purpose: str) -> Remedy:
        """Leave out whatever the caller said of the standard errors."""
        given = [name for name in ("vcov", "cluster") if getattr(self._options, name) is not None]
        return Remedy.of(*(SetOption(name, None) for name in given), purpose=purpose)

    def _follow(self, declared: Named) -> None:
        """Cluster by the connected components of the groups and the declared clusters.

        If groups cross the clusters so often that few components remain, use a kernel instead.
        """
        groups = self._roster.group
        if groups and (declared is groups or _lies_within(declared.codes, groups.codes)):
            return
        if declared.codes.min() >= 0 and (not groups or _lies_within(groups.codes, declared.codes)):
            self._ways = [declared]
            return
        linked = _linked(groups, declared)
        if linked.count >= min(declared.count, groups.count if groups else 0) / 2:
            self._ways = [linked]
        elif self._options.vcov is None:
            self.covariance = HAC
            self._space = SharedClusters(self._roster, self._peers, None, declared)

    def _warn_if_finer(self, ways: Sequence[Named | None], rows: Rows) -> None:
        if (declared := self._declared) is None or self.covariance.needs == "kernel":
            return
        codes, clustered = take(declared.codes, rows), self.covariance.needs == "clusters"
        if clustered and any(way and _lies_within(codes, way.codes) for way in ways):
            return
        if not clustered and declared.columns == self._roster.layout.group:
            return  # The caller chose to take the units of a group as independent.
        warn(
            f"Treatment is correlated within each `{declared.name}` by design, but these standard "
            "errors treat units within one as independent, so they can be far too small.",
            remedies=[self._default("For standard errors that follow the declared assignment")],
            cause="finer than the design",
        )

    def _warn_if_sites_are_split(self, ways: Sequence[Named | None], rows: Rows) -> None:
        """Under a declared assignment the sites lie in its clusters, which have their own check."""
        site, needs = self._roster.site, self.covariance.needs
        if site is None or self._declared is not None or needs == "kernel":
            return
        codes = take(site.codes, rows)
        if needs == "clusters":
            is_split = not any(way is None or _lies_within(codes, way.codes) for way in ways)
        else:
            is_split = np.bincount(codes + 1).max() > 1
        if is_split:
            warn(
                f"The rows of each `{site.name}` share their treatment and their peers, but these "
                "standard errors treat rows within one as independent, so they can be far too "
                "small.",
                remedies=[self._default(_FOR_HAC)],
                cause="split sites",
            )

    def _warn_of_crossing_ties(self, ways: Sequence[Named], name: str, rows: Rows) -> None:
        assert self._ties is not None
        used = positions(rows, len(self._roster))
        if (crossing := min(self._ties.crossing(way.codes, used) for way in ways)) > MANY_CROSSING:
            warn(
                f"{crossing:.0%} of the ties cross clusters of `{name}`, but clustered standard "
                "errors treat different clusters as independent. Larger clusters would help.",
                remedies=[self._default(_FOR_HAC)],
                cause="crossing ties",
            )


def _lies_within(inner: IntArray, outer: IntArray) -> bool:
    """Whether each set of one partition lies in one set of another, where both are known."""
    if min(inner.min(), outer.min()) < 0:
        known = (inner >= 0) & (outer >= 0)
        inner, outer = inner[known], outer[known]
    return nested(inner, outer)


def _linked(groups: Named | None, clusters: Named) -> Named:
    """The connected sets of rows that share a group or a cluster."""
    rows = np.arange(len(clusters.codes))
    first, second = (
        joint(rows if part is None else np.where(part.codes < 0, part.count + rows, part.codes))
        for part in (groups, clusters)
    )
    second = second + first.max() + 1
    graph = sparse.csr_matrix((np.ones(len(rows)), (first, second)), (second.max() + 1,) * 2)
    count, sets = csgraph.connected_components(graph, directed=False)
    name = f"{clusters.name}, linked by {groups.name}" if groups else clusters.name
    return Named(sets[first], pd.RangeIndex(count), (name,))
