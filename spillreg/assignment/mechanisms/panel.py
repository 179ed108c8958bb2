"""Redrawing long data, in which a unit was randomized once for all its periods."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from spillreg.assignment.mechanisms.base import Draw, Mechanism
from spillreg.assignment.periods import nearest_rows
from spillreg.assignment.population import Population
from spillreg.core.codes import IntArray


def is_linked(population: Population) -> bool:
    """Whether the data are long, and something says which rows of the periods belong together."""
    return population.periods is not None and _owners(population) is not None


def is_balanced(population: Population) -> bool:
    """Whether whatever was randomized is in the draw of every period after the baseline."""
    if population.periods is None or (owners := _owners(population)) is None:
        return True
    drawn = population.drawn & (owners >= 0)
    present = np.zeros((owners.max() + 1, population.periods.max() + 1), dtype=bool)
    present[owners[drawn], population.periods[drawn]] = True
    return bool(present[np.ix_(present.any(axis=1), present.any(axis=0))].all())


def redraws(
    in_one_period: Callable[[Population], Mechanism],
    population: Population,
    rng: np.random.Generator,
    count: int,
) -> Iterator[Draw]:
    """Every period is drawn from the same random numbers, so whole histories change hands.

    A unit without a row in some period takes part in that period with its nearest row.
    """
    owners, periods = _owners(population), population.periods
    assert owners is not None
    assert periods is not None
    usable = population.drawn if population.first_stage is None else population.first_stage >= 0
    usable = usable & (owners >= 0)
    table = nearest_rows(owners, periods, usable)
    place = np.cumsum(table[:, 0] >= 0) - 1
    table = table[table[:, 0] >= 0]
    seed, streams = rng.integers(2**63), []
    # Coins of constant probabilities that give a unit different arms were flipped afresh.
    afresh = population.p is not None and _stops(population.codes[table])
    for period in np.unique(periods[usable]).tolist():
        mechanism = in_one_period(population.cross_section(table[:, period]))
        rows = np.flatnonzero(usable & (periods == period))
        numbers = np.random.default_rng([seed, period * afresh])
        streams.append((rows, place[owners[rows]], mechanism.redraws(numbers, count)))
    for _ in range(count):
        codes, saturations = population.codes.copy(), population.saturations
        saturations = None if saturations is None else saturations.copy()
        doses = None if population.doses is None else population.doses.copy()
        for rows, places, stream in streams:
            draw = next(stream)
            codes[rows] = np.where(population.drawn[rows], draw.codes[places], codes[rows])
            if saturations is not None and draw.saturations is not None:
                saturations[rows] = draw.saturations[places]
            if doses is not None and draw.doses is not None:
                doses[rows] = draw.doses[places]
        yield Draw(codes, saturations, doses)


def _owners(population: Population) -> IntArray | None:
    """What keeps its draw from period to period: a cluster that is treated whole, or a unit."""
    if population.clusters is not None and population.first_stage is None:
        return population.clusters
    return population.units


def _stops(histories: IntArray) -> bool:
    """Whether some unit's treatment ends."""
    return bool(((histories[:, :-1] > 0) & (histories[:, 1:] == 0)).any())
