"""Simulated experiments in which there is no spillover at all, and the remedy that each needs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spillreg import design, randomized


@dataclass
class Experiment:
    formula: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    #: What to change in the call; None if the design is sound, or if the default is the remedy.
    remedy: dict | None = None


def households(rng, groups, sizes=(3,)):
    size = rng.choice(sizes, groups)
    household = np.repeat(np.arange(groups), size)
    data = pd.DataFrame({"household": household, "size": size[household]})
    data["male"] = rng.integers(0, 2, len(data))
    data["brothers"] = data.groupby("household")["male"].transform("sum") - data["male"]
    return data, rng.normal(size=len(data))


def drawn(rng, shares, strata):
    """In each stratum, just its share of the units."""
    lottery = pd.Series(rng.random(len(shares))).groupby(np.asarray(strata))
    return (lottery.rank() <= (shares * lottery.transform("size")).round()).astype(int)


def unequal_schools(rng, groups):
    data, noise = households(rng, groups)
    data["school"] = data["household"] % 2
    data["D"] = drawn(rng, np.where(data["school"], 0.7, 0.15), data["school"])
    data["Y"] = data["D"] * data["school"] + noise
    return Experiment(
        "Y ~ peers(D) + C(school)", data, {}, {"assignment": randomized(strata="school")}
    )


def unequal_sexes(rng, groups):
    data, noise = households(rng, groups)
    data["D"] = drawn(rng, np.where(data["male"], 0.75, 0.25), data["male"])
    data["Y"] = 0.3 * data["brothers"] + noise
    return Experiment("Y ~ peers(D) | male", data, {}, {"assignment": randomized(strata="male")})


def brothers_matter(rng, groups):
    data, noise = households(rng, groups)
    data = data.assign(D=rng.integers(0, 2, len(data)), Y=0.3 * data["brothers"] + noise)
    return Experiment('Y ~ peers(D, rule="stratified", by=male)', data)


def effect_grows_with_size(rng, groups):
    data, noise = households(rng, groups, (2, 3, 4, 5))
    data["D"] = rng.integers(0, 2, len(data))
    data["Y"] = data["D"] * (1 + 0.1 * data["size"]) + noise
    return Experiment("Y ~ peers(D)", data, {}, {"sizes": "separate"})


def household_effects(rng, groups):
    data = effect_grows_with_size(rng, groups).data
    return Experiment("Y ~ lim(D) | household", data, {}, {"formula": "Y ~ lim(D)"})


def unequal_villages(rng, groups):
    data, noise = households(rng, groups)
    data["village"] = data["household"] % 8
    high = data["village"] % 2
    data["D"] = drawn(rng, np.where(high, 0.75, 0.25), data["village"])
    data["Y"] = high + data["D"] + noise
    return Experiment(
        "Y ~ peers(D) | village", data, {}, {"assignment": randomized(strata="village")}
    )


def saturations_by_cluster(rng, groups):
    data, noise = households(rng, groups, (4,))
    data["village"] = village = data["household"] % 42
    data["arm"] = rng.permutation(np.resize([0.25, 0.5, 0.75], 42))[village]
    data["D"] = drawn(rng, data["arm"], data["household"])
    data["Y"] = 0.6 * rng.normal(size=42)[village] + data["D"] + noise
    remedy = {"assignment": randomized(clusters="village")}
    return Experiment("Y ~ saturation(D, arm)", data, {"cluster": "village"}, remedy)


def one_school_treated(rng, groups):
    data, noise = households(rng, groups)
    data["school"] = school = data["household"] % 25
    data["D"] = (school == 0) * rng.integers(0, 2, len(data))
    data["Y"] = 0.5 * rng.normal(size=25)[school] + noise
    return Experiment("Y ~ lim(D)", data, {"cluster": "school"})


def large_uneven_groups(rng, groups):
    data, noise = households(rng, groups, range(10, 121))
    share = rng.permutation(np.resize([0, 0.5], groups))[data["household"]]
    data["D"] = drawn(rng, share, data["household"])
    data["Y"] = rng.normal(size=groups)[data["household"]] + noise
    return Experiment("Y ~ lim(D)", data)


def sound(assign, sizes=(3,)):
    def make(rng, groups):
        data, noise = households(rng, groups, sizes)
        data["school"] = school = data["household"] % 8
        data["D"] = assign(rng, data)
        shared = rng.normal(size=8)[school] + 0.6 * rng.normal(size=groups)[data["household"]]
        data["Y"] = data["D"] * (1 + 0.2 * school) + shared + noise
        return Experiment("Y ~ peers(D) + C(school)", data)

    return make


def coin_flips(rng, data):
    return rng.integers(0, 2, len(data))


def two_stage(rng, data):
    return design.assign(design.two_stage, data[["household"]], seed=int(rng.integers(2**31)))


SOUND = {
    "coin flips": sound(coin_flips),
    "two-stage, groups of 5": sound(two_stage, (5,)),
    "stratified, equal shares": sound(lambda rng, d: drawn(rng, np.full(len(d), 0.5), d["school"])),
    "sizes 2 to 4": sound(coin_flips, (2, 3, 4)),
}


#: Take-up under (own offer, peer's offer) = (0, 0), (0, 1), (1, 0) and (1, 1), by type.
TAKE_UP = np.triu(np.ones((5, 4), int))


def pairs_of_types(rng, groups, shares):
    """Always-takers, social compliers, compliers, group compliers and never-takers, in pairs.

    Types differ in level. Take-up adds 1, and a peer's take-up 0.5, whoever has it.
    """
    kind = rng.choice(5, (groups, 2), p=shares)
    offer = rng.integers(0, 2, (groups, 2))
    took = TAKE_UP[kind, 2 * offer + offer[:, ::-1]]
    peer = took[:, ::-1]
    outcome = (
        took
        + 0.5 * peer
        + 1.5 * (kind == 2)
        + rng.normal(size=(groups, 1))
        + rng.normal(size=(groups, 2))
    )
    columns = {
        "household": np.arange(groups).repeat(2),
        "kind": kind,
        "Z": offer,
        "D": took,
        "peer": peer,
        "Y": outcome,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
