"""What a treatment rule is. All that differs between rules is said here, by the rule itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from string import Template
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from spillreg.core import options
from spillreg.core.codes import BoolArray, FloatArray, IntArray
from spillreg.core.errors import DataError, FormulaError, plural
from spillreg.data.variable import Variable, finite
from spillreg.exposure.kinds import Kinds, Rings, Traits
from spillreg.exposure.levels import Exposure, Exposures, Level
from spillreg.exposure.peers.base import Metric, Peers
from spillreg.exposure.peers.distance import Points, is_within
from spillreg.exposure.rollouts import LevelProbabilities, RollOut
from spillreg.exposure.rules.vocabulary import Vocabulary
from spillreg.exposure.treatment import Treatment
from spillreg.exposure.weighting import Weighting

#: The axes along which a plot joins its points.
COUNT, SHARE = "Number of treated peers", "Share of peers treated"


class Arguments(Protocol):
    """A term's arguments, evaluated on the data when they are asked for."""

    @property
    def names(self) -> Collection[str]: ...

    def value(self, name: str, default: Any = None) -> Any: ...

    def variables(self, name: str) -> list[Variable]: ...

    def column_or_value(self, name: str, default: Any, words: Collection[str]) -> Any: ...


class Rule(ABC):
    """Maps the peers' treatments to levels. A new rule needs `name`, `notation` and `expose`.

    Tables and figures name its levels by `describe`, and explain them by `define`. Without those,
    they show each level's label and the `notation`.

    Read the arguments in `__init__`, and keep arrays only: `expose` is also called on other
    assignments, and a fit is pickled with its rule.
    """

    name: ClassVar[str]
    #: The arguments of `peers()` that go with the rule.
    arguments: ClassVar[tuple[str, ...]] = ()
    #: A sentence on how the levels are written. `$treated`, `$are` and `$peers` stand for
    #: the vocabulary's "treated", "are treated" and "treated peers".
    notation: str = ""
    #: What its columns are: spillovers against a reference, slopes, or cells of a group's arm.
    effect: ClassVar[Literal["spill", "slope", "arm"]] = "spill"
    #: Whether there is a level other than the reference.
    spills: ClassVar[bool] = True
    #: What the randomization test compares: each number of treated peers, or the levels.
    compares: ClassVar[Literal["counts", "levels"]] = "counts"
    #: The title of a plot's axis. Under `COUNT` and `SHARE`, a level stands at its dose.
    axis: str = "Peers' treatment"
    #: The kinds of peer that the rule tells apart, whose numbers `sizes=` governs.
    kinds: Kinds | None = None
    #: Whether a unit is in the reference only if no peer that counts is treated.
    pure_reference = True
    #: Whether each own treatment has slopes of its own.
    interact = False

    def __init__(self, given: Arguments, peers: Peers) -> None:  # noqa: B027
        pass

    @abstractmethod
    def expose(self, treatment: Treatment) -> Exposures:
        """Each unit's level under an assignment."""

    def joint(self, treatment: Treatment, exposures: Exposures | None = None) -> Exposure:
        """One level for each unit, also if the rule is additive, for exposure probabilities."""
        return (exposures or self.expose(treatment)).parts[0]

    def level_probabilities(
        self,
        treatment: Treatment,
        exposures: Exposures,
        roll_out: RollOut,
        own: int,
        units: IntArray,
    ) -> list[LevelProbabilities]:
        """For each part of the exposures, some units' levels under a policy, given their own arm.

        By default they are simulated, with a fixed seed and up to 200 assignments.
        """
        rng, draws = np.random.default_rng(0), int(np.clip(10**6 // len(treatment.codes), 5, 200))
        counts: list[dict[Level, IntArray]] = [{} for _ in exposures.parts]
        for _ in range(draws):
            drawn = self.expose(replace(treatment, codes=roll_out.draw(rng)))
            for by_level, actual, part in zip(counts, exposures.parts, drawn.parts, strict=True):
                levels, codes = (actual.levels[0], *part.levels[1:]), part.codes[units]
                for code in np.unique(codes).tolist():
                    by_level[levels[code]] = by_level.get(levels[code], 0) + (codes == code)
        return [LevelProbabilities.of_counts(by_level, draws) for by_level in counts]

    def exclusions(self) -> dict[str, BoolArray]:
        """The rows whose exposure is undefined under any assignment, by reason."""
        return {}

    def counted_peers(self, treatment: Treatment, exposures: Exposures) -> FloatArray:
        """Each unit's number of treated peers, among those that the rule looks at."""
        return treatment.treated_peers

    @property
    def is_weighted(self) -> bool:
        """Whether its peers count by weights, and not one each."""
        return False

    @property
    def follows_peers(self) -> bool:
        """Whether the level comes from the peers' treatments, not from the group's arm."""
        return self.effect != "arm"

    @property
    def has_cells(self) -> bool:
        """Whether each cell has a coefficient. A slope needs no cell to be filled."""
        return self.effect != "slope"

    def letters(self, vocabulary: Vocabulary) -> str:
        """The `notation`, for a reader."""
        words = {"treated": vocabulary.state(), "are": vocabulary.are()}
        return Template(self.notation).safe_substitute(words, peers=vocabulary.peers())

    def describe(self, level: Level, vocabulary: Vocabulary) -> str:
        """A level for a reader, to follow "Untreated, " or "units with ": "2 treated peers"."""
        return f"exposure {vocabulary.labels.get(level.label, level.label)}"

    def define(self, vocabulary: Vocabulary) -> str:
        """Whole sentences, without code, that say what the exposure is."""
        return self.letters(vocabulary)


def read_metric(given: Arguments, peers: Peers) -> Metric | None:
    """The distance between the coordinates in `distance=`, or else the peers' own."""
    axes = [peers.by_site(finite(v.name, v.numbers()), v.name) for v in given.variables("distance")]
    return Points(axes) if axes else peers.metric


def read_weighting(given: Arguments, peers: Peers, term: str) -> Weighting:
    """The weighting that `weight=` gives the peers, of all kinds or of those that are named."""
    has_kinds = {"by", "distance", "rings"}.intersection(given.names)
    kinds = read_kinds(given, peers, term) if has_kinds else Kinds(peers)
    if not (variables := given.variables("weight")):
        return Weighting(kinds)
    if len(variables) > 1:
        raise FormulaError("`weight=` takes one column. Multiply several, as in weight=a * b.")
    name = variables[0].name
    weights = peers.by_site(finite(name, variables[0].numbers()), name)
    unusable = ~(weights >= 0)
    if unusable.any() and kinds.peers.count(unusable).any():
        raise DataError(
            f"The weight `{name}` is missing or negative on {plural(int(unusable.sum()), 'row')}, "
            "so the exposure of those rows' peers is unknown. Fill it in; a weight of zero makes a "
            "unit count for nothing."
        )
    return Weighting(kinds, np.where(unusable, 0.0, weights))


def read_kinds(given: Arguments, peers: Peers, term: str) -> Kinds:
    """The kinds that `by=` gives, or `rings=` of a distance or of steps along ties."""
    named = {"by", "distance", "rings"}.intersection(given.names)
    if named == {"by"}:
        return Traits(peers, {v.name: v.ids().sorted() for v in given.variables("by")})
    if named >= {"by", "rings"}:
        message = f"{term} takes by= or rings=, not both. Fit each on its own"
        if term.endswith("()"):
            message += "; for the rings of one kind of peer, weight by it, as in weight=male"
        raise FormulaError(f"{message}.")
    lacking = FormulaError(
        f"{term} needs either by=, as in by=male, or both distance= and rings=, "
        "as in distance=[x, y], rings=[100, 200]."
    )
    if named - {"distance"} != {"rings"}:
        raise lacking
    edges = [options.number(edge, "rings") for edge in np.ravel(given.value("rings"))]
    if not edges or edges[0] < 0 or any(a >= b for a, b in pairwise(edges)):
        raise FormulaError("`rings=` must be rising distances, as in rings=[100, 200].")
    metric = read_metric(given, peers)
    if metric is None and peers.groups is None:
        if edges[0] < 1 or not all(edge.is_integer() for edge in edges):
            raise FormulaError(
                "On an edge list, `rings=` are whole numbers of steps, as in rings=[1, 2]. For "
                "distances, name the coordinates with distance=[x, y]."
            )
        peers = peers.out_to(int(edges[-1])) or peers
        metric = peers.metric
    if metric is None:
        raise lacking
    if metric is peers.metric and not is_within(edges[-1], peers.reach):
        raise FormulaError(
            f"A ring of {edges[-1]:g} lies beyond the radius of {peers.reach:g}, where there are "
            "no peers. Use smaller rings, or a larger radius."
        )
    return Rings(peers, metric, edges, [v.name for v in given.variables("distance")])
