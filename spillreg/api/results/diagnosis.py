"""Whether there are enough groups for the cells: the paper's conditions, and a plain verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
from tabulate import tabulate

from spillreg.core.codes import label
from spillreg.estimation.thin_cells import SMALL, THIN
from spillreg.report.words.numbers import wrap


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """Whether there are enough groups in each cell, from `Design.diagnose` or `Fit.diagnose`.

    For a design, the counts are expected ones. For a fit they are observed, and the probability
    that a cell is empty is that in a repeat of the experiment.

    The paper's conditions for inference are asymptotic, so they set no threshold: the nearer each
    quantity is to zero, the better. In their formulas, `|A|` is the number of cells, `G` the number
    of groups, `n` the number of peers, and `pi` the smallest cell probability.

    Attributes
    ----------
    groups : int
        The number of groups or, for a fit, of clusters.
    size : float
        The number of units in a group or, for a fit, the mean number in a cluster.
    chance_any_empty : float or None
        The probability that at least one cell is empty. It is None for a fit.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> found = spillreg.design.two_stage(6).diagnose(groups=300)
    >>> found.grade, round(found.fewest_groups, 1)
    ('thin', 13.6)
    """

    groups: int
    size: float
    _cells: pd.DataFrame
    #: The probability that at least one cell is empty; None for a fit.
    chance_any_empty: float | None
    #: What `groups` counts: for a fit, its clusters.
    _noun: str = "group"

    @property
    def cells(self) -> pd.DataFrame:
        """A DataFrame with a row for each cell.

        `probability` is a unit's probability of being in the cell. `units` and `groups` count those
        that are in it, and `chance_empty` is the probability that none is.
        """
        return self._cells.copy()

    @property
    def smallest_pi(self) -> float:
        """The smallest of the cells' probabilities, which the paper's conditions depend on."""
        return float(self._cells["probability"].min())

    @property
    def fewest_groups(self) -> float:
        """The number of groups that have a unit in the thinnest cell."""
        return float(self._cells["groups"].min())

    @property
    def lemma2(self) -> float:
        """The quantity `log|A| / (G pi)` of Lemma 2. If it is near zero, every cell fills."""
        return self._over(math.log(len(self._cells)), self.groups)

    @property
    def theorem4(self) -> float:
        """The quantity `|A| / (G (n+1) pi)`, which Theorem 4 requires to stay bounded."""
        return self._over(len(self._cells), self.groups * self.size)

    @property
    def consistency_rate(self) -> float:
        """The order of the largest error in a cell's mean, `sqrt(log|A| / (G (n+1) pi))`."""
        return math.sqrt(self.lemma2 / self.size)

    @property
    def normality_rate(self) -> float:
        """The order of the error in the normal approximation, `1 / sqrt(G (n+1) pi)`."""
        return math.sqrt(self._over(1, self.groups * self.size))

    @property
    def simple_condition(self) -> float:
        """The ratio `(n+1) / log G`, which must be small under simple randomization."""
        return self.size / math.log(max(self.groups, 2))

    @property
    def two_stage_condition(self) -> float:
        """The ratio `log(n+1) / log G`, which must be small under the two-stage design."""
        return math.log(self.size) / math.log(max(self.groups, 2))

    @property
    def grade(self) -> str:
        """A rule of thumb on the number of groups in the thinnest cell, as a word or two.

        It is "empty cells" for none, "too thin" for under 5, "thin" for under 30, and otherwise
        "adequate".
        """
        if self.fewest_groups == 0:
            return "empty cells"
        if self.fewest_groups < THIN:
            return "too thin"
        return "thin" if self.fewest_groups < SMALL else "adequate"

    @property
    def verdict(self) -> str:
        """The grade, the thinnest cell and what to do about it, in sentences."""
        key = self._cells["groups"].idxmin()
        pairs = zip(self._cells.index.names, key if isinstance(key, tuple) else [key], strict=True)
        cell = ",".join(f"{name}={label(value)}" for name, value in pairs)
        advice = {
            "empty cells": "Effects that involve it cannot be estimated: pool cells, or use a "
            "design that reaches it.",
            "too thin": "Inference on it is unreliable: pool cells, add groups, or use a "
            "two-stage design.",
            "thin": 'Its effects can be estimated, but use vcov="CR2" for their intervals.',
            "adequate": "Standard clustered inference should hold for every effect.",
        }[self.grade]
        count = f"{self.fewest_groups:,.1f}".removesuffix(".0")
        grade = self.grade.capitalize()
        return f"{grade}: the thinnest cell, [{cell}], has {count} {self._noun}s. {advice}"

    def __repr__(self) -> str:
        facts = [
            ("Smallest cell probability, pi", self.smallest_pi),
            ("Probability of an empty cell", self.chance_any_empty),
            ("Lemma 2: log|A| / (G pi)", self.lemma2),
            ("Theorem 4: |A| / (G (n+1) pi)", self.theorem4),
            ("Rate of consistency", self.consistency_rate),
            ("Rate of the normal approximation", self.normality_rate),
            ("Simple randomization: (n+1) / log G", self.simple_condition),
            ("Two-stage design: log(n+1) / log G", self.two_stage_condition),
        ]
        size = f"{self.size:.3g}"
        if self.chance_any_empty is None:
            size = f"{self.size:,.1f}".removesuffix(".0") + " units on average"
        blocks = [
            f"{self.groups:,} {self._noun}s of {size}, in {len(self._cells)} cells",
            self._cells.round({"units": 1, "groups": 1}).round(4).to_string(),
            tabulate([f for f in facts if f[1] is not None], tablefmt="plain", floatfmt=".4f"),
            wrap(self.verdict),
        ]
        return "\n\n".join(blocks)

    def _over(self, numerator: float, count: float) -> float:
        return numerator / (count * self.smallest_pi) if self.smallest_pi else math.inf
