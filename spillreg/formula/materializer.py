"""From a workspace and a choice of rows to columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelMatrices, ModelMatrix, ModelSpec
from scipy import sparse

from spillreg.core import options
from spillreg.core.codes import FloatArray, Rows
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.data.frames import to_source
from spillreg.formula.columns import Column, assemble
from spillreg.formula.factors import Numeric
from spillreg.formula.internals import OUTPUTS, ColumnMaterializer, Encoding, Factor, Term
from spillreg.formula.parser import is_literal
from spillreg.formula.selection import Selection, exclusions, select
from spillreg.formula.size_controls import SizeControls, size_controls
from spillreg.formula.spillover import TermCells
from spillreg.formula.workspace import Workspace, evaluate


@dataclass(frozen=True)
class _Prepared:
    """A factor whose columns follow from the rows alone."""

    columns: Callable[[Rows], list[Column]]
    spans_intercept: bool = False

    def encode(self, on: Encoding) -> list[Column]:
        return self.columns(on.rows)


class SpilloverMaterializer(ColumnMaterializer):
    """Registered with formulaic, so that a matrix's `model_spec` works on new data."""

    REGISTER_NAME = "spillreg"

    def prepare(
        self, workspace: Workspace, rows: Rows, sizes: SizeControls
    ) -> tuple[TermCells, ...]:
        """Register the workspace's factors, and return the cells of its treatment terms."""
        for factor, covariate in {**workspace.covariates, **sizes.factors()}.items():
            self.register(factor, covariate, partial(workspace.columns_of, factor))
        if (treatments := workspace.treatments) is None:
            return ()
        terms = tuple(term.on(rows, sizes.separate) for term in treatments.spillovers)
        for factor, term in zip(treatments.terms, terms, strict=False):
            self.register(factor, _Prepared(term.columns), partial(workspace.columns_of, factor))
        direct = _Prepared(terms[0].direct_columns)
        self.register(treatments.own, direct, partial(workspace.columns_of, treatments.own))
        return terms

    def register_outcome(self, outcome: Factor, values: FloatArray, workspace: Workspace) -> None:
        self.register(
            outcome, Numeric({outcome.expr: values}), partial(workspace.columns_of, outcome)
        )

    def frame(self, spec: ModelSpec, selection: Selection, index: pd.Index) -> ModelMatrix:
        """A dense model matrix on the caller's index."""
        columns, spec = self.expand(spec, selection.rows)
        values = assemble(columns, selection.height).dense()
        index = index if selection.rows is None else index.take(selection.rows)
        names = [column.name for column in columns]
        return ModelMatrix(pd.DataFrame(values, index=index, columns=names), spec=spec)

    @ColumnMaterializer.override(force=True)
    def get_model_matrix(self, spec: Any, drop_rows: Any = None, **overrides: Any) -> Any:
        """Build the columns of a stored spec, or of a pair of them, on this materializer's data."""
        specs = {"": spec} if isinstance(spec, ModelSpec) else {"lhs": spec.lhs, "rhs": spec.rhs}
        first = next(iter(specs.values()))
        output, na_action = _read_overrides(first, overrides)
        source = to_source(self.data)
        factors = dict.fromkeys(f for part in specs.values() for f in _factors(part.formula))
        workspace = evaluate(
            factors,
            source,
            self.context,
            self.params["layout"],
            state=first.transform_state,
            keep_isolates=self.params.get("keep_isolates", False),
        )
        dropped = np.isin(np.arange(len(source)), list(drop_rows or ()))
        selection = select({"drop_rows": dropped, **exclusions(workspace, None)}, len(source))
        for reason, count in selection.left_out.items():
            if na_action == "raise" and reason != "drop_rows":
                raise DataError(
                    f"{plural(count, 'row')} would be excluded for {reason}, and na_action is "
                    '"raise". Fill the missing values, or use na_action="drop".'
                )
        sizes = size_controls(workspace, selection.rows, self.params["sizes"], stored=True)
        self.prepare(workspace, selection.rows, sizes)
        workspace.warn(selection.rows)
        frames = {name: self.frame(part, selection, source.index) for name, part in specs.items()}
        if output != "pandas":
            convert = np.asarray if output == "numpy" else sparse.csc_matrix
            frames = {
                name: ModelMatrix(convert(f.to_numpy()), spec=f.model_spec.update(output=output))
                for name, f in frames.items()
            }
        return frames[""] if "" in frames else ModelMatrices(**frames)


def _read_overrides(spec: ModelSpec, overrides: Mapping[str, Any]) -> tuple[str, str]:
    """`output` and `na_action`. The other options would change the stored model."""
    if others := overrides.keys() - {"output", "na_action"}:
        raise OptionError(
            f"A stored model takes only `output` and `na_action`, not `{min(others)}`. Build the "
            "model matrix again from the formula."
        )
    action = overrides.get("na_action", spec.na_action)
    return (
        options.choice(overrides.get("output", spec.output), "output", OUTPUTS),
        options.choice(getattr(action, "value", action), "na_action", ("drop", "raise")),
    )


def _factors(terms: Iterable[Term]) -> list[Factor]:
    return [factor for term in terms for factor in term.factors if not is_literal(factor)]
