"""Ways to draw a treatment, in code that shares nothing with the package."""

import numpy as np
import pandas as pd


def pick(rng, options):
    """One key of a mapping to odds, or one item of a list."""
    odds = np.array(list(options.values()) if isinstance(options, dict) else [1] * len(options))
    return list(options)[rng.choice(len(odds), p=odds / odds.sum())]


def ranks_within(rng, sets):
    """Each unit's place in its set, in a random order."""
    order = np.lexsort((rng.random(len(sets)), sets))
    places = np.empty(len(sets), int)
    places[order] = np.arange(len(sets)) - np.searchsorted(sets[order], sets[order])
    return places


def deal(rng, sets, shares, arms):
    """In each set, just its share of the units is treated, in equal parts by arm."""
    places, treated = ranks_within(rng, sets), np.round(shares * np.bincount(sets)[sets])
    return np.where(places < treated, 1 + places % arms, 0)


def flip(rng, shares, arms):
    return (rng.random(len(shares)) < shares) * rng.integers(1, arms + 1, len(shares))


def drawn(rng, shares, strata):
    """In each stratum, just its share of the units."""
    draws = pd.Series(rng.random(len(shares))).groupby(np.asarray(strata))
    return (draws.rank() <= (shares * draws.transform("size")).round()).astype(int)


def coin_flips(rng, data):
    return rng.integers(0, 2, len(data))
