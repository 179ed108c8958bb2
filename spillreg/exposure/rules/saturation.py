"""The arm of a partial population design, which a whole group drew."""

from __future__ import annotations

import numpy as np

from spillreg.core.codes import label, straddlers
from spillreg.core.errors import DataError, FormulaError, plural
from spillreg.exposure.levels import Exposure, Exposures, Level
from spillreg.exposure.peers import Peers
from spillreg.exposure.rules.base import Arguments, Rule
from spillreg.exposure.treatment import Treatment


class Saturation(Rule):
    name, effect, compares = "saturation", "arm", "levels"

    def __init__(self, given: Arguments, peers: Peers, assigned: Treatment) -> None:
        variable, *others = given.variables("arm")
        if others:
            raise FormulaError("saturation() takes one column of arms, as in saturation(D, arm).")
        arms = variable.categories().sorted()
        known = np.flatnonzero(arms.codes >= 0)
        if peers.groups is None:
            raise FormulaError(
                "saturation() needs groups that drew an arm, and a network has none. Leave out "
                "network= and pass group=, or use pooled() or lim() on the network."
            )
        if len(mixed := straddlers(peers.groups[known], arms.codes[known])):
            raise DataError(
                f"The arm `{variable.name}` varies within {plural(len(mixed), 'group')}. An arm is "
                "assigned to a whole group: check the column, or pass the right group=."
            )
        order = np.arange(arms.count)
        if variable.is_text:
            # Words have no order of their own, so the lowest arm is the least treated.
            codes = arms.codes[known]
            shares = np.bincount(codes, assigned.treated[known]) / np.bincount(codes)
            order = np.argsort(shares, kind="stable")
        values = arms.levels.to_numpy()[order]
        exposure = Exposure(
            variable.name,
            np.append(np.argsort(order), 0)[arms.codes],
            tuple(Level(f"{variable.name}={label(value)}", value) for value in values),
            dict.fromkeys(peers.distinct_counts, range(arms.count)),
        )
        self.axis, self._exposures = variable.name, Exposures((exposure,), arms.codes < 0)

    def expose(self, treatment: Treatment) -> Exposures:
        return self._exposures

    def meaning(self, own: str) -> str:
        return (
            "cell[...] is the mean outcome of that treatment and arm, less that of the untreated "
            "in the lowest arm."
        )
