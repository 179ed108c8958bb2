"""Whose errors may be correlated, on the rows of a regression."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spillreg.core.codes import Codes, Named, straddlers
from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.exposure.peers.ties import Space


@dataclass(frozen=True, eq=False)
class Nearness:
    """Where the regression's rows lie in a space, and the kernel's options.

    `sites` has each row's site, as a code into all the sites of the space.
    """

    space: Space
    sites: Codes
    bandwidth: float
    shape: str
    #: The kernel of the fit's own bandwidth, which all its outcomes and redraws share.
    kept: dict[tuple[float, str], Any] = field(default_factory=dict)

    def kernel(self) -> Any:
        """The kernel between sites: a sparse matrix, or an object that multiplies like one."""
        key = self.bandwidth, self.shape
        if not self.kept:
            self.kept[key] = self.space.kernel(*key)
        return self.kept[key] if list(self.kept) == [key] else self.space.kernel(*key)


@dataclass(frozen=True, eq=False)
class Dependence:
    """The groups, clusters or kernel within which a regression's errors may be correlated.

    `groups` is None if the fit has no groups. `clusters` are the groups, unless the caller or the
    declaration gave others.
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
        """The clusters, or else the sites, in which a cell's size is counted. None means rows."""
        return self.clusters or (self.near.sites if self.near else None)

    def require_clusters(self) -> Named:
        if self.clusters is None and self.near and self.near.space.noun == "group":
            raise OptionError(
                "This method needs clusters that are independent of each other, but the groups "
                f"cross the declared clusters. Fit again with {option('cluster')} set to areas "
                "that contain whole groups and whole clusters, or use placebo()."
            )
        if self.clusters is None and self.near:
            raise OptionError(
                "This method needs clusters that are independent of each other, and a network has "
                f"none of its own. Fit again with {option('cluster')} set to areas that contain "
                "the ties, such as villages, or rely on the standard errors of "
                f"{option('vcov', 'HAC')}."
            )
        if self.clusters is None:
            raise DataError(
                f"The fit has no groups to cluster by. Fit again with {option('group')} or "
                f"{option('cluster')}."
            )
        if self.clusters.count < 2:
            raise DataError(
                f"`{self.clusters.name}` makes only one cluster, and clustered errors need at "
                "least two. Check the column, or cluster at a finer level."
            )
        return self.clusters

    def warn_if_crossed(self) -> None:
        """Warn if a list of non-nested columns was probably meant as multiway clustering."""
        clusters = self.clusters
        if clusters is None or len(clusters.columns) < 2:
            return
        if self.groups and set(self.groups.columns) <= set(clusters.columns):
            return
        if all(
            clusters.levels.get_level_values(k).nunique() < clusters.count
            for k in range(len(clusters.columns))
        ):
            multiway = SetOption("cluster", " + ".join(clusters.columns))
            warn(
                f"Standard errors are clustered by each combination of {clusters.name}. Those "
                "columns are not nested, so these clusters are finer than either.",
                remedies=[Remedy.of(multiway, purpose="For multiway clustering")],
                cause="crossed clusters",
            )

    def require_whole_groups(self) -> None:
        groups, clusters = self.groups, self.clusters
        if groups is None or clusters is None or clusters is groups:
            return
        if split := len(straddlers(groups.codes, clusters.codes)):
            multiway = " With multiway clusters, one dimension must hold whole groups."
            raise DataError(
                f"`{clusters.name}` splits {plural(split, 'group')} of `{groups.name}` across "
                "clusters. Peers' exposures are correlated, so each group must lie in one "
                f"cluster.{multiway if self.ways else ''}",
                [
                    Remedy.of(
                        SetOption("cluster", None), purpose="Unless a coarser column holds them"
                    )
                ],
            )
