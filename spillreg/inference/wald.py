"""Single contrasts, and joint Wald tests of linear restrictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from spillreg.core import linear
from spillreg.core.codes import FloatArray
from spillreg.core.errors import FormulaError, IdentificationError, OptionError, warn
from spillreg.estimation.estimate import NO_VARIANCE, Estimate, tidy


class FTest(NamedTuple):
    stat: float
    df: tuple[int, float]
    pvalue: float
    hypothesis: str
    #: How many permutations gave the p-value; None if the F distribution did.
    draws: int | None = None
    #: A caution on how to read it.
    note: str = ""


def identified_contrast(estimate: Estimate, text: str) -> tuple[FloatArray, float]:
    weights, constant = linear.read_contrast(text, estimate.names)
    _require_identified(estimate, weights[None], text)
    return weights, constant


def contrast(estimate: Estimate, text: str, level: float) -> pd.Series:
    weights, constant = linear.read_contrast(text, estimate.names)
    combined = estimate.combine(weights[None], [text])
    if combined["estimate"].isna().all():
        warn(
            f"`{text}` is not identified, so it is NaN: it depends on a coefficient that is NaN. "
            "Leave that coefficient out, or pool the cells."
        )
    estimate.warn_of_few_units(weights[None], f"`{text}`")
    combined["estimate"] += constant
    return tidy(combined, level).iloc[0]


def typed_test(estimate: Estimate, texts: Sequence[str]) -> FTest:
    if not texts:
        raise OptionError(f'Give at least one restriction, such as "{estimate.names[-1]} = 0".')
    contrasts = np.vstack([linear.read_equations(text, estimate.names) for text in texts])
    hypothesis = "; ".join(texts)
    _require_identified(estimate, contrasts[:, :-1], hypothesis)
    return wald(estimate, contrasts[:, :-1], contrasts[:, -1], hypothesis)


def identified_test(estimate: Estimate, contrasts: FloatArray, hypothesis: str) -> FTest:
    """Test as much of some homogeneous restrictions as the data identify."""
    contrasts = identified_part(estimate, contrasts, hypothesis)
    return wald(estimate, contrasts, np.zeros(len(contrasts)), hypothesis)


def identified_part(estimate: Estimate, contrasts: FloatArray, hypothesis: str) -> FloatArray:
    if not estimate.projection.identifies(contrasts).all():
        directions = estimate.projection.unidentified
        overlap = contrasts @ (directions / np.linalg.norm(directions, axis=0))
        mixed = linalg.null_space(overlap.T, rcond=1e-7).T @ contrasts
        if not len(mixed):
            raise IdentificationError(
                f"The hypothesis that {hypothesis} rests on coefficients that are not identified. "
                "Pool the cells, or drop the separate sizes or the interactions that make some "
                "cells empty."
            )
        warn(
            f"Only {len(mixed)} of the {len(contrasts)} restrictions can be tested: the others "
            "rest on coefficients that are not identified."
        )
        contrasts = np.where(np.abs(mixed) > 1e-10, mixed, 0)
    return contrasts


def wald(
    estimate: Estimate, contrasts: FloatArray, constants: FloatArray, hypothesis: str
) -> FTest:
    """Test that `contrasts @ coefficients + constants` is zero. A repeated one counts once."""
    right, distance, hypothesis = independent(estimate, contrasts, constants, hypothesis)
    covariance, count = estimate.covariance, len(right)
    factor, df = covariance.correct(right)
    variances, axes = linalg.eigh(
        np.nan_to_num(factor @ right @ estimate.meat @ right.T @ factor.T)
    )
    singular, shrink = variances[0] <= NO_VARIANCE * estimate.scale, 1.0
    if covariance.satterthwaite:
        shrink, df = (df - count + 1) / df, df - count + 1
    if (singular or not df > 0) and covariance.needs == "kernel":
        raise IdentificationError(
            f"{count} restriction(s) cannot be tested jointly: their kernel (HAC) covariance "
            "matrix is not positive definite. Test fewer, or use "
            'vcov="HAC+".'
        )
    if singular or not df > 0:
        raise IdentificationError(
            f"{count} restriction(s) cannot be tested jointly: there are too few clusters to "
            "estimate their covariance matrix. Test fewer, or pool the thin cells."
        )
    stat = shrink * float(np.sum((axes.T @ distance) ** 2 / variances)) / count
    pvalue = special.fdtrc(count, df, stat) if df < np.inf else special.chdtrc(count, count * stat)
    return FTest(stat, (count, df), float(pvalue), hypothesis)


def independent(
    estimate: Estimate, contrasts: FloatArray, constants: FloatArray, hypothesis: str
) -> tuple[FloatArray, FloatArray, str]:
    """Reduce some restrictions to an independent set that can be tested.

    It returns orthonormal contrasts of the coordinates, the estimate's distance from the null along
    each, and the hypothesis with a note of anything that was left out.
    """
    contrasts, constants, hypothesis = _without_lone_cells(
        estimate, contrasts, constants, hypothesis
    )
    loadings = contrasts @ estimate.projection.lift
    norms = np.linalg.norm(loadings, axis=1)
    if not norms.all():
        raise FormulaError(f"A restriction in `{hypothesis}` involves no coefficient.")
    left, values, right = linalg.svd(loadings / norms[:, None], full_matrices=False)
    count = int((values > 1e-10).sum())
    left, values, right = left[:, :count], values[:count], right[:count]
    targets = constants / norms
    if np.linalg.norm(targets - left @ (left.T @ targets)) > 1e-8 * np.linalg.norm(targets):
        raise FormulaError(f"The restrictions `{hypothesis}` contradict each other.")
    distance = left.T @ ((contrasts @ estimate.solution + constants) / norms) / values
    return right, distance, hypothesis


def _without_lone_cells(
    estimate: Estimate, contrasts: FloatArray, constants: FloatArray, hypothesis: str
) -> tuple[FloatArray, FloatArray, str]:
    """The combinations of the restrictions that rest on no cell of one cluster."""
    loadings, regression = contrasts @ estimate.projection.lift, estimate.regression
    if not (cells := regression.lone_cells(loadings)):
        return contrasts, constants, hypothesis
    unit, norms = estimate.sample.dependence.noun, np.linalg.norm(loadings, axis=1)
    mix = linalg.null_space(regression.on_lone_cells(loadings).T, rcond=1e-7).T / norms
    mix = mix[np.linalg.norm(mix @ loadings, axis=1) > 1e-7]
    if not len(mix):
        raise IdentificationError(
            f"`{hypothesis}` cannot be tested: it rests on a cell of one {unit}, {cells}, whose "
            "variance is unknown. Pool the cells."
        )
    warn(f"The test leaves out the restrictions that depend on a cell of one {unit}: {cells}.")
    return mix @ contrasts, mix @ constants, f"{hypothesis}, leaving out {cells}"


def _require_identified(estimate: Estimate, contrasts: FloatArray, text: str) -> None:
    if not estimate.projection.identifies(contrasts).all():
        raise IdentificationError(
            f"`{text}` is not identified: it rests on a coefficient that is NaN. Leave that "
            "coefficient out, or pool the cells."
        )
