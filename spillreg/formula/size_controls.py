"""Holding the number of peers fixed, since larger groups have more treated peers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spillreg.core.codes import Codes, Rows, from_integers, take
from spillreg.exposure.sizes import Sizes
from spillreg.formula.factors import Categorical
from spillreg.formula.internals import Factor
from spillreg.formula.parser import LEVELS_OF
from spillreg.formula.workspace import Workspace

MODES = ("additive", "separate", "ignore")
SIZE_EFFECTS = "group size"


@dataclass(frozen=True, eq=False)
class SizeControls:
    """`effects` are on the whole roster. `separate` is set if each size has its own cells."""

    separate: Sizes | None = None
    effects: Mapping[str, Codes] = field(default_factory=dict)
    note: str = ""

    def factors(self) -> dict[Factor, Categorical]:
        """The controls as factors. No formula can spell them, so they clash with none."""
        return {
            Factor(f"C({name})", eval_method="python", metadata={LEVELS_OF: ()}): Categorical(
                f"C({name})", codes
            )
            for name, codes in self.effects.items()
        }


def size_controls(
    workspace: Workspace, rows: Rows, mode: str, always: bool = False
) -> SizeControls:
    """With `always`, even rows of one size get effects, as a stored model needs."""
    treatments = workspace.treatments
    if mode == "ignore" or treatments is None or not treatments.follow_peers:
        return SizeControls()
    sizes = treatments.sizes()
    separate = sizes if mode == "separate" else None
    uneven = len(treatments.treatment.peers.distinct_counts) > 1
    if not (always or (uneven and np.ptp(take(sizes.counts, rows)))):
        return SizeControls(separate)
    note = "Groups differ in size, so group-size effects were added. " + (
        "Each number of peers n has its own direct and spillover effects."
        if separate
        else 'Effects are taken as equal across sizes; sizes="separate" relaxes that.'
    )
    return SizeControls(separate, {SIZE_EFFECTS: from_integers(sizes.counts + 1)}, note)
