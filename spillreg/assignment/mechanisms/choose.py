"""Which mechanism a declaration stands for. No other module tells them apart."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.mechanisms.base import Mechanism
from spillreg.assignment.mechanisms.bernoulli import Bernoulli
from spillreg.assignment.mechanisms.by_design import Planned
from spillreg.assignment.mechanisms.complete import Complete
from spillreg.assignment.mechanisms.doses import PermutedDoses
from spillreg.assignment.mechanisms.random_groups import RandomGroups
from spillreg.assignment.mechanisms.shares import Shares, shares_apply
from spillreg.assignment.mechanisms.supplied import Supplied
from spillreg.assignment.mechanisms.two_stage import TwoStage
from spillreg.assignment.population import read_population
from spillreg.assignment.stated_shares import with_shares
from spillreg.core.codes import Codes, IntArray
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.data.treatment import read_treatment
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment


def mechanism_for(
    declared: Randomized, roster: Roster, treatment: Treatment, saturations: Codes | None = None
) -> Mechanism:
    """`saturations` are those of a `saturation` term, which imply two stages."""
    population = read_population(declared, roster, treatment, saturations)
    if population.first_stage is None:
        population = with_shares(population, declared, roster.source, treatment)
    if declared.groups:
        _require_plain_groups(roster, saturations)
        kind = Complete if treatment.doses is None else PermutedDoses
        pools = roster.source.ids(declared.strata) if declared.strata else None
        return RandomGroups(kind(declared, population), pools)
    if treatment.doses is not None:
        return PermutedDoses(declared, population)
    if declared.draw is not None:
        return Supplied(declared, population, partial(_read_draw, roster.source, treatment))
    if declared.design is not None:
        return Planned(declared, population)
    if declared.p is not None:
        return Bernoulli(declared, population)
    if population.first_stage is not None:
        return TwoStage(declared, population)
    return (Shares if shares_apply(population) else Complete)(declared, population)


def _require_plain_groups(roster: Roster, saturations: Codes | None) -> None:
    if roster.group is None or roster.layout.network:
        raise OptionError(
            f"{option('groups', True)} says that units were assigned to their groups, so the fit "
            f"needs {option('group')}, and no {option('network')}."
        )
    if roster.time:
        raise OptionError(
            f"With {option('groups', True)} a unit has one seat, so the data need one row for "
            "each. Keep one period, with earlier outcomes as covariates, and leave out "
            f"{option('time')}."
        )
    if saturations is not None:
        raise OptionError(
            f"Under {option('groups', True)} no group was assigned to a saturation. Use lim() or "
            "pooled()."
        )


def _read_draw(source: Source, treatment: Treatment, values: Any) -> IntArray:
    plain = isinstance(values, np.ndarray) and values.shape == treatment.codes.shape
    if plain and not treatment.named and ((values == 0) | (values == 1)).all():
        return values.astype(np.int8)
    arms = treatment.arms if treatment.named else None
    return read_treatment(source.vector(values, "draw"), arms)
