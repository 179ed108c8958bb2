"""The candidate columns of one sample, and the facts about them that several steps need."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.observed import ObservedDraw
from spillreg.checks.undeclared.shares import EqualShares, ShareTest
from spillreg.core.codes import IntArray, joint, nested, take
from spillreg.estimation.sample.sample import Sample

#: The level of the test of equal shares, over all the columns and arms that it tries.
SHARES = 0.002
#: A column that peers share and that has this many levels is taken for a place, such as a village.
PLACE_LEVELS = 8


class Evidence:
    """`draw` has all the randomized units, and `columns` are the candidates.

    `given` names the strata that the caller gave, which are held fixed throughout the search.
    """

    def __init__(
        self, sample: Sample, draw: ObservedDraw, columns: list[Candidate], given: tuple[str, ...]
    ) -> None:
        self.sample, self.draw, self.given = sample, draw, given
        self.columns = [column for column in columns if not set(column.columns) <= set(given)]
        self.given_codes = sample.roster.source.ids(given).codes if given else None
        self.groups = draw.peers.groups

    @cached_property
    def group_count(self) -> int:
        return len(self.draw if self.groups is None else self.draw.by_cluster(self.groups))

    @cached_property
    def places(self) -> list[Candidate]:
        """The columns that peers share, with many levels that each hold several groups."""
        return [
            column
            for column in self.columns
            if column.agreement > 0.3
            and PLACE_LEVELS <= column.levels.count <= self.group_count / 2
        ]

    def uneven(
        self,
        draw: ObservedDraw,
        columns: Sequence[Candidate],
        strata: IntArray | None,
        level: float = SHARES,
    ) -> list[ShareTest]:
        """The columns across which some arm's share differs significantly, the best first."""
        if not (columns and draw.varies):
            return []
        nulls = [EqualShares(draw, arm, strata) for arm in draw.compared]
        tests = (max((b.across(c) for b in nulls), key=lambda s: s.merit) for c in columns)
        level /= len(columns) * len(nulls)
        return sorted((test for test in tests if test.pvalue < level), key=lambda s: -s.merit)

    def is_exposure(self, column: Candidate) -> bool:
        """Whether the column can be computed from the treatments, as a group's total can."""
        if column.in_model or self._exposure is None:
            return False
        codes = take(column.codes, self.draw.rows)
        sizes = take(self.draw.peers.counts, self.draw.rows)
        return nested(self._exposure, codes) and not nested(sizes, codes)

    @cached_property
    def _exposure(self) -> IntArray | None:
        """Codes of own treatment, treated peers and peers, unless they tell most groups apart."""
        draw, treatment = self.draw, self.sample.terms[0].treatment
        parts = (treatment.codes, treatment.treated_peers, treatment.peers.counts)
        cells = joint(*(take(part, draw.rows) for part in parts))
        units = len(draw) if self.groups is None else len(draw.by_cluster(self.groups))
        return cells if cells.max() < units / 2 else None
