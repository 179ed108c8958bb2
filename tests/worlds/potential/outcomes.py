"""Potential take-up and outcomes: fixed functions of any assignment."""

import numpy as np
from scipy import special

from worlds.offers import TAKE_UP
from worlds.potential.settings import BY_CLUSTER

#: The odds of always-takers, social compliers, compliers, group compliers and never-takers.
TYPES = {
    "full": [0, 0, 1, 0, 0],
    "compliers": [0, 0, 3, 0, 2],
    "group compliers": [0, 0, 3, 1, 1.5],
    "two-sided": [0.7, 0.7, 3, 1, 1.5],
}


def curve(count):
    """Steep for the first treated peer, and then flat and bumpy."""
    return np.sqrt(count) + 0.3 * (np.abs(count - 2) < 0.5)


class Outcomes:
    """Every row's level, effects, compliance type and luck. Nothing here is drawn again.

    The rows are the units in each wave, and `traits` has a standardized column for each thing that
    the effects may depend on.
    """

    def __init__(self, rng, settings, rows, traits, mapping):
        self.settings, self.mapping = settings, mapping
        unit, village, wave = (rows[name].to_numpy() for name in ("id", "village", "wave"))

        def of_traits(spread):
            slopes = rng.normal(size=traits.shape[1])
            values = traits @ slopes
            return spread * values / values.std()

        def at_random(spread, owner=unit):
            return rng.normal(0, spread, owner.max() + 1)[owner]

        odds = np.array(TYPES[settings.take_up]) * np.exp(
            np.outer(of_traits(0.5), [1, 1, 1, 0, -1])
        )
        limits = np.cumsum(odds, axis=1) / odds.sum(axis=1, keepdims=True)
        self.types = (rng.random(len(rows))[unit, None] > limits[:, :-1]).sum(axis=1)
        by_type = np.array([0.6, 0.3, 0, -0.3, -0.6])[self.types]

        uneven = 1 if settings.uneven else 0
        self.level = of_traits(0.4) * (1 + 0.5 * uneven * wave) + wave
        self.level += by_type + at_random(0.15, village)
        moderator = rows[settings.moderator].to_numpy() if settings.moderator else 0 * wave
        growth = uneven * 0.3 * np.maximum(wave - 1, 0)
        self.direct = 0.7 + 0.3 * moderator + at_random(0.1)
        self.direct += uneven * (of_traits(0.5) + by_type) + growth
        self.spill = 0.6 - 0.2 * moderator + at_random(0.1)
        self.spill += uneven * (of_traits(0.5) - by_type) + growth
        #: How much own treatment changes the spillover.
        self.interplay = -0.4
        if settings.has_slopes:
            # `lim` tells the ineligible's slope apart, unless whole clusters were drawn.
            if (
                settings.eligible
                and not settings.moderator
                and settings.mechanism not in BY_CLUSTER
            ):
                self.spill += 0.5 * (1 - rows["poor"].to_numpy())
            self.interplay = -0.4 if settings.term == "lim interact" else 0
        self._luck = rng.random(len(rows))[:, None]
        self._response = (special.ndtri(rng.random(len(rows))) + of_traits(0.5))[unit, None]

    def take_up(self, assignments):
        if self.settings.take_up == "full":
            return assignments.arms
        has_offered_peer = self.mapping.ties @ assignments.arms > 0
        return TAKE_UP[self.types[:, None], 2 * assignments.arms + has_offered_peer]

    def given(self, own, tallies):
        """The outcomes, given own take-up and the tallies of the peers'."""
        settings = self.settings
        by_arm = np.array([0, 1, 1 if settings.spillover == "symmetric" else -0.5])
        direct = self.direct[:, None] * by_arm[own]
        spill = self.spill[:, None] * (1 + self.interplay * (own > 0)) * self._signal(tallies)
        return self._measured(self.level[:, None] + direct + spill)

    def is_observed(self, own, tallies):
        """Own treatment, or a treated peer, can only make a unit likelier to respond."""
        attrition = self.settings.attrition
        if attrition == "none":
            return np.ones(own.shape, dtype=bool)
        pull = {"traits": 0 * own, "own": own > 0, "exposure": sum(tallies) > 0}[attrition]
        if attrition == "traits":
            return self._response + pull > -1
        # Those with low outcomes are the first to be lost.
        return self._response + special.ndtri(self._luck) + pull > -0.8

    def _signal(self, tallies):
        """What the spillover is proportional to."""
        settings, degree = self.settings, self.mapping.degree[:, None]
        strengths = [1, 1] if settings.spillover == "symmetric" else [1, 0.4]
        weighted = sum(
            strength * tally for strength, tally in zip(strengths, tallies, strict=False)
        )
        if settings.spillover == "none":
            return 0 * weighted
        if settings.has_slopes or settings.spillover == "linear":
            return weighted
        if settings.term == "pooled" and not settings.coarse:
            return weighted > 0
        if settings.term == "majority":
            return weighted > degree / 2
        return curve(3 * weighted if settings.term == "saturation" else weighted)

    def _measured(self, index):
        kind, noise = self.settings.outcome, special.ndtri(self._luck)
        if kind == "binary":
            return 1.0 * (self._luck > special.expit(1 - index))
        if kind == "count":  # The Poisson quantile at the row's own luck.
            mean = np.exp(np.minimum(0.5 * index, 2.5))
            mass, below, count = np.exp(-mean), 0, 0
            for k in range(1, 40):
                below = below + mass
                count = count + 1.0 * (self._luck > below)
                mass = mass * mean / k
            return count
        if kind == "heaped":
            return np.round(2 * (index + noise)) / 2
        if kind == "censored":
            return np.maximum(index + noise, 0)
        return index + 0.15 * noise
