"""Each design under comparison, simulated on the roster, and the weaknesses that this shows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.core.codes import BoolArray, IntArray, nested
from spillreg.core.errors import OptionError, SpillregError, listing, suggest, warn
from spillreg.core.progress import bar
from spillreg.data.source import Source
from spillreg.design import diagnosands, experiments
from spillreg.design.diagnosands import ClusterSummary
from spillreg.design.first_fit import FirstFit, Study
from spillreg.inference.resampling.placebo import rejects_too_often

#: A bias is pointed out if it is significant, and over this share of the standard error.
_NOTABLE_BIAS = 0.2


@dataclass(frozen=True, eq=False)
class Simulated:
    """One design: its diagnosands, their simulation errors, and any clusters."""

    table: pd.DataFrame
    errors: pd.DataFrame
    draws: int
    clustering: ClusterSummary | None
    #: The roster's own treatment, if the numbers treated were taken from it.
    numbers_from: str | None

    def rejects_too_often(self, alpha: float) -> BoolArray:
        """For each effect, whether its test rejects a true null more often than it should."""
        return rejects_too_often(self.table["rejection"].to_numpy(), self._usable_draws, alpha)

    def notable_biases(self) -> pd.Series:
        """The size of each bias that is large and significant, in standard errors."""
        size = (self.table["bias"] / self.table["std_error"]).abs()
        is_significant = size * np.sqrt(self._usable_draws) > 4
        return size[(size > _NOTABLE_BIAS) & is_significant]

    @property
    def _usable_draws(self) -> IntArray:
        return np.round(self.draws * (1 - self.table["unidentified"].to_numpy())).astype(int)


def first_fits(
    study: Study, plans: Mapping[Hashable, Randomized], seed: int
) -> dict[Hashable, FirstFit]:
    """One fit of each design. An error says which design it comes from."""
    fits = {}
    for name, plan in plans.items():
        try:
            fits[name] = study.first_fit(plan, seed)
        except SpillregError as error:
            if name is not None:
                error.args = (f"In the design {name!r}: {error}",)
            raise
    return fits


def simulate(
    fits: Mapping[Hashable, FirstFit],
    truth: experiments.Truth,
    *,
    alpha: float,
    power: float,
    draws: int,
    seed: int,
    progress: bool,
) -> dict[Hashable, Simulated]:
    """Repeat each design's fit on new draws of its assignment, after its first fit's warnings."""
    estimates = [first.estimate for first in fits.values()]
    coefficients = [estimate.names[j] for estimate in estimates for j in estimate.shown]
    # A cell that is empty in the first draw may be filled in a later one.
    _require_coefficients(truth, coefficients, pending=("spill[", "cell["))
    _pass_on_warnings(fits)
    results = {}
    with bar(draws * len(fits), "Simulated experiments", progress) as shown:
        for name, first in fits.items():
            drawn = experiments.simulate(
                first.estimate, first.outcome, truth, alpha, draws, seed, shown.update
            )
            coefficients += drawn.names
            results[name] = Simulated(
                diagnosands.diagnosands(drawn, alpha, power),
                diagnosands.simulation_errors(drawn, alpha, power),
                len(drawn.errors),
                ClusterSummary.of(first.estimate.sample),
                first.numbers_from,
            )
    _require_coefficients(truth, coefficients)
    return results


def holds_clusters(source: Source, sets: tuple[str, ...], plan: Randomized) -> bool:
    """Whether each of the declared clusters lies within one of the correlated sets."""
    if not sets:
        return False
    inner, outer = (source.ids(names).codes for names in (plan.clusters, sets))
    known = (inner >= 0) & (outer >= 0)
    return nested(inner[known], outer[known])


def _require_coefficients(
    truth: experiments.Truth, known: Sequence[str], pending: Iterable[str] = ()
) -> None:
    """A name that holds one of the `pending` texts passes, if one that is known holds it too."""
    listed = [name for name in dict.fromkeys(known) if not experiments.names_roll_out(name)]
    marks = [mark for mark in pending if any(mark in name for name in known)]
    for name in truth if isinstance(truth, Mapping) else ():
        if name not in listed and not any(mark in name for mark in marks):
            raise OptionError(
                f"`effect` names `{name}`, which is no coefficient of the fit."
                f"{suggest(name, listed)} The coefficients are {listing(listed, 12)}."
            )


def _pass_on_warnings(fits: Mapping[Hashable, FirstFit]) -> None:
    """Each warning once, with the designs that it concerns."""
    designs: dict[tuple[str, Any], list[Hashable]] = {}
    for name, first in fits.items():
        for warning in first.warnings:
            designs.setdefault((str(warning), type(warning)), []).append(name)
    for (message, category), names in designs.items():
        distinct = list(dict.fromkeys(names))
        which = "" if distinct == [None] else f" of the design {listing(map(repr, distinct))}"
        warn(f"In one simulated experiment{which}: {message}", category)
