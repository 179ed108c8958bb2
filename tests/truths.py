"""The true value of each estimand in a world of `worlds.potential`, by brute force.

Each is an average of potential outcomes over many assignments. Nothing here imports spillreg.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

COMPLIER = 2


class Truth:
    """Averages over the rows `counted`, with the caller's weights and without baseline periods.

    An `among` marks some rows, and must mark all of a row's twins alike.
    """

    def __init__(self, world, observed, counted, rng, draws=100):
        self.world, self.observed, self.rng, self.draws = world, observed, rng, draws
        self.twin = world.rows["twin"].to_numpy()
        given = world.rows["w"].to_numpy() if world.settings.weights else 1.0
        self.weights = given * counted * world.started
        self.arms = range(world.settings.arms + 1)
        #: The outcomes if nobody were treated.
        self.untreated = world.outcomes(replace(observed, arms=0 * observed.arms))[:, :1]

    def mean(self, values, among=True):
        """The average of the values that are defined; NaN if none is."""
        values = np.ravel(values)
        weights = self.weights * among * np.isfinite(values)
        return np.nansum(weights * values) / weights.sum() if weights.any() else np.nan

    def line(self, values, among):
        """The coefficients of the values' best line in the moderator, by a name's suffix."""
        moderator, values = self.world.settings.moderator, np.ravel(values)
        if not moderator:
            return {"": self.mean(values, among)}
        x = self.world.rows[moderator].to_numpy()
        among = among & np.isfinite(values)
        centered = x - self.mean(x, among)
        spread = self.mean(centered**2, among)
        slope = self.mean(centered * values, among) / spread if spread > 1e-12 else 0
        return {"": self.mean(values - slope * x, among), f":{moderator}": slope}

    def given(self, codes, values):
        """A function from a code to each row's mean value over the draws that give it that code."""
        width = int(codes.max()) + 1
        keys, size = (self.twin[:, None] * width + codes).ravel(), (self.twin.max() + 1) * width
        weights = np.broadcast_to(self.weights[:, None], codes.shape)
        sums = np.bincount(keys, (weights * values).ravel(), size).reshape(-1, width)
        masses = np.bincount(keys, weights.ravel(), size).reshape(-1, width)
        means = sums / np.where(masses > 0, masses, np.nan)
        return lambda code: means[self.twin, code] if code < width else np.nan * self.twin

    # The cells of a term

    @cached_property
    def redraws(self):
        return self.world.assign(self.rng, self.draws)

    @cached_property
    def cells(self):
        return self.cell(self.redraws.arms, self.world.mapping.level(self.redraws))

    def cell(self, own, level):
        return own + len(self.arms) * level

    @cached_property
    def _change(self):
        return self.given(self.cells, self.world.outcomes(self.redraws) - self.untreated)

    def change(self, own, level):
        """Each row's mean outcome in a cell, less its outcome if nobody were treated."""
        return self._change(self.cell(own, level))

    def cell_mean(self, own, level, among):
        return self.mean(self.change(own, level) + self.untreated[:, 0], among)

    def frequency(self, own, level):
        """How often each row and its twins are in a cell, and out of how many times."""
        times = np.bincount(self.twin) * self.draws
        found = np.bincount(self.twin, (self.cells == self.cell(own, level)).sum(axis=1))
        return (found / times)[self.twin], times[self.twin]

    # Slopes

    def at(self, own, tally=0, amount=0):
        """Each row's effect of an own treatment together with some amount of one tally."""
        tallies = [0 * self.untreated for _ in self.world.mapping.tallies]
        arm = np.zeros(self.untreated.shape, int)
        before = self.world.potential.given(arm, tallies)
        tallies[tally] = tallies[tally] + np.reshape(amount, (-1, 1))
        return (self.world.potential.given(arm + own, tallies) - before)[:, 0]

    def slope(self, own, tally):
        return self.at(own, tally, 1) - self.at(own)

    def reach(self):
        """The mean spillover from each ring and those inside it, as the experiment was run."""
        tallies = self.world.mapping.count(self.observed.arms)
        return np.cumsum([self.mean(self.at(0, k, tally)) for k, tally in enumerate(tallies)])

    # Policies. Each is the change for every row under each own arm, and as the policy assigns it.

    def coin_flips(self, probabilities):
        """Each eligible unit gets each arm independently, with these probabilities."""
        luck = self.rng.random((len(self.twin), self.draws // 2))
        arms = np.searchsorted(np.cumsum(probabilities), luck) + 1
        return self._rolled_out(np.where(arms > len(probabilities), 0, arms))

    def one_in_each_group(self):
        rows, eligible = self.world.rows, self.world.eligible
        group = rows.groupby(["household", "wave"]).ngroup().to_numpy()
        place = rows.assign(e=eligible).groupby(group)["e"].cumsum().to_numpy() - 1
        luck = self.rng.random((group.max() + 1, self.draws // 2))
        chosen = np.floor(luck * np.bincount(group, eligible)[:, None])
        return self._rolled_out(1 * (place[:, None] == chosen[group]))

    def _rolled_out(self, arms):
        world = self.world
        if world.settings.peers == "sites":
            arms = arms[world.rows.groupby("household")["id"].transform("first")]
        arms = arms * world.eligible[:, None]
        change = world.outcomes(replace(self.observed, arms=arms)) - self.untreated
        return list(map(self.given(arms, change), self.arms)), change.mean(axis=1)

    def as_run(self):
        """Each unit's peers keep the treatments that they had."""
        changes = [self.world.outcomes(self.observed, own) for own in (*self.arms, None)]
        *by_arm, overall = ((change - self.untreated)[:, 0] for change in changes)
        return by_arm, overall

    def at_saturation(self, level):
        """Every group has this saturation, or else the one that it had, against the lowest."""
        change = self.world.outcomes(self.redraws) - self.untreated
        everyone = self.given(self.redraws.saturations, change)

        def there(at):
            if level is not None:
                return at(level)
            each = [at(code) for code in range(len(self.world.mechanism.levels))]
            return np.choose(self.observed.saturations[:, 0], each)

        by_arm = [there(lambda code, own=own: self.change(own, code)) for own in self.arms]
        return [each - self.change(0, 0) for each in by_arm], there(everyone) - everyone(0)

    def effects(self, policy, among=True):
        """Hudgens and Halloran's four effects of a policy."""
        (untreated, *treated), overall = policy
        eligible = self.world.eligible & among
        found = {"indirect": self.mean(untreated, among), "overall": self.mean(overall, among)}
        for arm, change in enumerate(treated, 1):
            tag = f"[{arm}]" if len(treated) > 1 else ""
            found[f"direct{tag}"] = self.mean(change - untreated, eligible)
            found[f"total{tag}"] = self.mean(change, eligible)
        return found

    # Non-compliance

    @cached_property
    def took(self):
        return self.world.take_up(self.redraws)

    def take_up(self, own, level, among):
        return self.mean(self.given(self.cells, self.took)(self.cell(own, level)), among)

    def types(self):
        return [self.mean(self.world.potential.types == kind) for kind in range(5)]

    def on_compliers(self, among):
        """The effect of take-up, on those who take up an offer when no peer has one."""
        return self.mean(self.at(1), among & (self.world.potential.types == COMPLIER))

    def of_complying_peer(self, among):
        """The effect on a unit without an offer, when its one peer with an offer takes it up."""
        complied = self.world.mapping.ties @ self.took > 0
        change = self.world.outcomes(self.redraws) - self.untreated
        return self._mean_when(complied, change, self.cell(0, 1), among)

    def on_compliers_at(self, level):
        """The effect of take-up on the compliers at one saturation, whatever their peers take."""
        world = self.world
        effect = world.outcomes(self.redraws, 1) - world.outcomes(self.redraws, 0)
        is_complier = (world.potential.types == COMPLIER)[:, None]
        return self._mean_when(is_complier, effect, self.cell(0, level), True)

    def on_those_moved_by(self, level):
        """The effect of take-up on the offered units whom a higher saturation makes take it up."""

        def rise(values):
            by_cell = self.given(self.cells, values)
            return self.mean(by_cell(self.cell(1, level)) - by_cell(self.cell(1, 0)))

        return rise(self.took * self.at(1)[:, None]) / rise(self.took)

    def _mean_when(self, event, values, cell, among):
        total, share = (self.given(self.cells, event * each)(cell) for each in (values, 1))
        return self.mean(total, among) / self.mean(share, among)
