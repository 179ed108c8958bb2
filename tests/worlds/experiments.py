"""Simulated experiments: some without any spillover, with the remedy that each needs; and sound
ones with real spillovers, on which no check should warn.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from spillreg import design, nearby, network, randomized
from worlds.assignments import coin_flips, drawn
from worlds.groups import households


@dataclass
class Experiment:
    formula: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    #: What to change in the call; None if the design is sound, or if the default is the remedy.
    remedy: dict | None = None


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


def two_stage(rng, data):
    return design.assign(design.two_stage, data[["household"]], seed=int(rng.integers(2**31)))


SOUND = {
    "coin flips": sound(coin_flips),
    "two-stage, groups of 5": sound(two_stage, (5,)),
    "stratified, equal shares": sound(lambda rng, d: drawn(rng, np.full(len(d), 0.5), d["school"])),
    "sizes 2 to 4": sound(coin_flips, (2, 3, 4)),
}


def peers_in(rng, kind, count):
    """A roster in villages, the options that say who the peers are, and the adjacency matrix."""
    if kind == "groups":
        sizes = [(2,), (3,), (4,), (2, 3, 4), (8,)][rng.integers(5)]
        data = households(rng, int(count / np.mean(sizes)), sizes)[0][["household"]]
        data["village"] = data["household"] % rng.choice([30, 60])
        members = sparse.csr_array((np.ones(len(data)), (data.index, data["household"])))
        return data, {}, members @ members.T - sparse.eye_array(len(data))
    villages = rng.choice([30, 60])
    data = pd.DataFrame({"id": np.arange(count), "village": np.arange(count) % villages})
    if kind == "map":
        places = rng.uniform(0, 40, (villages, 2))[data["village"]] + rng.normal(size=(count, 2))
        data[["east", "north"]] = places
        pairs = spatial.KDTree(places).query_pairs(0.7, output_type="ndarray")
        first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
        options = {"network": nearby(0.7, x="east", y="north")}
    else:
        first = np.repeat(np.arange(count), rng.integers(2, 5, count))
        inside = (first + villages * rng.integers(1, count // villages, len(first))) % count
        second = np.where(rng.random(len(first)) < 0.85, inside, rng.integers(0, count, len(first)))
        first, second = np.unique([first, second], axis=1)
        first, second = first[first != second], second[first != second]
        ties = pd.DataFrame({"source": first, "target": second})
        options = {"network": network(ties, direction="out"), "unit": "id"}
    return data, options, sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))


def with_survey(rng, data, columns):
    """Add unrelated columns: of units, of households and of villages, with some missing values."""
    owners = [data.index, data.get("household", data.index), data["village"]]
    made = {}
    for k in range(columns):
        owner = np.asarray(owners[rng.choice(3, p=[0.7, 0.2, 0.1])])
        count = owner.max() + 1
        values = [
            rng.normal(size=count),
            rng.random(count) < rng.uniform(0.02, 0.98),
            rng.integers(0, rng.integers(2, 12), count),
            rng.poisson(2, count),
        ][k % 4][owner]
        made[f"q{k}"] = np.where(rng.random(len(data)) < 0.1, np.nan, values) if k % 5 else values
    return pd.concat([data, pd.DataFrame(made)], axis=1)


def sound_with_spillovers(rng, columns=200):
    """Equal probabilities, real spillovers, take-up, other outcomes and unrelated columns."""
    kind = rng.choice(["groups", "groups", "network", "map"])
    data, options, adjacency = peers_in(rng, kind, int(rng.choice([600, 2400, 7200])))
    count, share = len(data), rng.uniform(0.3, 0.7)
    ways = [rng.random(count) < share, drawn(rng, np.full(count, share), data["village"])]
    if kind == "groups":
        saturation = rng.choice([0.2, 0.5, 0.8], count)[data["household"]]
        ways.append(rng.random(count) < saturation)
    data["D"] = treated = np.asarray(ways[rng.integers(len(ways))], int)
    exposure = adjacency @ treated / np.maximum(adjacency.sum(axis=1), 1)
    shock = rng.normal(size=count)
    shock = (shock + adjacency @ shock) / np.sqrt(1 + adjacency.sum(axis=1))

    def latent():
        effects = rng.uniform(0.2, 1) * treated + rng.uniform(0.2, 1) * exposure
        return effects + 0.6 * shock + rng.normal(size=count)

    data["Y"] = latent()
    data["took"] = treated * (rng.random(count) < 0.7)
    data["used"] = rng.random(count) < 0.1 + 0.6 * treated + 0.2 * exposure
    for k in range(4):
        data[f"b{k}"] = (latent() > rng.uniform(0, 1.5)).astype(int)
    data["passed"] = data["Y"] > 0.5
    if kind == "groups":
        data["anyone"] = data.groupby("household")["b0"].transform("max")
    data["male"], data["x"] = rng.integers(0, 2, count), rng.normal(size=count)
    data.loc[rng.random(count) < rng.choice([0, 0.15]), "Y"] = np.nan
    terms = ["lim(D)", "lim(D, interact=True)", "pooled(S>0)"]
    small = kind == "groups" and adjacency.sum(axis=1).max() < 4
    term = rng.choice([*terms, "peers(D)"] if small else terms[:2])
    formula = f"Y ~ {term}{rng.choice(['', ' + x + male', ' | village'])}"
    return Experiment(formula, with_survey(rng, data, columns), options)


def undeclared(random_design, rng):
    """One run of a design of `designs`, with no declaration and meaningless names."""
    data = random_design.draw(rng)
    names = {name: f"k{k}" for k, name in enumerate(data) if name not in ("D", "Y")}

    def renamed(text):
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    options = {
        key: renamed(value) if key in ("unit", "time", "subset") else value
        for key, value in random_design.options.items()
        if key not in ("assignment", "adjust")
    }
    if random_design.peers == "map":
        names = {old: new for old, new in names.items() if old not in ("east", "north")}
    if "network" not in options:
        options["group"] = names["household"]
    formula = renamed(random_design.formula)
    return Experiment(formula, data.rename(columns=names), options)
