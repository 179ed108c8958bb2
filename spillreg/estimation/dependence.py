"""Whose errors may be correlated, on the rows of a regression."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spillreg.core.codes import Codes, Named, straddlers
from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.exposure.ties import Space


@dataclass(frozen=True, eq=False)
class Nearness:
    """`sites` are those of the regression's rows, as codes into all of the space's."""

    space: Space
    sites: Codes
    bandwidth: float
    shape: str
    #: The kernel of the fit's own bandwidth, which all its outcomes and redraws share.
    kept: dict[tuple[float, str], Any] = field(default_factory=dict)

    def kernel(self) -> Any:
        """The weight of each pair of sites: a sparse matrix, or what multiplies as one."""
        key = self.bandwidth, self.shape
        if not self.kept:
            self.kept[key] = self.space.kernel(*key)
        return self.kept[key] if list(self.kept) == [key] else self.space.kernel(*key)


@dataclass(frozen=True, eq=False)
class Dependence:
    """`groups` is None when nothing called for them and none was found. They are the clusters
    unless others were named.
    """

    groups: Named | None
    clusters: Named | None
    #: With a network: how far apart the rows are, and the kernel's options.
    near: Nearness | None = None
    #: With multiway clustering, each dimension. `clusters` is one that holds whole groups.
    ways: tuple[Named, ...] = ()

    @property
    def noun(self) -> str:
        if self.clusters is None:
            return self.near.space.noun if self.near else "unit"
        return "group" if self.clusters is self.groups else "cluster"

    @property
    def independent(self) -> Codes | None:
        """What a cell's precision is counted in; None for rows."""
        return self.clusters or (self.near.sites if self.near else None)

    def require_clusters(self) -> Named:
        if self.clusters is None and self.near and self.near.space.noun == "group":
            raise OptionError(
                "This method needs clusters that are independent of each other, but the groups "
                "cross the declared clusters. Fit again with cluster= set to areas that contain "
                "whole groups and whole clusters, or use placebo()."
            )
        if self.clusters is None and self.near:
            raise OptionError(
                "This method needs clusters that are independent of each other, and a network has "
                "none of its own. Fit again with cluster= set to areas that contain the ties, such "
                'as villages, or rely on the standard errors of vcov="HAC".'
            )
        if self.clusters is None:
            raise DataError(
                "The fit has no groups to cluster by. Fit again with group= or cluster=."
            )
        if self.clusters.count < 2:
            raise DataError(
                f"`{self.clusters.name}` makes only one cluster, and clustered errors need at "
                "least two. Check the column, or cluster at a finer level."
            )
        return self.clusters

    def warn_if_crossed(self) -> None:
        """A list of columns that cross is easily taken for multiway clustering."""
        clusters = self.clusters
        if clusters is None or len(clusters.columns) < 2:
            return
        if self.groups and set(self.groups.columns) <= set(clusters.columns):
            return
        if all(
            clusters.levels.get_level_values(k).nunique() < clusters.count
            for k in range(len(clusters.columns))
        ):
            warn(
                f"Standard errors are clustered by each combination of {clusters.name}. Those "
                "columns are not nested, so these clusters are finer than either. For multiway "
                f'clustering, write cluster="{" + ".join(clusters.columns)}".'
            )

    def require_whole_groups(self) -> None:
        groups, clusters = self.groups, self.clusters
        if groups is None or clusters is None or clusters is groups:
            return
        if split := len(straddlers(groups.codes, clusters.codes)):
            raise DataError(
                f"cluster=`{clusters.name}` splits {plural(split, 'group')} of `{groups.name}` "
                "across clusters. Peers' exposures move together, so each group must lie in one "
                "cluster: use a coarser column, or leave cluster= out to cluster by group."
                + " With multiway clusters, one dimension must hold whole groups."
                * bool(self.ways)
            )
