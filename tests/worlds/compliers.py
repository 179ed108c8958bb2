"""All potential outcomes, where take-up and its effects vary with size, stratum and type.

Nobody takes up without an offer. Group compliers also need some peer to have one.
"""

import numpy as np
import pandas as pd
from scipy import sparse


class OfferedPopulation:
    """Units in groups of the given sizes. With `rings`, ties also join the groups in a ring."""

    def __init__(self, seed, sizes, groups, *, rings=False, uneven=True, group_compliers=0.0):
        self.rng = rng = np.random.default_rng(seed)
        size_of_group = np.resize(sizes, groups)
        group = np.arange(groups).repeat(size_of_group)
        size, count = size_of_group[group], len(group)
        stratum = rng.integers(0, 2, groups)[group]
        x = rng.normal(size=count)
        members = sparse.csr_array((np.ones(count), (np.arange(count), group)))
        self.ties = (members @ members.T - sparse.eye_array(count)).tocsr()
        self.ties.eliminate_zeros()
        if rings:
            # Each group's first member is also tied to the next group's last.
            first = np.cumsum(size_of_group) - size_of_group
            last = np.roll(first + size_of_group - 1, -1)
            bridges = sparse.csr_array((np.ones(groups), (first, last)), shape=(count, count))
            self.ties = self.ties + bridges + bridges.T
        self.peers = self.ties.sum(axis=1)

        is_smallest = size == min(sizes)
        self.willing = rng.random(count) < 0.3 + 0.4 * is_smallest + 0.15 * stratum + 0.1 * (x > 0)
        self.needs_company = rng.random(count) < group_compliers
        self.level = 0.3 * self.willing + 0.2 * size + 0.3 * stratum + 0.1 * x
        self.level += 0.1 * rng.normal(size=count)
        self.direct = 1 + uneven * (0.8 * is_smallest - 0.5 * stratum + 0.3 * x)
        self.spillover = 0.3 + uneven * (0.5 * is_smallest + 0.4 * self.willing - 0.3 * stratum)
        self.together = uneven * (0.4 * self.needs_company - 0.1 * size)
        columns = {"household": group, "size": size, "stratum": stratum, "x": x}
        self.units = pd.DataFrame(columns).assign(w=1 + 2.0 * stratum, id=np.arange(count))

    def take_up(self, offers):
        return offers * self.willing * (~self.needs_company | (self.ties @ offers > 0))

    def outcome(self, own, taking_peers):
        spillover = (self.spillover + self.together * own) * np.sqrt(taking_peers)
        return self.level + self.direct * own + spillover

    def observed(self, offers):
        took = self.take_up(offers)
        return self.units.assign(Z=offers, D=took, Y=self.outcome(took, self.ties @ took))

    def flip_coins(self, p=0.3):
        return self.observed(1 * (self.rng.random(len(self.units)) < p))

    def fixed_numbers(self, numbers):
        """Each group offers one of these numbers of its units, at random."""
        group = self.units["household"]
        number = self.rng.choice(numbers, group.max() + 1)[group]
        ranks = pd.Series(self.rng.random(len(group))).groupby(group).rank().to_numpy()
        return self.observed(1 * (ranks <= number)).assign(arm=number)

    def lates(self, weights=1):
        """The effects of own take-up and of one peer's, when nobody else has an offer."""
        complies = 1.0 * (self.willing & ~self.needs_company)
        own = weights * complies
        of_a_peer = weights * (self.ties @ complies) / self.peers
        nobody = self.outcome(0, 0)
        direct = np.average(self.outcome(1, 0) - nobody, weights=own)
        return direct, np.average(self.outcome(0, 1) - nobody, weights=of_a_peer)

    def edges(self):
        return np.column_stack(self.ties.nonzero())
