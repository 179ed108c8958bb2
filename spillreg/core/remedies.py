"""A change to the user's call, as data. `checks/advice/` tries it before it is proposed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from spillreg.core.spelling import declaration, option, options_of


@dataclass(frozen=True)
class SetOption:
    """Give an option of `fit` a value. None leaves it out.

    `within` is "randomized", "nearby" or "network" for an argument of one of those functions.
    """

    keyword: str
    value: Any
    within: str = ""

    @property
    def verb(self) -> str:
        return "leave out" if self.value is None else "pass"

    def __str__(self) -> str:
        if self.value is None:
            return option(self.keyword)
        if self.within:
            return options_of(self.within, "...", **{self.keyword: self.value})
        return option(self.keyword, self.value)


@dataclass(frozen=True)
class Declare:
    """Declare the assignment anew, with these arguments of `randomized`."""

    keywords: Mapping[str, Any] = field(default_factory=dict)
    verb = "pass"

    def __str__(self) -> str:
        return declaration(**self.keywords)


@dataclass(frozen=True)
class ReplaceTerm:
    """Write `new` wherever the formula has the term `old`. `formula.edits.recast` makes one."""

    old: str
    new: str
    verb = "use"

    def __str__(self) -> str:
        return self.new


@dataclass(frozen=True)
class AddTerm:
    """Add a term to the formula or, if it is `absorbed`, a fixed effect."""

    term: str
    absorbed: bool = False

    @property
    def verb(self) -> str:
        return "absorb" if self.absorbed else "add"

    def __str__(self) -> str:
        return f"`{self.term}`"


@dataclass(frozen=True)
class DropEffects:
    """Leave out the fixed effects of this name."""

    name: str
    verb = "leave out"

    def __str__(self) -> str:
        return f"the `{self.name}` fixed effects"


#: The purpose of a remedy that a method of a fit proposes, since it is not that method's to take.
IN_THE_FIT = "In the fit's call"

Change = SetOption | Declare | ReplaceTerm | AddTerm | DropEffects


@dataclass(frozen=True)
class Remedy:
    """Changes to a call of `fit`, which a warning or a refusal proposes in one sentence.

    A message lists its remedies with the best first. Of those with the same `purpose`, it shows
    the first that works.
    """

    changes: tuple[Change, ...]
    #: The words that open the sentence, such as "To keep them" or "If it was drawn by school".
    purpose: str = ""
    #: The words that close it, such as "which assumes one slope for all units".
    caveat: str = ""
    #: False if it only eases the problem, or answers another question. It then only has to run.
    cures: bool = True
    #: What it was found to cost, in words that follow "That", if nothing better works.
    cost: str = ""

    @classmethod
    def of(
        cls, *changes: Change, purpose: str = "", caveat: str = "", cures: bool = True
    ) -> Remedy:
        return cls(changes, purpose, caveat, cures)

    @property
    def changes_term(self) -> bool:
        return any(isinstance(change, ReplaceTerm) for change in self.changes)

    @property
    def action(self) -> str:
        """Such as `leave out cluster= and pass vcov="HAC"`."""
        clauses, verb = [], ""
        for change in self.changes:
            clauses.append(str(change) if change.verb == verb else f"{change.verb} {change}")
            verb = change.verb
        return " and ".join(clauses)

    def __str__(self) -> str:
        text = ", ".join(filter(None, [self.purpose, self.action, self.caveat]))
        sentence = f"{text[0].upper()}{text[1:]}."
        return f"{sentence} That {self.cost}." if self.cost else sentence


def by_purpose(remedies: Iterable[Remedy]) -> list[list[Remedy]]:
    """The remedies that can stand in for each other, together and in order."""
    found: dict[str, list[Remedy]] = {}
    for remedy in remedies:
        found.setdefault(remedy.purpose, []).append(remedy)
    return list(found.values())
