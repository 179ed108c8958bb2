"""The result of the search: designs that fit the data, and the calls that declare them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from spillreg.checks.undeclared.candidates import Candidate
from spillreg.checks.undeclared.shares import ShareTest
from spillreg.core.codes import BoolArray, label
from spillreg.core.remedies import Declare


@dataclass(frozen=True, eq=False)
class ApparentEligibility:
    """Nobody is treated unless `column` has the level `code`."""

    column: Candidate
    code: int

    @property
    def eligible(self) -> BoolArray:
        return self.column.codes == self.code

    @property
    def value(self) -> str:
        value = self.column.levels.levels[self.code]
        return f'"{value}"' if isinstance(value, str) else label(value)

    @property
    def is_indicator(self) -> bool:
        """Whether `eligible=` can take the column as it is."""
        is_true = self.value.strip('"').casefold() in ("1", "true", "yes")
        return is_true and self.column.levels.count == 2 and self.column.codes.min() >= 0

    @property
    def name(self) -> str:
        """The column to declare: this one, or one that the caller has to make of it."""
        return self.column.name if self.is_indicator else "in_draw"


@dataclass(frozen=True, eq=False)
class ApparentDesign:
    """One candidate design, with the columns that `randomized` would be given."""

    eligibility: ApparentEligibility | None = None
    clusters: Candidate | None = None
    strata: Sequence[ShareTest] = ()
    saturations: Candidate | None = None
    #: The strata that the caller named.
    given: tuple[str, ...] = ()

    @property
    def needs_declaring(self) -> bool:
        """Whether it departs from what an undeclared fit assumes. Saturations alone do not."""
        return bool(self.eligibility or self.clusters or self.strata)

    @property
    def saturation_name(self) -> str:
        """The column to declare: the saturations' own, or one that the caller has to make."""
        assert self.saturations is not None
        return self.saturations.name if len(self.saturations.columns) == 1 else "drawn_level"

    @property
    def has_its_columns(self) -> bool:
        """Whether the data have the columns to declare, so that none has to be made first."""
        marks_eligible = self.eligibility is None or self.eligibility.is_indicator
        return marks_eligible and (self.saturations is None or len(self.saturations.columns) == 1)

    @property
    def declaration(self) -> Declare:
        strata = [*self.given, *(name for s in self.strata for name in s.column.columns)]
        arguments = {
            "strata": tuple(dict.fromkeys(strata)),
            "clusters": self.clusters.columns if self.clusters else (),
            "saturations": self.saturation_name if self.saturations else None,
            "eligible": self.eligibility.name if self.eligibility else None,
        }
        return Declare({keyword: value for keyword, value in arguments.items() if value})


@dataclass(frozen=True, eq=False)
class Apparent:
    """The designs that fit the data, the likeliest first. Without any sign there is none."""

    designs: list[ApparentDesign] = field(default_factory=list)
    #: Whether the strata could also be an outcome that peers share.
    doubtful: bool = False
    #: The place of many levels that best explains the treatment, if any does.
    place: Candidate | None = None
    #: On a network, the correlation of own and peers' treatments, if it is significant.
    correlation: float | None = None
    #: Whether the designs leave much of that correlation unexplained.
    unexplained: bool = False
    #: A column whose shares differ within the strata, but which could also be an outcome.
    further: Candidate | None = None

    @property
    def design(self) -> ApparentDesign:
        """The design without saturations, which takes any unequal shares for strata."""
        return next((design for design in self.designs if not design.saturations), ApparentDesign())
