"""A coarser fit's coefficients as exact weighted sums of a finer fit's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError, listing
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.linear import Linear

#: Rows beyond the finer fit's coefficients, present only when they are needed for the sum.
EXTRA_EFFECTS, UNIDENTIFIED = "(further fixed effects)", "(not identified)"


def decompose(short: Estimate, full: Estimate) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each fine coefficient's weight in each coarse one, and its contribution to it."""
    _require_same_sample(short, full)
    _require_nested(short, full)
    projection, matrix = short.projection, full.sample.regressors.matrix
    known = full.projection.identifies(np.eye(len(full.names)))
    extra = _further_effects(short, full)

    weights = np.full((len(full.names), len(short.names)), np.nan)
    further = np.full(len(short.names), np.nan)
    for j in np.flatnonzero(projection.identifies(np.eye(len(short.names)))):
        # The coefficient is this vector times the outcome; times a column, it is the weight.
        influence = short.covariance.influence.along(projection.lift[j])
        weights[:, j] = matrix.tdot(influence)
        if full.sample.regressors.constant:
            total = float(j == 0) if short.sample.regressors.constant else influence.sum()
            # Through the centered columns, so that one far from zero adds no rounding error.
            weights[:, j] -= full.projection.average_row * (influence.sum() - total)
        further[j] = 0 if extra is None else influence @ extra

    parts = weights * full.solution[:, None]
    table = pd.DataFrame(np.where(known[:, None], parts, np.nan), full.names, short.names)
    shares = pd.DataFrame(weights, full.names, short.names)
    if extra is not None:
        table.loc[EXTRA_EFFECTS] = further
    if (~known & (full.solution != 0)).any():
        table.loc[UNIDENTIFIED] = parts[~known].sum(axis=0)
    shown = [short.names[j] for j in short.shown]
    return shares[shown], table[shown]


def _require_same_sample(short: Estimate, full: Estimate) -> None:
    a, b = short.sample, full.sample
    if a.nobs != b.nobs:
        raise OptionError(
            f"The fits use different samples: {a.nobs:,} and {b.nobs:,} rows. Their summaries say "
            "which rows were excluded; fit both on the same rows, with subset=."
        )
    if not np.array_equal(short.outcome.values, full.outcome.values):
        raise OptionError(
            f"The fits use different samples or outcomes: `{short.outcome.name}` and "
            f"`{full.outcome.name}` differ row by row. Fit both to one outcome of one table."
        )
    first, second = (
        np.ones(a.nobs) if w is None else w for w in (a.weights.values, b.weights.values)
    )
    if not np.allclose(first, second, rtol=1e-12, atol=0):
        raise OptionError(
            "The fits use different weights. Give both the same weights=. Under assignment=, each "
            "term has its own weights, so decompose the fits without it."
        )


def _outside(vector: FloatArray, estimate: Estimate) -> bool:
    """Whether a vector lies outside the span of a fit's columns and fixed effects."""
    centered = estimate.projection.center(vector)[0]
    size = np.linalg.norm(centered)
    residuals = estimate.projection.regress(centered)[1]
    return bool(np.linalg.norm(residuals) > 1e-7 * size + 1e-13 * np.linalg.norm(vector))


def _effects_outside(inner: Estimate, outer: Estimate) -> list[str]:
    """The fixed effects of one fit that another does not span, judged on arbitrary values."""
    rng = np.random.default_rng(0)
    return [
        name
        for name, effect in inner.sample.absorbed.items()
        if _outside(rng.normal(size=effect.count)[effect.codes], outer)
    ]


def _columns_outside(inner: Estimate, outer: Estimate) -> list[int]:
    matrix, contrasts = inner.sample.regressors.matrix, np.eye(len(inner.names))
    return [j for j in sorted(inner.projection.kept) if _outside(matrix.dot(contrasts[j]), outer)]


def _is_slope_of_share(estimate: Estimate, position: int) -> bool:
    effect = estimate.sample.regressors.columns[position].effect
    if effect is None or effect.kind != "slope":
        return False
    rules = (term.rule for term in estimate.sample.terms if term.text == effect.term)
    return any(isinstance(rule, Linear) and rule.is_relative for rule in rules)


def _not_spanned(inner: Estimate, outer: Estimate) -> list[str]:
    columns = _columns_outside(inner, outer)
    effects = [f"the {name} effects" for name in _effects_outside(inner, outer)]
    return [*(f"`{inner.names[j]}`" for j in columns), *effects]


def _require_nested(short: Estimate, full: Estimate) -> None:
    if not (outside := _not_spanned(short, full)):
        return
    remedy = "Give the second fit a finer rule, and every covariate and fixed effect of the first."
    if not _not_spanned(full, short):
        remedy = "The coarser fit comes first: swap the two."
    elif any(_is_slope_of_share(short, j) for j in _columns_outside(short, full)):
        remedy = (
            'With groups of several sizes, a share needs rule="share" or sizes="separate" in the '
            "second fit."
        )
    raise OptionError(
        f"The fits are not nested: `{full.formula}` cannot reproduce {listing(outside)} of "
        f"`{short.formula}`. {remedy}"
    )


def _further_effects(short: Estimate, full: Estimate) -> FloatArray | None:
    """The finer fit's fixed effects, centered, unless the coarser fit absorbs them all too."""
    rng = np.random.default_rng(0)
    for effect in full.sample.absorbed.values():
        values = short.projection.center(rng.normal(size=effect.count)[effect.codes])[0]
        if np.abs(short.projection.absorb(values)).max() > 1e-8:
            return full.absorbed_part()
    return None
