"""Simulated experiments with every potential outcome, for the effects of policies.

Direct effects and spillovers vary with the number of peers, the stratum, eligibility and a
covariate, and so do the exposure probabilities.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

import spillreg
from worlds.assignments import ranks_within


@dataclass(frozen=True)
class RollOutWorld:
    """`potential[i, d, s]` is a row's outcome in arm d, with s treated peers or at saturation s.

    The data have the arm's code in `own`, the observed s in `s`, and the number of eligible peers
    in `n`. Rows that are not `later` are a baseline period's. `policies` are arguments of `policy`.
    Under saturations, `shares[i, s]` is a row's probability of treatment at each of 0, 0.5 and 1.
    """

    data: pd.DataFrame
    potential: np.ndarray
    formula: str
    options: dict
    policies: list = field(default_factory=list)
    shares: np.ndarray | None = None
    links: sparse.csr_array | None = None

    def fit(self, **options):
        return spillreg.fit(self.formula, self.data, **self.options | options)


def _roster(rng, groups, sizes):
    size = rng.choice(sizes, groups)
    group = np.repeat(np.arange(groups), size)
    data = pd.DataFrame({"household": group, "size": size[group], "stratum": group % 2})
    data["id"], data["male"] = np.arange(len(data)), rng.integers(2, size=len(data))
    data["p"] = np.where(data["stratum"], 0.55, 0.3)
    data["v"] = 1.0 + 2 * data["stratum"] + data["male"]
    return data.assign(n=data["size"] - 1, eligible=True, later=True, wave=1)


def _in_groups(data, values, by="household"):
    values = pd.Series(np.asarray(values, dtype=int), data.index)
    return values.groupby([data[by], data["wave"]]).transform("sum") - values


def _outcomes(rng, data, shape, arms=2):
    """`shape` is the spillover at each s, for a unit whose spillovers are of the size one."""
    n, stratum, male = (data[name].to_numpy() for name in ("size", "stratum", "male"))
    level = stratum + 0.2 * n + rng.normal(size=data["household"].max() + 1)[data["household"]] / 2
    direct = 0.5 + stratum + 2 / n + male
    spillover = 4 / n + 1.5 * stratum - male
    by_arm = [
        (level + d * direct)[:, None] + np.outer(spillover * (1 + 0.5 * d), shape)
        for d in range(arms)
    ]
    return np.stack(by_arm, axis=1) + rng.normal(size=len(data))[:, None, None] / 2


def _observed(data, potential, formula, policies, shares=None, **options):
    outcome = potential[np.arange(len(data)), data["own"], data["s"]]
    data = data.assign(Y=outcome, D=data.get("D", data["own"]))
    return RollOutWorld(data, potential, formula, options, policies, shares)


def _any_treated(data):
    return np.arange(data["size"].max()) > 0


def _flipped(rng, data):
    own = (rng.random(len(data)) < data["p"]).astype(int)
    return data.assign(own=own, s=_in_groups(data, own))


_BY_COINS = {"assignment": spillreg.randomized(p="p")}
_USUAL = [{}, {"p": 0.5}, {"p": 1}]


def sizes(rng, groups):
    data = _flipped(rng, _roster(rng, groups, [2, 3, 5]))
    policies = [*_USUAL, {"treated": 1}, {"p": 0.3, "size": 3}, {"p": 0.5, "by": "male"}]
    potential = _outcomes(rng, data, _any_treated(data))
    return _observed(data, potential, "Y ~ pooled(S>0)", policies, **_BY_COINS)


def weighted(rng, groups):
    world = sizes(rng, groups)
    formula = "Y ~ pooled(S>0) + male | stratum"
    return replace(world, formula=formula, options=world.options | {"weights": "v"})


def interacted(rng, groups):
    world = sizes(rng, groups)
    options = world.options | {"adjust": True}
    return replace(world, formula="Y ~ pooled(S>0) * male", options=options)


def strata(rng, groups):
    data = _roster(rng, groups, [3])
    share = pd.Series(rng.random(len(data))).groupby(data["stratum"]).rank(pct=True)
    data["own"] = (share <= data["p"]).astype(int)
    data["s"] = _in_groups(data, data["own"])
    policies = [*_USUAL, {"treated": 2}, {"by": "stratum"}]
    potential, declared = _outcomes(rng, data, [0, 1, 0.5]), spillreg.randomized(strata="stratum")
    return _observed(data, potential, "Y ~ peers(D) + C(stratum)", policies, assignment=declared)


def separate_sizes(rng, groups):
    data = _flipped(rng, _roster(rng, groups, [2, 3]))
    potential, policies = _outcomes(rng, data, [0, 1, 0.5]), [*_USUAL, {"size": 3}]
    return _observed(data, potential, "Y ~ peers(D)", policies, sizes="separate", **_BY_COINS)


def arms(rng, groups):
    data = _roster(rng, groups, [2, 3, 4])
    data["own"] = (rng.random(len(data)) < data["p"]) * rng.integers(1, 3, len(data))
    data["s"], data["half"] = _in_groups(data, data["own"] > 0), data["p"] / 2
    data["D"] = np.array(["none", "a", "b"])[data["own"]]
    declared = spillreg.randomized(p={"a": "half", "b": "half"})
    policies = [{}, {"p": {"a": 0.2, "b": 0.4}}, {"treated": {"a": 1, "b": 0}}]
    potential, formula = _outcomes(rng, data, _any_treated(data), 3), 'pooled(S>0, control="none")'
    return _observed(data, potential, f"Y ~ {formula}", policies, assignment=declared)


def network(rng, groups):
    """Units on a ring, each tied to the next one, two or three."""
    data = _roster(rng, 3 * groups, [1])
    count = len(data)
    first = np.repeat(np.arange(count), rng.integers(1, 4, count))
    second = (first + pd.Series(first).groupby(first).cumcount().to_numpy() + 1) % count
    links = sparse.csr_array((np.ones(len(first), int), (first, second)), (count, count))
    links = links + links.T
    data["own"] = (rng.random(count) < data["p"] / 2).astype(int)
    data = data.assign(p=data["p"] / 2, s=links @ data["own"], n=links.sum(axis=1))
    data["size"] = data["n"] + 1
    ties = spillreg.network(pd.DataFrame({"from": first, "to": second}), direction="either")
    potential, policies = _outcomes(rng, data, _any_treated(data)), [*_USUAL, {"p": 0.2, "size": 4}]
    options = {"unit": "id", "network": ties, **_BY_COINS}
    return replace(_observed(data, potential, "Y ~ pooled(S>0)", policies, **options), links=links)


def _saturations(rng, groups, flips):
    data = _roster(rng, groups, [3, 4, 7])
    first = data.drop_duplicates("household")
    place = pd.Series(rng.random(groups)).groupby(first["stratum"].to_numpy()).rank(pct=True)
    edges = np.where(first["stratum"].to_numpy()[:, None], [0.2, 0.5], [0.5, 0.8])
    data["s"] = (place.to_numpy()[:, None] > edges).sum(axis=1)[data["household"]]
    data["arm"] = data["s"] / 2
    shares = np.tile([0, 0.5, 1], (len(data), 1))
    if flips:
        data["own"] = (rng.random(len(data)) < data["arm"]).astype(int)
    else:
        counts = np.floor(data["arm"] * data["size"])
        data["own"] = (ranks_within(rng, data["household"].to_numpy()) < counts).astype(int)
        shares[:, 1] = data["size"] // 2 / data["size"]
    policies = [{}, {"p": 0.5}, {"p": 1}, {"p": 0.5, "by": "male"}]
    potential, declared = _outcomes(rng, data, [0, 1, 0.5]), spillreg.randomized(strata="stratum")
    formula = "Y ~ saturation(D, arm)"
    return _observed(data, potential, formula, policies, shares, assignment=declared)


def fixed_saturations(rng, groups):
    return _saturations(rng, groups, flips=False)


def flipped_saturations(rng, groups):
    return _saturations(rng, groups, flips=True)


def _panel(rng, groups, effects, starts):
    """A baseline period, and one more for each of `starts`: the share of `p` treated by then."""
    units = _roster(rng, groups, [2, 3, 5])
    lot, own_level = rng.random(len(units)), rng.normal(size=len(units))
    waves = [
        units.assign(wave=wave, later=start > 0, p=units["p"] * start, lot=lot)
        for wave, start in enumerate([0, *starts])
    ]
    data = pd.concat(waves, ignore_index=True)
    data["own"] = (data["lot"] < data["p"]).astype(int)
    data["s"] = _in_groups(data, data["own"])
    potential = _outcomes(rng, data, _any_treated(data))
    potential *= (1 + 0.3 * data["wave"].to_numpy())[:, None, None]
    potential += own_level[data["id"], None, None]
    options = {"time": "wave", "unit": "id", **_BY_COINS}
    return _observed(data, potential, f"Y ~ pooled(S>0) | {effects}", _USUAL, **options)


def panel_by_unit(rng, groups):
    return _panel(rng, groups, "id + wave", [1])


def panel_by_household(rng, groups):
    return _panel(rng, groups, "household + wave", [1])


def staggered(rng, groups):
    return _panel(rng, groups, "wave", [0.5, 1])


def staggered_by_unit(rng, groups):
    return _panel(rng, groups, "id + wave", [0.5, 1])


def eligibility(rng, groups, formula='Y ~ lim(D, denominator="none")'):
    """Linear spillovers, with one slope for the eligible and another for the rest."""
    data = _roster(rng, groups, [3, 4, 5])
    data["eligible"] = rng.random(len(data)) < 0.4 + 0.3 * data["male"]
    data["p"] *= data["eligible"]
    data = _flipped(rng, data).assign(n=_in_groups(data, data["eligible"]))
    eligible = data["eligible"].to_numpy()
    level = _outcomes(rng, data, [0])[:, 0]
    level += (eligible * (1 + 0.5 * data["n"].to_numpy()))[:, None]
    untreated = level + np.outer(np.where(eligible, 0.2, 1.0), np.arange(5))
    potential = np.stack([untreated, untreated + 0.5], axis=1)
    declared = spillreg.randomized(p="p", eligible="eligible")
    return _observed(data, potential, formula, [*_USUAL, {"by": "eligible"}], assignment=declared)


def eligibility_by_arm(rng, groups):
    return eligibility(rng, groups, 'Y ~ lim(D, denominator="none", interact=True)')


def eligibility_interacted(rng, groups):
    return eligibility(rng, groups, 'Y ~ lim(D, denominator="none") * male')


WORLDS = {
    make.__name__: make
    for make in (
        sizes,
        weighted,
        interacted,
        strata,
        separate_sizes,
        arms,
        network,
        fixed_saturations,
        flipped_saturations,
        panel_by_unit,
        panel_by_household,
        staggered,
        staggered_by_unit,
        eligibility,
        eligibility_by_arm,
        eligibility_interacted,
    )
}
