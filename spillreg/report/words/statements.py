"""A fact about a result in words, and what is needed to write one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Literal

from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.rules.vocabulary import Vocabulary
from spillreg.inference.estimand import Estimand, Role
from spillreg.inference.readings import estimand_of
from spillreg.report.words import effect_words
from spillreg.report.words.variables import coded, inner_labels, name

#: How an output names its rows: as the code does, in the paper's notation, or in words.
Naming = Literal["names", "notation", "words"]
#: Stands beside a number that has no causal reading.
MARK = "†"
_OWN = {Role.OFFER: "offer", Role.ATTRIBUTE: "attribute"}


class Topic(Enum):
    """What a statement is about. `outputs.py` has its writer, and the outputs that show it."""

    REGRESSION = auto()
    INDEX = auto()
    NOTATION = auto()
    TREATMENT = auto()
    ARMS = auto()
    FAMILY = auto()
    PEERS = auto()
    TIES = auto()
    EXPOSURE = auto()
    LEVELS = auto()
    REFERENCE = auto()
    INTERACTIONS = auto()
    MAIN_EFFECTS = auto()
    METHOD = auto()
    MEASURE = auto()
    READING = auto()
    ASSUMPTIONS = auto()
    NO_READING = auto()
    INTERFERENCE = auto()
    ASSIGNMENT = auto()
    SAMPLE = auto()
    SUBSET = auto()
    POPULATION = auto()
    ISOLATES = auto()
    FIRST_STAGE = auto()
    ESTIMATOR = auto()
    WEIGHTS = auto()
    CONTROLS = auto()
    ADJUSTMENT = auto()
    UNIDENTIFIED = auto()
    DEFAULTS = auto()
    CAUTIONS = auto()


@dataclass(frozen=True)
class Statement:
    """One fact, as whole sentences that an author can sign.

    `advice` is for whoever made the call, and only a summary shows it. `sources` are keys of
    `references.bib`, which only the methods paragraph cites. `topic` is that of its writer.
    """

    text: str
    sources: tuple[str, ...] = ()
    advice: str = ""
    topic: Topic | None = None


def say(sentence: str, *sources: str, advice: str = "") -> list[Statement]:
    """The statement of a sentence that lacks its full stop, as a list to add to others."""
    return [Statement(f"{sentence}.", sources, advice)]


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit, or a result that is derived from it, as one output shows it.

    A derived result brings its rows' names in `words`, and says in `comparisons` what they compare.
    """

    estimate: Estimate
    estimand: Estimand
    labels: Mapping[str, str] = field(default_factory=dict)
    naming: Naming = "words"
    #: Whether the reader sees the estimates, with `MARK` beside those that are not causal.
    has_rows: bool = True
    words: Mapping[Hashable, str] | None = None
    comparisons: Sequence[Statement] | None = None
    #: What even a printout must say of how a derived result is defined or computed.
    method: Sequence[Statement] = ()

    @classmethod
    def of_fit(
        cls,
        estimate: Estimate,
        labels: Mapping[str, str],
        naming: Naming = "words",
        has_rows: bool = True,
    ) -> Subject:
        return cls(estimate, estimand_of(estimate.sample), labels, naming, has_rows)

    @property
    def sample(self) -> Sample:
        return self.estimate.sample

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return effect_words.vocabulary(self.estimate, self.labels, self.has_rows)

    @property
    def treatment(self) -> str:
        """The treatment's column, as the reader knows it."""
        return name(self.estimand.treatment, self.labels)

    @property
    def own(self) -> str:
        """Such as "own treatment" or "own offer"."""
        assert self.estimand.role is not None
        return f"own {_OWN.get(self.estimand.role, 'treatment')}"

    def code(self, text: str) -> str:
        """A coefficient's name or a part of one, with any labels in it."""
        return coded(text, self.labels, inner_labels(self.labels, {self.estimand.treatment}))

    def row_names(self, keys: Sequence[Hashable]) -> list[str]:
        """What the output calls some of its rows."""
        if self.words is not None:
            return [f"“{self.words[key]}”" for key in keys]
        if self.naming == "names":
            return [self.code(str(key)) for key in keys]
        words = effect_words.names(self.estimate, self.labels)
        return [f"“{words[str(key)]}”" for key in keys]
