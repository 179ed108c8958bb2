"""A treatment term: on the whole roster, on a regression's rows, and as columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spillreg.core.codes import BoolArray, FloatArray, IntArray, Rows, take
from spillreg.core.errors import plural, warn
from spillreg.core.spelling import option
from spillreg.exposure.cells import Cell, Cells, cross
from spillreg.exposure.levels import Exposures, refuse_too_many
from spillreg.exposure.rules import Rule
from spillreg.exposure.sizes import Eligibility, Size, Sizes
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Column, Effect


@dataclass(frozen=True, eq=False)
class Spillover:
    """A treatment term on the whole roster.

    `incomplete` marks, by the name of each by, order or distance column whose missing values
    exclude some units, every unit that has such a value in itself or in a peer.
    """

    text: str
    rule: Rule
    treatment: Treatment
    exposures: Exposures
    incomplete: Mapping[str, BoolArray] = field(default_factory=dict)

    def on(self, rows: Rows, separate: Sizes | None) -> TermCells:
        if self.rule.follows_peers == isinstance(separate, Eligibility):
            separate = None
        parts = tuple(cross(self.treatment, e, rows, separate) for e in self.exposures.parts)
        return TermCells(self.text, self.rule, self.treatment, self.exposures, parts)

    @property
    def can_be_additive(self) -> bool:
        return _can_be_additive(self.rule, self.treatment, self.exposures)

    def warn(self, rows: Rows) -> None:
        """Warn of exposures that depend on ties, and of a sample that depends on the assignment."""
        tied = self.exposures.tied
        if tied is not None and (count := int(take(tied, rows).sum())):
            warn(
                f"In `{self.text}`, the cell of {plural(count, 'unit')} depends on ties in the "
                "ranking of peers, which were broken by row order. Break them with a second key, "
                "as in order=[age, id], and check that the results do not depend on it.",
                cause=("tied ranks", self.text),
            )
        who = "Units" if self.treatment.peers.groups is None else "Groups"
        for name in (
            name for name, missing in self.incomplete.items() if take(missing, rows).any()
        ):
            warn(
                f"{who} with a missing `{name}` are excluded only when their exposure depends on "
                "that value, so the sample depends on the assignment. That biases the effects "
                f"unless the values are missing at random. To exclude all such {who.lower()}, use "
                f"{option('subset')}."
            )


@dataclass(frozen=True, eq=False)
class TermCells:
    """A treatment term on the rows of a regression. An additive rule has several `parts`."""

    text: str
    rule: Rule
    treatment: Treatment
    exposures: Exposures
    parts: tuple[Cells, ...]

    @property
    def can_be_additive(self) -> bool:
        return _can_be_additive(self.rule, self.treatment, self.exposures)

    @property
    def or_additive(self) -> str:
        """The clause that proposes additive=True, if that would give fewer cells."""
        return ", or use additive=True" if self.can_be_additive else ""

    def empty_cells(self, references_only: bool = False) -> list[str]:
        """The labels, in brackets, of the cells that no unit is in and that a coefficient needs."""
        return [
            f"[{cell.label}]"
            for cells in (self.parts if self.rule.has_cells else ())
            for cell in cells.empty
            if self._is_reference(cell) or not references_only
        ]

    def columns(self, rows: Rows) -> list[Column]:
        return self._cell_columns() if self.rule.has_cells else self._slope_columns(rows)

    def direct_columns(self, rows: Rows) -> list[Column]:
        """The own-treatment column: one for each arm but the control, and for each size."""
        cells, treatment = self.parts[0], self.treatment
        doses = () if treatment.doses is None else (take(treatment.doses, rows),)
        arms = range(len(treatment.arms))
        return [
            Column(
                _tagged(treatment.name, tag, size),
                lookups=(_indicator(cells, own, size),),
                vectors=doses,
                effect=Effect("direct", own=own, size=size),
                under=tuple(Column("", scale=treatment.mean_dose * (a == own)) for a in arms),
            )
            for size in cells.sizes
            for own, tag in enumerate(treatment.tags, 1)
        ]

    def _is_reference(self, cell: Cell) -> bool:
        """Spillovers have a reference cell for each own treatment, and saturations only one."""
        return cell.is_reference and not (cell.own and self.rule.effect == "arm")

    def _cell_columns(self) -> list[Column]:
        """An indicator for each observed cell but the references."""
        by_arm = self.rule.effect == "arm"
        found = [
            (cells, code, cell)
            for cells in self.parts
            for code, cell in enumerate(cells.observed)
            if not self._is_reference(cell)
        ]
        remedy = (
            "Use a column with fewer saturations."
            if by_arm
            else f"Pool the cells with pooled(){self.or_additive}."
        )
        refuse_too_many(len(found), f"`{self.text}`", remedy)
        sizes = self.parts[0].sizes
        found.sort(key=lambda item: (sizes.index(item[2].size), item[2].own))
        return [
            Column(
                f"{'cell' if by_arm else 'spill'}[{cell.label}]",
                lookups=((cells.codes, np.eye(1, len(cells.observed), code)[0]),),
                effect=Effect(self.rule.effect, self.text, cell.own, cell.level, cell.size),
            )
            for cells, code, cell in found
        ]

    def _slope_columns(self, rows: Rows) -> list[Column]:
        cells, treatment = self.parts[0], self.treatment
        slopes = {level: take(values, rows) for level, values in self.exposures.slopes.items()}
        return [
            Column(
                _tagged(level.label, "" if own is None else treatment.tag(own), size),
                lookups=(_indicator(cells, own, size),),
                vectors=(values,),
                effect=Effect("slope", self.text, own, level, size),
            )
            for size in cells.sizes
            for own in (range(len(treatment.arms)) if self.rule.interact else [None])
            for level, values in slopes.items()
        ]


def _can_be_additive(rule: Rule, treatment: Treatment, exposures: Exposures) -> bool:
    """Whether additive=True would give the term fewer cells."""
    has_joint_cells = len(treatment.arms) > 2 and len(exposures.parts) == 1
    return has_joint_cells and "additive" in rule.arguments and rule.has_cells


def _tagged(name: str, tag: str, size: Size | None) -> str:
    inside = ",".join(filter(None, (tag, size.label if size else "")))
    return f"{name}[{inside}]" if inside else name


def _indicator(cells: Cells, own: int | None, size: Size | None) -> tuple[IntArray, FloatArray]:
    """A look-up that is one in the cells of a size and own treatment; of any, for None."""
    inside = [own in (None, cell.own) and cell.size == size for cell in cells.observed]
    return cells.codes, np.array(inside, dtype=float)
