"""One world: its rows, its mechanism, its potential outcomes, and the true call."""

import copy
import re
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from scipy import sparse

import spillreg
from worlds.experiments import Experiment
from worlds.potential.mechanisms import Assignments, Mechanism
from worlds.potential.outcomes import Outcomes
from worlds.potential.population import RADIUS, population
from worlds.potential.settings import draw_settings
from worlds.potential.terms import Mapping, term_text

WAVES = {"none": 1, "baseline": 2, "constant": 2, "staggered": 3}
COLUMNS = ["id", "village", "household", "district", "class", "east", "north", "wave"]
COLUMNS += ["male", "poor", "age", "pop", "x", "w", "sampled"]


class World:
    """`formula` and `options` are the true call, and `rows` has each unit in each wave.

    A copy of the region has 24 villages and about 350 units. Any setting can be fixed by name.
    """

    def __init__(self, seed, copies=24, **fixed):
        self.seed, self.copies = seed, copies
        rng = np.random.default_rng([seed, 1])
        self.settings = settings = draw_settings(rng, fixed)
        self.population = people = population(rng, settings, copies)
        # A staggered start is drawn as two arms, the early and the late.
        arms = 2 if settings.panel == "staggered" else settings.arms
        self.mechanism = Mechanism(rng, settings, people.roster, arms)

        waves, roster = range(WAVES[settings.panel]), people.roster
        self.rows = rows = pd.concat([roster.assign(wave=k) for k in waves], ignore_index=True)
        rows["twin"] += rows["wave"] * (roster["twin"].max() + 1)
        #: Marks the rows after any baseline period.
        self.started = (rows["wave"] > 0).to_numpy() | (settings.panel == "none")
        self.eligible = self.mechanism.eligible[rows["id"]]
        ties, inner = (
            sparse.csr_array(sparse.block_diag([matrix] * len(waves)))
            for matrix in (people.ties, people.inner)
        )
        self.mapping = Mapping(settings, rows, ties, inner, self.mechanism.levels)
        self.potential = self._draw_outcomes()

    def __repr__(self):
        shown = [f"{k}={v!r}" for k, v in asdict(self.settings).items() if v and v != "none"]
        return f"World({self.seed}, {', '.join(shown)})"

    def but(self, **changes):
        """The same people and design, with other settings of the outcomes and their effects."""
        other = copy.copy(self)
        other.settings = replace(self.settings, **changes)
        other.potential = other._draw_outcomes()
        return other

    def assign(self, rng, draws=1):
        """Run the mechanism. Nobody is treated in a baseline period."""
        drawn, unit = self.mechanism.draw(rng, draws), self.rows["id"].to_numpy()
        arms = drawn.arms[unit] * self.started[:, None]
        if self.settings.panel == "staggered":
            arms = 1 * ((arms > 0) & (arms <= self.rows["wave"].to_numpy()[:, None]))
        saturations = None if drawn.saturations is None else drawn.saturations[unit]
        if self.settings.panel == "baseline" and saturations is not None:
            saturations = saturations * self.started[:, None]
        return Assignments(arms, saturations, drawn.seats)

    def take_up(self, assignments):
        return self.potential.take_up(assignments)

    def outcomes(self, assignments, own=None):
        """Each row's outcome under each assignment, whether or not it would be observed.

        With `own`, each row in turn is given that treatment, and its peers keep theirs.
        """
        took = self.take_up(assignments)
        tallies = self.mapping.count(took, assignments.seats)
        return self.potential.given(took if own is None else np.full_like(took, own), tallies)

    def is_observed(self, assignments):
        tallies = self.mapping.count(assignments.arms, assignments.seats)
        return self.potential.is_observed(assignments.arms, tallies)

    def data(self, assignments):
        """What the researcher has after the first of these assignments."""
        settings, data = self.settings, self.rows.filter(COLUMNS).copy()
        data["D"] = assignments.arms[:, 0].astype(int)
        data["Y"] = np.where(self.is_observed(assignments), self.outcomes(assignments), np.nan)[
            :, 0
        ]
        if settings.take_up != "full":
            data["took"] = self.take_up(assignments)[:, 0]
        if assignments.saturations is not None:
            data["level"] = np.array(self.mechanism.levels)[assignments.saturations[:, 0]]
        if assignments.seats is not None:
            data["household"] = data["household"].to_numpy()[assignments.seats[:, 0]]
        if {"p", "share"} & set(self.mechanism.declaration):
            data["p"] = self.mechanism.shares[data["id"]]
            data["half"] = data["p"] / 2
            if settings.panel == "staggered" and "p" in self.mechanism.declaration:
                data["p"] *= data["wave"] / 2
        if settings.panel == "constant":
            data["post"] = data["wave"]
            data["D"] = data.groupby("id")["D"].transform("max")
        return data.drop(columns="wave") if settings.panel == "none" else data

    @property
    def formula(self):
        settings, right = self.settings, term_text(self.settings)
        if settings.moderator:
            right += f" * {settings.moderator}"
        endings = {
            "baseline": " | id + wave",
            "constant": ":post | id + wave",
            "staggered": " | wave",
        }
        return f"Y ~ {right}{endings.get(settings.panel, settings.controls)}"

    @property
    def options(self):
        options = self._undeclared_options(lambda text: text)
        if self.settings.is_declared:
            options["assignment"] = spillreg.randomized(**self.mechanism.declaration)
            options["adjust"] = self.settings.adjust
        return options

    def disguised(self, data):
        """The call without its declaration, on columns whose names say nothing; and those names."""
        names = {name: f"k{k}" for k, name in enumerate(data) if name not in ("D", "Y", "took")}

        def renamed(text):
            return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

        hidden = data.drop(columns=["p", "half"], errors="ignore").rename(columns=names)
        return Experiment(renamed(self.formula), hidden, self._undeclared_options(renamed)), names

    def _undeclared_options(self, renamed):
        settings, options = self.settings, {}
        if settings.peers == "network":
            pairs = self.population.ties.tocoo()
            ties = pd.DataFrame({"source": pairs.row, "target": pairs.col})
            options = {"network": spillreg.network(ties, direction="out"), "unit": renamed("id")}
        elif settings.peers in ("map", "sites"):
            site = renamed("household") if settings.peers == "sites" else None
            places = {"x": renamed("east"), "y": renamed("north"), "site": site}
            options["network"] = spillreg.nearby(RADIUS, **places)
        else:
            options["group"] = renamed("household")
        if settings.term == "saturation" and not settings.is_declared:
            options["cluster"] = renamed("village")
        if settings.panel != "none":
            options |= {"unit": renamed("id"), "time": renamed("wave")}
        if settings.separate:
            options["sizes"] = "separate"
        if settings.weights:
            options["weights"] = renamed("w")
        if settings.subset:
            options["subset"] = renamed(settings.subset)
        return options

    def _draw_outcomes(self):
        rows, ties, degree = self.rows, self.mapping.ties, self.mapping.degree
        shares, village = self.mechanism.shares[rows["id"]], rows["village"].to_numpy()
        own = np.column_stack([shares, rows["male"], rows["poor"]])
        of_peers = ties @ own / np.maximum(degree, 1)[:, None]
        others = [degree, degree, np.bincount(village)[village], rows["district"] % 2, rows["x"]]
        traits = np.column_stack([own, of_peers, *others])
        traits = (traits - traits.mean(axis=0)) / np.maximum(traits.std(axis=0), 1e-6)
        products = [np.abs(traits[:, 6]), traits[:, 0] * traits[:, 3], traits[:, 1] * traits[:, 6]]
        traits = np.column_stack([traits, *(each - each.mean() for each in products)])
        rng = np.random.default_rng([self.seed, 2])
        return Outcomes(rng, self.settings, rows, traits, self.mapping)
