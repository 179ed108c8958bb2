"""A user's call of `fit` as a value, which can be run again with changes."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from spillreg.core.errors import FormulaError
from spillreg.data.frames import to_source
from spillreg.data.source import Source
from spillreg.estimation.options import Options
from spillreg.formula.code.expression import Expression
from spillreg.formula.grouping import Grouped
from spillreg.formula.parser import Parsed, parse, require_text
from spillreg.formula.workspace import Workspace, evaluate, expressions_of


@dataclass(frozen=True, eq=False)
class FitCall:
    """`names` are the caller's variables, which the formula and the subset may use."""

    formula: str
    source: Source
    names: Mapping[str, Any]
    options: Options

    @classmethod
    def of(cls, formula: str, data: Any, names: Mapping[str, Any], options: Options) -> FitCall:
        require_text(formula)
        return cls(formula, to_source(data), names, options)

    def changed(self, formula: str | None = None, **options: Any) -> FitCall:
        """The same call with another formula or other options, as in `changed(vcov="CR2")`."""
        text = self.formula if formula is None else formula
        return replace(self, formula=text, options=replace(self.options, **options))

    def parse(self, several: bool = False) -> Parsed:
        """The formula, once the options are known to be valid. It may have `several` outcomes."""
        self.options.require_valid(self.source)
        parsed = parse(self.formula, self.source.columns, several)
        if not parsed.outcomes:
            raise FormulaError(
                f'The formula has no outcome. Write it as in "Y ~ {parsed.text.strip("~ ")}".'
            )
        return parsed

    def evaluate(self, parsed: Parsed) -> Workspace:
        """The right side on the whole roster. Nothing is yet asked of it that a fit would need."""
        source, options = self.source, self.options
        grouped: Grouped = "always" if options.clusters_by_group(source) else "if found"
        layout, keep = options.layout(), options.keeps_isolates()
        return evaluate(
            parsed.factors,
            source,
            self.names,
            layout,
            grouped,
            keep_isolates=keep,
            subset=options.subset,
        )

    def with_used_names(self, parsed: Parsed, workspace: Workspace) -> FitCall:
        """The call without the names that it does not use, so that a fit does not hold them."""
        factors = [*parsed.outcomes, *parsed.factors]
        expressions = [expression for factor in factors for expression in expressions_of(factor)]
        for code in (self.options.subset, self.options.offset):
            if isinstance(code, str) and code not in self.source:
                expressions.append(Expression.typed(code))
        used = {name for expression in expressions for name in expression.names}
        context = workspace.evaluator.context
        return replace(self, names={name: context[name] for name in used if name in context})

    def __reduce__(self) -> tuple[Any, ...]:
        # A fit can be pickled even if its formula used a lambda. Only a rerun needs that name.
        names = {name: value for name, value in self.names.items() if _is_picklable(value)}
        network = self.options.network and self.options.network.storable()
        return FitCall, (self.formula, self.source, names, replace(self.options, network=network))


def _is_picklable(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
