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
from spillreg.core.codes import BoolArray, Rows, take
from spillreg.core.errors import DataError, OptionError, plural, warn
from spillreg.data.frames import to_source
from spillreg.exposure import counts
from spillreg.exposure.cells import Cells, cross
from spillreg.formula.columns import Column, assemble
from spillreg.formula.factors import Numeric
from spillreg.formula.internals import OUTPUTS, ColumnMaterializer, Factor, Term
from spillreg.formula.parser import is_literal
from spillreg.formula.terms.spillover import Spillover, TermCells, direct_columns
from spillreg.formula.workspace import Workspace


@dataclass(frozen=True)
class Selection:
    """The rows that enter a regression, and how many were left out for each reason."""

    rows: Rows
    height: int
    left_out: Mapping[str, int]


def select(gaps: Mapping[str, BoolArray], total: int) -> Selection:
    """Leave out the rows with a gap, counting each under its first reason."""
    kept, left_out = np.ones(total, dtype=bool), {}
    for reason, gap in gaps.items():
        if count := int(np.count_nonzero(gap & kept)):
            left_out[reason] = count
            kept &= ~gap
    height = total - sum(left_out.values())
    if not height:
        reasons = "; ".join(f"{count:,} for {reason}" for reason, count in left_out.items())
        raise DataError(
            f"No rows are left: {reasons}. Check those columns, and that group= names the column "
            "that peers share."
        )
    return Selection(np.flatnonzero(kept) if left_out else None, height, left_out)


@dataclass(frozen=True)
class _Prepared:
    """A factor whose columns follow from the rows alone."""

    columns: Callable[[Rows], list[Column]]
    spans_intercept: bool = False

    def encode(self, rows: Rows, reduced: bool, state: dict[str, Any]) -> list[Column]:
        return self.columns(rows)


class SpilloverMaterializer(ColumnMaterializer):
    """Registered with formulaic, so that a matrix's `model_spec` works on new data."""

    REGISTER_NAME = "spillreg"

    def prepare(self, workspace: Workspace, rows: Rows) -> tuple[TermCells, ...]:
        """Register the workspace's factors, and return the cells of its treatment terms."""
        for factor, covariate in workspace.covariates.items():
            self.register(factor, covariate, workspace.columns_of(factor))
        if (treatment := workspace.treatment) is None:
            return ()
        assignment, terms = treatment.assignment, []
        own: Cells | None = None
        for factor, spillover in workspace.spillovers.items():
            separate = self.params["sizes"] == "separate" and spillover.follows_peers
            parts = tuple(cross(assignment, e, rows, separate) for e in spillover.exposures.parts)
            meaning = spillover.meaning.replace("{D}", treatment.name)
            term = TermCells(factor.expr, spillover.rule, treatment.name, parts, meaning)
            columns = _Prepared(partial(spillover.columns, term))
            self.register(factor, columns, workspace.columns_of(factor))
            _warn_of_ties(term, spillover, rows)
            _warn_of_selection(spillover, rows)
            terms.append(term)
            own = own or parts[0]
        if own is None:
            own = cross(assignment, counts.constant(assignment), rows, separate=False)
            terms.append(TermCells(treatment.key, "plain", treatment.name, (own,), ""))
        direct = direct_columns(treatment.name, own)
        factor = Factor(treatment.key)
        self.register(factor, _Prepared(lambda rows: direct), workspace.columns_of(factor))
        return tuple(terms)

    def register_outcome(self, outcome: Factor, workspace: Workspace) -> None:
        assert workspace.outcome is not None
        values = Numeric({outcome.expr: workspace.outcome})
        self.register(outcome, values, workspace.columns_of(outcome))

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
        workspace = Workspace(
            source,
            None,
            dict.fromkeys(f for part in specs.values() for f in _factors(part.formula)),
            self.context,
            self.params["group"],
            state=first.transform_state,
        )
        gaps = workspace.gaps()
        dropped = np.isin(np.arange(len(source)), list(drop_rows or ()))
        selection = select({"drop_rows": dropped, **gaps}, len(source))
        for reason, count in selection.left_out.items():
            if na_action == "raise" and reason != "drop_rows":
                raise DataError(
                    f'{plural(count, "row")} would leave for {reason}, and na_action is "raise". '
                    'Fill the gaps, or use na_action="drop".'
                )
        self.prepare(workspace, selection.rows)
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


def _warn_of_selection(spillover: Spillover, rows: Rows) -> None:
    for name, incomplete in spillover.incomplete.items():
        if take(incomplete, rows).any():
            warn(
                f"Groups with a missing `{name}` left if their exposure hangs on it and stayed if "
                "not, so the sample depends on the assignment. That biases the effects unless the "
                "values are missing at random; to leave out all such groups, use subset=."
            )


def _warn_of_ties(term: TermCells, spillover: Spillover, rows: Rows) -> None:
    tied = spillover.exposures.tied
    if tied is not None and (count := int(take(tied, rows).sum())):
        warn(
            f"In `{term.text}`, the cell of {plural(count, 'unit')} depends on ties between peers, "
            "which were broken by row order. Break them with a key, as in order=[age, id], and "
            "check that the results do not hang on it."
        )
