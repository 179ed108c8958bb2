"""Euclidean distances between the members of a group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spillreg.core.codes import FloatArray, IntArray
from spillreg.exposure.peers import padded


class Points:
    """A metric on coordinates. The distance is NaN where one of them is missing."""

    def __init__(self, axes: Sequence[FloatArray]) -> None:
        self.axes = [padded(axis, np.nan) for axis in axes]

    def __call__(self, units: IntArray, peers: IntArray) -> FloatArray:
        squared, largest = np.zeros(peers.shape), np.zeros(len(units))
        for axis in self.axes:
            own, theirs = axis[units], axis[peers]
            squared += (theirs - own[:, None]) ** 2
            largest = np.fmax(np.fmax(largest, np.abs(own)), np.fmax.reduce(np.abs(theirs), axis=1))
        scale = resolution(largest)[:, None]
        return np.rint(np.sqrt(squared) * scale) / scale


def resolution(largest: FloatArray) -> FloatArray:
    """Steps per unit of distance, for rounding at the twelfth digit of the largest coordinate.

    Rounding error then neither breaks a tie (0.3 - 0.1 against 0.5 - 0.3) nor moves a peer off a
    ring's edge.
    """
    return 10.0 ** (12 - np.ceil(np.log10(np.clip(largest, 1e-9, 1e12))))
