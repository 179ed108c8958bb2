"""Reading `share=`: each row's stated share of each arm, and the quotas that follow."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from spillreg.assignment.declaration import Randomized, columns_in
from spillreg.assignment.draw.lots import spelled
from spillreg.assignment.population import Population
from spillreg.assignment.probabilities.urns import count_by_arm, rounded
from spillreg.core.codes import BoolArray, FloatArray, IntArray, straddlers
from spillreg.core.errors import DataError, listing, plural
from spillreg.core.spelling import option
from spillreg.data.source import Source
from spillreg.exposure.treatment import Treatment

#: Shares that sum to within this of one, such as thirds to seven digits, leave nobody over.
_SLACK = 1e-6


def with_shares(
    population: Population, declared: Randomized, source: Source, treatment: Treatment
) -> Population:
    """The population with its `shares`, if some were stated for this treatment's arms.

    A dose, or an indicator that pools the declared arms, has none: its observed values are
    exchangeable within strata all the same.
    """
    share = declared.share
    pools_arms = isinstance(share, Mapping) and not treatment.named and not set(share) <= {0, 1}
    if share is None or pools_arms or treatment.doses is not None:
        return population
    # The arm that a mapping leaves out has the rest, also if the fit has another as its control.
    arms = treatment.arms
    first = sorted(arms, key=share.__contains__) if isinstance(share, Mapping) else arms
    treatment = replace(treatment, arms=tuple(first))
    if columns_in(share):
        table = _from_columns(share, source, treatment, population.drawn)
        _require_one_share_each(table, population, declared)
    else:
        table = treatment.probabilities(share, "share")[None]
    table[table[:, 0] < _SLACK, 0] = 0
    table = table[:, list(map(first.index, arms))] / table.sum(axis=1, keepdims=True)
    return replace(population, shares=table, arm_order=arm_order(share, arms))


def arm_order(given: Any, arms: Sequence[Hashable]) -> tuple[int, ...]:
    """The arms that were named, by their spelling, and then the rest.

    With four arms or more, the order decides which are rounded up together. So it may not depend
    on how a mapping was written, or on which arm a fit takes as the control.
    """
    named = {arm: spelled(arm) for arm in (given if isinstance(given, Mapping) else arms[1:])}
    keys = [(arm not in named, named.get(arm, "")) for arm in arms]
    return tuple(sorted(range(len(arms)), key=keys.__getitem__))


def _from_columns(share: Any, source: Source, treatment: Treatment, drawn: BoolArray) -> FloatArray:
    def values(given: Any) -> FloatArray:
        if isinstance(given, str):
            return source.column(given).decimals()
        return np.full(len(source), float(given))

    treated = np.column_stack(list(map(values, treatment.by_arm(share, "share"))))
    rest = 1 - treated.sum(axis=1)
    valid = (treated >= 0).all(axis=1) & (rest > -_SLACK)
    if isinstance(share, Mapping) and treatment.arms[0] in share:
        valid &= np.abs(values(share[treatment.arms[0]]) - rest) < _SLACK
    if bad := int(np.count_nonzero(drawn & ~valid)):
        raise DataError(
            f"The share in `{listing(columns_in(share))}` is missing, or not between 0 and 1, for "
            f"{plural(bad, 'row')}. Give each unit in the draw a share, not a percentage. The "
            "shares of several arms sum to one, or to less if the control is left out."
        )
    table = np.column_stack([rest, treated])
    table[~drawn] = np.eye(1, len(treatment.arms))
    return table


def _require_one_share_each(
    table: FloatArray, population: Population, declared: Randomized
) -> None:
    name, drawn = listing(columns_in(declared.share)), population.drawn
    sets = population.in_each_period(population.drawn_within)
    remedy = f"Give each stratum one share, or add `{name}` to {option('strata')}."
    where = "a stratum" if declared.strata else "the roster, which is one stratum"
    if population.saturations is not None:
        sets, where = population.saturations, "a saturation"
        remedy = "Give each saturation one share."
    for values in table[drawn].round(9).T:
        if len(straddlers(sets[drawn], values)):
            raise DataError(f"The share in `{name}` varies within {where}. {remedy}")


#: Roundings that go one way with less than this probability were not made at random.
UNLIKELY = 1e-4


@dataclass(frozen=True, eq=False)
class Quotas:
    """By block, and then by arm: the stated `shares`, and the observed `counts`.

    A block is a stratum in a period, or a cluster of the first stage. Its units of randomization
    are counted, and `heads` has one row of each. `order` is that in which the arms are rounded.
    """

    blocks: IntArray
    heads: IntArray
    shares: FloatArray
    counts: IntArray
    order: tuple[int, ...]

    @classmethod
    def of(cls, population: Population) -> Quotas:
        assert population.shares is not None
        blocks = population.in_each_period(population.drawn_within)
        heads = population.heads(population.drawn)
        count, arms = blocks[heads].max(initial=-1) + 1, population.arms
        shares = np.tile(np.eye(1, arms), (count, 1))
        shares[blocks[heads]] = np.broadcast_to(population.shares, (len(blocks), arms))[heads]
        counts = count_by_arm(blocks[heads], population.codes[heads], count, arms)
        return cls(blocks, heads, shares, counts, population.arm_order)

    @property
    def sizes(self) -> IntArray:
        return self.counts.sum(axis=1)

    def roundings(self) -> tuple[IntArray, FloatArray]:
        """For each block, the numbers by arm that it can draw, and their probabilities."""
        urns, odds = rounded(self.sizes, self.shares[:, self.order])
        return urns[..., np.argsort(self.order)], odds

    def lopsided_arm(self) -> tuple[int, int, int] | None:
        """An arm that is rounded up too often or too seldom, how often, and in how many blocks.

        The binomial tail at the mean probability bounds that of the unequal ones (Hoeffding).
        """
        whole, fractions = np.divmod((self.sizes[:, None] * self.shares).round(9), 1)
        for arm in reversed(range(self.shares.shape[1])):
            if not (uneven := fractions[:, arm] > 0).any():
                continue
            up = int(np.count_nonzero((self.counts[:, arm] > whole[:, arm])[uneven]))
            trials, p = int(uneven.sum()), fractions[uneven, arm].mean()
            tail = min(special.bdtr(up, trials, p), special.bdtrc(up - 1, trials, p))
            if tail < UNLIKELY / self.shares.shape[1]:
                return arm, up, trials
        return None
