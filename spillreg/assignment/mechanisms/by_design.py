"""Assignment by a `Design`: each group draws a number to treat, and then which of its units."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real

import numpy as np

from spillreg.assignment.group_plan import Option, options_by_size
from spillreg.assignment.mechanisms.base import Draw
from spillreg.assignment.mechanisms.blocks import Blocks
from spillreg.assignment.probabilities.table import ExposureProbabilities, by_saturation
from spillreg.assignment.probabilities.urns import count_by_arm, hypergeometric, seats_within
from spillreg.core.codes import FloatArray, IntArray, Rows, examples, from_integers, joint
from spillreg.core.errors import DataError, OptionError, listing
from spillreg.core.spelling import option
from spillreg.exposure.levels import Exposure
from spillreg.exposure.treatment import Treatment


class Planned(Blocks):
    """A block is a group. Beside a `saturation` term, the options' arms are its saturations."""

    exchanges_groups = True

    def _blocks(self) -> IntArray:
        population = self.population
        if population.groups is None or self.arms > 2:
            raise OptionError(
                "A Design draws a binary treatment for the units of a group. Pass "
                f"{option('group')}, or declare the assignment with draw=."
            )
        self._groups = groups = population.in_each_period(population.groups)
        self._sizes = np.bincount(groups + 1)[1:]
        options_for = options_by_size(self.declared.design, "design")
        self._menus: dict[int, list[Option]] = {
            size: list(options_for(size)) for size in np.unique(self._sizes).tolist() if size > 1
        }
        return np.where((groups >= 0) & (self._sizes[groups] > 1), groups, -1)

    def probability_of(self, blocks: IntArray, totals: IntArray) -> FloatArray:
        sizes = from_integers(self._sizes[blocks])
        table = np.zeros((sizes.count, len(totals)))
        for row, size in zip(table, sizes.levels, strict=True):
            if menu := self._menus.get(size):
                probabilities = [option.probability for option in menu]
                row[:] = probabilities @ hypergeometric(_urns(menu, size), totals)
        return table[sizes.codes]

    def saturation_probabilities(
        self, treatment: Treatment, exposure: Exposure, rows: Rows
    ) -> ExposureProbabilities:
        values = [level.value for level in exposure.levels]
        table = np.zeros((len(self._sizes), 2, len(values)))
        for size, menu in self._menus.items():
            for item, urn in zip(menu, _urns(menu, size), strict=True):
                same = [_is_arm(value, item) for value in values]
                table[self._sizes == size] += item.probability * np.outer(urn / size, same)
        reached = table.sum(axis=(0, 1))
        if others := [value for value, mass in zip(values, reached, strict=True) if not mass]:
            raise DataError(
                f"The design has no arm {listing(others)}. The column of arms must hold its "
                "saturations, as assign(..., arms=True) gives them."
            )
        return by_saturation(table, np.maximum(self._groups, 0), treatment, exposure).take(rows)

    def _draws(self, rng: np.random.Generator, free: IntArray) -> Iterator[Draw]:
        # With the units that are not being drawn held at their arms, a group's total has the
        # design's probability, times that of drawing just those arms.
        codes, blocks, count = self.population.codes, self.blocks[free], len(self._sizes)
        held = count_by_arm(self.blocks[self.heads], codes[self.heads], count, 2)
        held -= count_by_arm(blocks, codes[free], count, 2)
        patterns, choices = joint(self._sizes, *held.T), []
        for pattern, group in enumerate(examples(patterns)):
            if menu := self._menus.get(size := self._sizes[group]):
                urns = _urns(menu, size)
                odds = hypergeometric(urns, held[[group]])[:, 0] * [o.probability for o in menu]
                groups = np.flatnonzero(patterns == pattern)
                choices.append((groups, odds / odds.sum(), urns[:, 1], self._saturations(menu)))
        while True:
            treated, saturations = np.zeros(count, int), np.full(count + 1, -1)
            for groups, odds, totals, levels in choices:
                chosen = rng.choice(len(odds), len(groups), p=odds)
                treated[groups], saturations[groups] = totals[chosen], levels[chosen]
            seats = seats_within(blocks, rng.random(len(blocks)))
            arms = (seats < (treated - held[:, 1])[blocks]).astype(np.int8)
            two_stages = self.population.saturations is not None
            yield Draw(arms, saturations[self._groups] if two_stages else None)

    def _saturations(self, menu: list[Option]) -> IntArray:
        """Each option's code among the saturations in the data, or -1."""
        values = self.population.saturation_values
        return np.array(
            [next((k for k, v in enumerate(values) if _is_arm(v, option)), -1) for option in menu]
        )


def _urns(menu: list[Option], size: int) -> IntArray:
    return np.array([(size - option.treated, option.treated) for option in menu])


def _is_arm(value: object, option: Option) -> bool:
    return isinstance(value, Real) and abs(float(value) - option.arm) < 1e-6
