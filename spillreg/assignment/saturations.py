"""The chances of cells in a partial population design: groups to arms, then units within groups."""

from __future__ import annotations

from numbers import Real

import numpy as np

from spillreg.assignment.exposure_probabilities import ExposureProbabilities
from spillreg.assignment.mechanisms import Planned, Randomized
from spillreg.core.codes import FloatArray, IntArray, Rows, examples, joint, pair, straddlers
from spillreg.core.errors import DataError, OptionError, listing, plural
from spillreg.exposure.levels import Exposure, Exposures
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment


class TwoStages:
    """On the rows that have a group and an arm. `first` are what drew an arm: groups, or clusters
    of groups. Clusters that lie within groups are what was treated in the second stage.
    """

    def __init__(
        self, declared: Randomized, roster: Roster, treatment: Treatment, exposures: Exposures
    ) -> None:
        if declared.p is not None or declared.draw is not None:
            raise OptionError(
                "p= and draw= say how units were treated, not how groups drew their arms, which "
                "saturation() needs. Declare randomized(), with any strata=, or design=."
            )
        assert roster.peers.groups is not None
        assert exposures.unknown is not None
        self._declared, self._roster, self._treatment = declared, roster, treatment
        self._exposure: Exposure = exposures.parts[0]
        known = ~np.logical_or.reduce([exposures.unknown, *roster.exclusions().values()])
        self.rows = np.flatnonzero(known)
        self.first = self._groups = joint(roster.peers.groups[self.rows])
        self._tickets: IntArray = np.arange(len(self.rows))
        if declared.clusters:
            clusters = joint(declared.ids(roster, declared.clusters, known)[self.rows])
            if len(straddlers(self._groups, clusters)):
                self._tickets = joint(self._groups, clusters)
            else:
                self.first = clusters
        self.strata = joint(declared.ids(roster, declared.strata, known)[self.rows])
        self._arms = self._exposure.codes[self.rows]
        for values, what in ((self._arms, "arm"), (self.strata, "stratum")):
            if mixed := len(straddlers(self.first, values)):
                raise DataError(
                    f"The {what} varies within {plural(mixed, 'group')} or clusters, so those did "
                    "not draw their arms whole. Check strata= and clusters=."
                )
        if len(straddlers(self._tickets, treatment.codes[self.rows])):
            raise DataError(
                "The treatment varies within clusters that are smaller than the groups, so those "
                "were not treated whole. Check clusters=."
            )

    def probabilities(self, rows: Rows) -> ExposureProbabilities:
        by_group = self._observed() if self._declared.design is None else self._planned()
        levels, codes = self._exposure.levels, self._treatment.codes
        patterns = np.zeros(len(codes), np.intp)
        patterns[self.rows] = self._groups
        cells = [(own, level) for own in range(len(self._treatment.arms)) for level in levels]
        actual = pair(codes, self._exposure.codes, len(levels))
        table = by_group.reshape(len(by_group), -1).T.copy()
        return ExposureProbabilities(self._exposure.name, cells, table, patterns, actual).take(rows)

    def _observed(self) -> FloatArray:
        """By group, own treatment and arm: the arm's share of the stratum, times a share of units.

        In its own arm a group has its observed shares, and in another that arm's. Where rounding
        left a group with none of a treatment, the groups of its arm and size share theirs.
        """
        count = len(self._exposure.levels)
        firsts = examples(self.first)
        heads = examples(self._groups)
        drew = _shares(self.strata[firsts], self._arms[firsts], self.strata.max() + 1, count)
        tickets = examples(self._tickets)
        tickets = tickets[self._treatment.codes[self.rows[tickets]] >= 0]
        groups, own = self._groups[tickets], self._treatment.codes[self.rows[tickets]]
        arms, width = self._arms[heads], len(self._treatment.arms)
        in_group = _shares(groups, own, len(heads), width)
        in_arm = _shares(arms[groups], own, count, width)
        peers = joint(arms, np.bincount(groups, minlength=len(heads)))
        lacking = np.isin(peers, peers[((in_group == 0) & (in_arm[arms] > 0)).any(axis=1)])
        in_group[lacking] = _shares(peers[groups], own, peers.max() + 1, width)[peers[lacking]]
        shares = np.tile(in_arm.T, (len(heads), 1, 1))
        shares[np.arange(len(heads)), :, arms] = in_group
        return shares * drew[self.strata[heads], None]

    def _planned(self) -> FloatArray:
        mechanism = Planned(self._declared, self._roster, self._treatment)
        values = [level.value for level in self._exposure.levels]
        sizes = self._roster.peers.counts[self.rows[examples(self._groups)]] + 1
        table = np.zeros((len(sizes), 2, len(values)))
        for size, menu in mechanism.menus.items():
            for option in menu:
                same = [isinstance(v, Real) and abs(float(v) - option.arm) < 1e-6 for v in values]
                share = np.array([1 - option.treated / size, option.treated / size])
                table[sizes == size] += option.probability * np.outer(share, same)
        if others := [
            v for v, found in zip(values, table.sum(axis=(0, 1)), strict=True) if not found
        ]:
            raise DataError(
                f"The design has no arm {listing(others)}. The column of arms must hold its "
                "saturations, as assign(..., arms=True) gives them."
            )
        return table


def _shares(sets: IntArray, values: IntArray, count: int, width: int) -> FloatArray:
    """In each set, the share of each value."""
    totals = np.bincount(pair(sets, values, width), minlength=count * width).reshape(count, width)
    return totals / np.maximum(totals.sum(axis=1, keepdims=True), 1)
