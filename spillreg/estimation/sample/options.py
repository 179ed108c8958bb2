"""The options of `fit` that determine the sample, and what is needed to rebuild it."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spillreg.assignment.declaration import Randomized
from spillreg.estimation.covariances import Covariance
from spillreg.formula.code.expression import Expression
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace, expressions_of


@dataclass(frozen=True, kw_only=True)
class Choices:
    #: The columns of each dimension of clustering.
    cluster: Sequence[tuple[str, ...]]
    sizes: str
    subset: Any
    weights: Any
    assignment: Randomized | None
    adjust: bool
    #: The covariance that was asked for or, with `default_errors`, the usual one.
    covariance: type[Covariance]
    default_errors: bool
    bandwidth: float | None
    kernel: str


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options, and those of the caller's names that the formula and the subset use."""

    choices: Choices
    names: Mapping[str, Any]
    keeps_isolates: bool

    @classmethod
    def of(cls, parsed: Parsed, workspace: Workspace, choices: Choices) -> Recipe:
        factors = [*parsed.outcomes, *parsed.factors]
        expressions = [expression for factor in factors for expression in expressions_of(factor)]
        if isinstance(choices.subset, str):
            expressions.append(Expression.typed(choices.subset))
        used = {name for expression in expressions for name in expression.names}
        context = workspace.evaluator.context
        names = {name: context[name] for name in used if name in context}
        return cls(choices, names, workspace.keeps_isolates)

    def __reduce__(self) -> tuple[Any, ...]:
        # A fit can be pickled even if its formula used a lambda. Only a redraw needs that name.
        names = {name: value for name, value in self.names.items() if _is_picklable(value)}
        return Recipe, (self.choices, names, self.keeps_isolates)


def _is_picklable(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
