"""A HAC kernel for cluster-randomized designs with peers across clusters (Leung).

A unit *touches* the declared clusters of itself and of its peers. The kernel is one for two units
that touch a common cluster, and is the usual distance kernel otherwise.

The pairs in a large cluster are never listed. Sites that touch the same set of clusters share a
*pattern*. With A the incidence matrix of patterns and clusters, A A' counts the clusters that two
patterns share, so only the pairs that share more than one need a correction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spillreg.core.codes import FloatArray, IntArray, Named, chunks, examples, joint
from spillreg.core.prose import Prose, sentence
from spillreg.core.spelling import option
from spillreg.exposure.peers.base import Peers
from spillreg.exposure.peers.ties import Space, require_storable
from spillreg.exposure.roster import Roster

#: A kernel is small if its sites times its patterns are at most this many.
_SMALL = 2**19


def _remedy() -> str:
    return (
        f"Pass {option('cluster')} with areas large enough to contain the declared clusters and "
        "their ties."
    )


class SharedClusters(Space):
    """The network's space (or the groups), extended so that units sharing a cluster are close.

    `peers` are those of the treatment term. With rings in steps, they reach beyond the roster's.
    """

    def __init__(self, roster: Roster, peers: Peers, space: Space | None, clusters: Named) -> None:
        self._roster, self._peers, self._space, self._clusters = roster, peers, space, clusters
        if space:
            self.sites, self.noun = space.sites, space.noun
            self.default_bandwidth = space.default_bandwidth
        else:
            assert roster.group is not None
            self.sites, self.noun, self.default_bandwidth = roster.group, "group", 0

    def describe(self, bandwidth: float) -> str:
        near = self._space.describe(bandwidth) if self._space else "groups"
        return f"{near} and shared clusters of {self._clusters.name}"

    def describe_errors(
        self, bandwidth: float, shape: str, name_of: Callable[[Named], str]
    ) -> Prose:
        cluster = f"one cluster of the randomization ({name_of(self._clusters)})"
        if self._space is None:
            return sentence(
                "Standard errors use a kernel that allows for correlation within each group, and "
                f"between any two groups that have members in {cluster}",
                "leung2022",
            )
        return self._space.describe_errors(bandwidth, shape, name_of) + sentence(
            f"The kernel also joins two units whenever {cluster} holds, for each of them, the unit "
            "itself or one of its peers",
            "leung2022",
        )

    def kernel(self, bandwidth: Any, shape: str) -> ClusterKernel:
        if self._space:
            near = self._space.kernel(bandwidth, shape).tocsr()
        else:
            near = sparse.eye_array(self.sites.count, format="csr")
        patterns, incidence = self._patterns
        rest = _unshared(near, patterns, incidence)
        return ClusterKernel(
            _indicators(patterns, incidence.shape[0]), incidence, self._excess, rest
        )

    @cached_property
    def _patterns(self) -> tuple[IntArray, sparse.csr_array]:
        """Each site's pattern, and the clusters that each pattern touches."""
        roster, sites, clusters = self._roster, self.sites, self._clusters
        keys = [part.codes for part in (sites, clusters, roster.time, roster.group) if part]
        rows = examples(joint(*keys))
        rows = rows[sites.codes[rows] >= 0]
        member = _indicators(clusters.codes, clusters.count)
        touched = member[rows]
        if self._space:
            touched = touched + self._peers.links(rows) @ member
        by_site = (_indicators(sites.codes[rows], sites.count).T @ touched).tocsr()
        by_site.sum_duplicates()
        by_site.data[:] = 1
        # Hash each site's set of clusters as a sum of random 64-bit keys. Two different sets
        # collide with probability 2**-64.
        tags = np.random.default_rng(0).integers(2**64, size=clusters.count, dtype=np.uint64)
        patterns = np.unique(by_site.astype(np.uint64) @ tags, return_inverse=True)[1]
        return patterns, by_site[examples(patterns)]

    @cached_property
    def _excess(self) -> sparse.csr_array:
        """For each two patterns that share k > 1 clusters, the overcount k - 1."""
        incidence = self._patterns[1]
        counts, owners, pairs = np.diff(incidence.indptr), [], []
        require_storable(counts @ (counts - 1.0) / 2, "The declared clusters", _remedy())
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            touched = incidence.indices[incidence.indptr[alike, None] + np.arange(count)]
            first, second = np.triu_indices(count, 1)
            pairs.append(touched[:, first] * np.int64(incidence.shape[1]) + touched[:, second])
            owners.append(np.repeat(alike, len(first)))
        codes = joint(np.concatenate([some.ravel() for some in pairs]))
        sharing = np.bincount(codes).astype(float)
        require_storable(sharing @ sharing, "The declared clusters", _remedy())
        places, shape = (np.concatenate(owners), codes), (len(counts), len(sharing))
        by_pair = sparse.csr_array((np.ones(len(codes)), places), shape=shape)
        excess = (by_pair @ by_pair.T).tocsr()
        # Each entry is k (k - 1) / 2, the number of shared pairs of clusters. Solve for k - 1.
        excess.data = (np.sqrt(1 + 8 * excess.data) - 1) / 2
        return excess


@dataclass(frozen=True, eq=False)
class ClusterKernel:
    """`patterns @ (incidence @ incidence.T - excess) @ patterns.T + rest`.

    The first part is one for the sites that share a cluster, and `rest` is the others' kernel.
    """

    patterns: sparse.csr_array
    incidence: sparse.csr_array
    excess: sparse.csr_array
    rest: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rest.shape

    def __matmul__(self, other: Any) -> Any:
        if factors := self._two_factors:
            product = factors[0] @ (factors[1] @ other)
            return product.tocsr() if sparse.issparse(product) else product
        by_pattern = self.patterns.T @ other
        joined = self.incidence @ (self.incidence.T @ by_pattern) - self.excess @ by_pattern
        product = self.patterns @ joined + self.rest @ other
        return product.tocsr() if sparse.issparse(product) else product

    def diagonal(self) -> FloatArray:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> FloatArray:
        return self.patterns @ (np.diff(self.incidence.indptr) > 0) + self.rest.diagonal()

    @cached_property
    def _two_factors(self) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        """A small kernel as one product, since each sparse operation has a fixed cost."""
        if self.patterns.shape[0] * self.patterns.shape[1] > _SMALL:
            return None
        joined = self.patterns @ (self.incidence @ self.incidence.T - self.excess)
        left = sparse.hstack([joined, self.rest], format="csr")
        return left, sparse.vstack([self.patterns.T, sparse.eye_array(self.shape[0])], format="csr")

    @cached_property
    def distinct(self) -> tuple[IntArray, ClusterKernel]:
        """A code for the sites whose rows are equal, as inside a cluster, and the codes' kernel."""
        # As for the patterns, sums of random keys tell two rows apart.
        tags = np.random.default_rng(0).integers(2**64, size=self.shape[0], dtype=np.uint64)
        rest = self.rest
        if (rest.data != 1).any():
            return np.arange(self.shape[0]), self
        others = np.unique(rest.astype(np.uint64) @ tags, return_inverse=True)[1]
        codes = joint(self.patterns.indices, others)
        one = examples(codes)
        return codes, replace(self, patterns=self.patterns[one], rest=rest[one][:, one])

    def power(self, exponent: int) -> ClusterKernel:
        return replace(self, rest=self.rest.power(exponent))

    def tocsr(self) -> sparse.csr_array:
        """Every pair listed, for the one covariance that needs them."""
        members = self.incidence.T @ self.patterns.sum(axis=0)
        require_storable(
            members @ members, "The declared clusters", f"Use {option('vcov', 'HAC')}."
        )
        return self @ sparse.eye_array(self.shape[0], format="csr")


def _indicators(codes: IntArray, count: int) -> sparse.csr_array:
    """A row for each code, which is one in its column; a row of zeros for a missing code."""
    known = np.flatnonzero(codes >= 0)
    places = known, codes[known]
    return sparse.csr_array((np.ones(len(known)), places), shape=(len(codes), count))


def _unshared(
    near: sparse.csr_array, patterns: IntArray, incidence: sparse.csr_array
) -> sparse.csr_array:
    """A kernel without the pairs of sites that share a cluster."""
    pairs = near.tocoo()
    kept = np.ones(pairs.nnz, dtype=bool)
    for batch in chunks(pairs.nnz, int(np.diff(incidence.indptr).max()), 2**23):
        first, second = patterns[pairs.row[batch]], patterns[pairs.col[batch]]
        distinct = joint(first, second)
        one = examples(distinct)
        shared = incidence[first[one]].multiply(incidence[second[one]]).sum(axis=1)
        kept[batch] = np.ravel(shared)[distinct] == 0
    places = pairs.row[kept], pairs.col[kept]
    return sparse.csr_array((pairs.data[kept], places), shape=near.shape)
