"""The phrases from which a rule describes its levels to a reader."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spillreg.core.codes import BoolArray, label
from spillreg.core.errors import plural
from spillreg.exposure.kinds import Kinds, Rings, Traits
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """What a rule needs to name things: the treatment, and the user's labels.

    A label may be given for a column, for an arm, or for a value as it stands in a coefficient's
    name, such as "male=1" or "<=3". It is copied as it is. Phrases begin in lower case with a
    word of ours, so that a capital can be put on them without changing the user's text.
    """

    treatment: Treatment
    labels: Mapping[str, str]
    #: Whether the "treatment" is a fixed attribute, and it is the groups that were drawn.
    is_attribute: bool = False
    #: What was offered, if the treatment is take-up.
    offer: Treatment | None = None
    #: The rows of the periods in which somebody is treated, if there are others.
    after_baseline: BoolArray | None = None
    #: Whether the reader sees the levels as rows, and needs to be told how they are named.
    has_rows: bool = True
    #: Whether the treatment is itself an offer, as in an intention-to-treat fit.
    is_offer: bool = False

    @property
    def treated(self) -> str:
        return "offered" if self.is_offer else "treated"

    @property
    def untreated(self) -> str:
        return "not offered" if self.is_offer else "untreated"

    def column(self, name: str) -> str:
        """A column's label, or else its name. In an expression, each column gets its label."""
        return self.labels.get(name) or relabel(name, self.labels)

    def value(self, name: str, value: Any) -> str:
        """Such as "male = 1"."""
        if given := self.labels.get(f"{name}={label(value)}"):
            return given
        if isinstance(value, bool | np.bool_):
            return f"{self.column(name)}: {'yes' if value else 'no'}"
        shown = self.labels.get(value, value) if isinstance(value, str) else label(value)
        return f"{self.column(name)} = {shown}"

    def arm(self, code: int) -> str:
        """An arm of a treatment that has several. A bare number would not say what it is."""
        treatment, arm = self.treatment, self.treatment.arms[code]
        given = self.labels.get(treatment.tag(code)) or self.labels.get(label(arm))
        return given or (arm if isinstance(arm, str) else f"arm {label(arm)}")

    @property
    def names_control(self) -> bool:
        """Whether the first of several arms goes by its name, and not by "untreated"."""
        treatment = self.treatment
        has_label = {treatment.tag(0), label(treatment.arms[0])} & self.labels.keys()
        return treatment.named and (self.is_attribute or bool(has_label))

    def own(self, code: int) -> str:
        """A unit's own treatment, to begin a name with."""
        treatment = self.treatment
        plain = (self.treated if code else self.untreated).capitalize()
        if treatment.named:
            return f"In {self.arm(code)}" if code or self.names_control else plain
        if self.is_attribute and code and treatment.doses is not None:
            return f"Nonzero {self.column(treatment.name)}"
        if self.is_attribute or treatment.tag(code) in self.labels:
            return self.value(treatment.name, code)
        return plain

    def state(self, arms: tuple[int, ...] = ()) -> str:
        """What is said of the peers in some arms, by default in any: "treated", or "in cash"."""
        if self.treatment.named and len(arms) == 1:
            return f"in {self.arm(arms[0])}"
        if self.is_attribute and self.treatment.named:
            return f"not in {self.arm(0)}"
        return f"with {self._attribute()}" if self.is_attribute else self.treated

    def are(self) -> str:
        """The same with its verb: "are treated", or "have strong = 1"."""
        if self.is_attribute and not self.treatment.named:
            return f"have {self._attribute()}"
        return f"are {self.state()}"

    def _attribute(self) -> str:
        """Such as "strong = 1", or "nonzero income"."""
        if self.treatment.doses is not None:
            return f"nonzero {self.column(self.treatment.name)}"
        return self.value(self.treatment.name, 1)

    def peers(self, number: object = "", arms: tuple[int, ...] = ()) -> str:
        """Such as "2 treated peers", "no treated peers" or "1 peer in cash"."""
        noun, state = "peer" if str(number).split()[-1:] == ["1"] else "peers", self.state(arms)
        phrase = f"{state} {noun}" if state == self.treated else f"{noun} {state}"
        return f"{'no' if number == 0 else number} {phrase}".lstrip()

    def distance(self, axes: Sequence[str]) -> str:
        """Such as "distance in age", where columns and not a map measure it."""
        return f"distance in {series(map(self.column, axes))}" if axes else "distance"

    def splits(self, kinds: Kinds | None) -> str:
        """What the peers are counted apart by, as in ", by arm and distance", or nothing."""
        by = ["arm"] if self.treatment.named else []
        if isinstance(kinds, Rings):
            by.append(self.distance(kinds.axes))
        if isinstance(kinds, Traits):
            by += map(self.column, kinds.values[0])
        return f", by {series(by)}" if by else ""

    def kind(self, kinds: Kinds | None, kind: int) -> str:
        """What follows "peers" for those of one kind, with its space: " within 3 km"."""
        if kinds is not None and (given := self.labels.get(kinds.names[kind])):
            return f" ({given})"
        if isinstance(kinds, Traits):
            return f" ({', '.join(self.value(*pair) for pair in kinds.values[kind].items())})"
        return f" {_ring(kinds, kind)}" if isinstance(kinds, Rings) else ""


def relabel(text: str, labels: Mapping[str, str]) -> str:
    """The text with each name that has a label replaced, in one pass, so that labels stay text."""
    pattern = label_pattern(text, labels)
    return pattern.sub(lambda match: labels[match[1]], text) if pattern else text


def label_pattern(text: str, labels: Mapping[str, str]) -> re.Pattern[str] | None:
    """What finds the labelled names in some text, as whole words that call no function."""
    names = sorted((name for name in labels if name and name in text), key=len, reverse=True)
    either = "|".join(map(re.escape, names))
    return re.compile(rf"(?<!\w)(?<!\d\.)`?({either})`?(?![\w(]|\.\w)") if names else None


def series(items: Iterable[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def ordinal(number: int) -> str:
    endings = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"


def _ring(rings: Rings, ring: int) -> str:
    inner, outer = [None, *rings.outer_edges][ring], rings.outer_edges[ring]
    if outer == 0 and rings.unit == "km":
        return "at the same place"
    if rings.unit == "step":
        first = int(inner or 0) + 1
        steps = plural(int(outer), "step")
        return f"{first} to {steps} away" if first < outer else f"{steps} away"
    span = " to ".join(label(edge) for edge in (inner, outer) if edge not in (None, np.inf))
    distance = f"{span} {rings.unit}" if rings.unit else f"a distance of {span}"
    if inner is None or outer == np.inf:
        return f"{'within' if inner is None else 'beyond'} {distance}"
    return f"{distance} away" if rings.unit else f"at {distance}"
