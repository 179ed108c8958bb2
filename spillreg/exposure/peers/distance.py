"""Distances between peers, and the one rule for what is within a distance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray
from spillreg.exposure.peers.base import Metric, padded


class Precision:
    """Decides what is within a distance, for radii, rings, kernels and nearest peers alike.

    Distances are rounded at the twelfth digit of the `largest` coordinate. Floating-point error
    then neither breaks a tie (0.3 - 0.1 against 0.5 - 0.3) nor moves a peer across a boundary,
    such as a grid's diagonal neighbour at the square root of two. Boundaries are inclusive.
    """

    def __init__(self, largest: FloatArray | float) -> None:
        self._scale = 10.0 ** (12 - np.ceil(np.log10(np.clip(largest, 1e-9, 1e12))))
        #: The least difference between two distances.
        self.step = 1 / self._scale

    def rounded(self, apart: FloatArray) -> FloatArray:
        return np.rint(apart * self._scale) / self._scale

    def limit(self, edge: float) -> FloatArray:
        """The largest distance that is within `edge`, for a search of unrounded distances."""
        return (np.rint(edge * self._scale + 0.25) + 0.5) / self._scale

    def within(self, apart: FloatArray | float, edge: float) -> BoolArray:
        return np.asarray(apart <= self.limit(edge))

    def rings(self, apart: FloatArray, edges: Sequence[float]) -> IntArray:
        """The index of the first of the ascending `edges` that each distance is within, or -1."""
        rings = np.zeros(apart.shape, np.int16)
        for edge in edges:
            rings += ~self.within(apart, edge)
        rings[np.isnan(apart)] = -1
        return rings


class Distance(ABC):
    """A metric that knows the precision of its distances."""

    @abstractmethod
    def measure(self, units: IntArray, peers: IntArray) -> tuple[FloatArray, Precision]:
        """From each unit to the peers in its neighbour list."""

    def __call__(self, units: IntArray, peers: IntArray) -> FloatArray:
        apart, precision = self.measure(units, peers)
        return precision.rounded(apart)


class Points(Distance):
    """Euclidean distance between coordinates. It is NaN where one of them is missing."""

    def __init__(self, axes: Sequence[FloatArray]) -> None:
        self.axes = [padded(axis, np.nan) for axis in axes]

    def measure(self, units: IntArray, peers: IntArray) -> tuple[FloatArray, Precision]:
        squared, largest = np.zeros(peers.shape), np.zeros(len(units))
        for axis in self.axes:
            own, theirs = axis[units], axis[peers]
            squared += (theirs - own[:, None]) ** 2
            largest = np.fmax(np.fmax(largest, np.abs(own)), np.fmax.reduce(np.abs(theirs), axis=1))
        return np.sqrt(squared), Precision(largest[:, None])


def ring_of(metric: Metric, units: IntArray, peers: IntArray, edges: Sequence[float]) -> IntArray:
    """The ring of each peer in some neighbour lists; -1 if its distance is not known."""
    if isinstance(metric, Distance):
        apart, precision = metric.measure(units, peers)
    else:
        apart, precision = metric(units, peers), Precision(edges[-1])
    return precision.rings(apart, edges)


def is_within(distance: float, edge: float) -> bool:
    """For two distances that the caller gave, such as a ring's edge and the radius."""
    return bool(Precision(edge).within(distance, edge))
