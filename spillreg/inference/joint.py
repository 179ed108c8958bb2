"""One test of the same restrictions on several outcomes, allowing for their correlation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from spillreg.core import progress
from spillreg.core.codes import Codes, FloatArray, Named
from spillreg.core.errors import IdentificationError, OptionError, muted, warn
from spillreg.core.matrix import sums_by
from spillreg.estimation.covariances import CR2, HAC, Covariance
from spillreg.estimation.covariances.satterthwaite import hotelling_df
from spillreg.estimation.estimate import Estimate
from spillreg.inference import wald
from spillreg.inference.resampling.freedman_lane import Null, Permutations, permutation_test
from spillreg.inference.resampling.monte_carlo import pvalue
from spillreg.inference.resampling.regrouping import regroup
from spillreg.inference.wald import FTest

#: From this many degrees of freedom for each restriction, the F distribution serves even for a
#: rare event, and permutations would only cost time.
AMPLE = 100
#: But not for an event so rare, such as a small category, that fewer than this many of them lie
#: behind each of its restrictions. A cell may then have none, and so no variance.
EVENTS = 5


def joint_test(
    estimates: Sequence[Estimate],
    restrict: Callable[[Estimate], FloatArray],
    hypothesis: str,
    permutations: Permutations,
) -> FTest:
    """With many restrictions, thin cells or a skewed outcome, any sandwich rejects far too often.

    So the p-value comes from permutations, unless the clusters are ample. Then, and with an
    instrument, it is Hotelling's approximation on CR2's scores, or on a network HAC's.
    """
    estimates[0].sample.options.require_linear(
        "A test across outcomes",
        "it permutes the residuals of least squares",
        "Leave out family=, since a linear fit tests the same hypothesis",
    )
    if estimates[0].sample.has_random_groups:
        return _by_regrouping(estimates, hypothesis, permutations)
    corrected: dict[Covariance, CR2 | HAC] = {}
    nulls, noises = [], []
    for estimate, units in zip(estimates, common_units(estimates), strict=True):
        if estimate.covariance not in corrected:
            corrected[estimate.covariance] = _small_sample(estimate)
        contrasts = wald.identified_part(estimate, restrict(estimate), hypothesis)
        right, distance, said = wald.independent(
            estimate, contrasts, np.zeros(len(contrasts)), hypothesis
        )
        nulls.append(Null(estimate, units, right, distance))
        noises.append(corrected[estimate.covariance].noise(right))
    count, eta = sum(len(null.contrasts) for null in nulls), hotelling_df(noises)
    is_ample = eta >= AMPLE * count and all(
        eta * _event_rate(null.estimate) >= EVENTS * len(null.contrasts) for null in nulls
    )
    if is_ample or estimates[0].sample.offer:
        return _hotelling(nulls, [corrected[e.covariance] for e in estimates], eta, said)
    stat, count, permuted = permutation_test(nulls, permutations)
    if count >= min(len(np.unique(null.units.codes)) for null in nulls) - 1:
        raise _too_few(count)
    return FTest(stat / count, (count, np.inf), permuted, said, permutations.draws)


def _event_rate(estimate: Estimate) -> float:
    """One over the residuals' kurtosis, which for a rare event is about its probability."""
    if estimate.scale < 1e-20 * np.var(estimate.outcome.values):
        return 0.0
    squares = (estimate.residuals / np.abs(estimate.residuals).max()) ** 2
    return float(squares.mean() ** 2 / np.mean(squares**2))


def _by_regrouping(
    estimates: Sequence[Estimate], hypothesis: str, permutations: Permutations
) -> FTest:
    rng, draws = np.random.default_rng(permutations.seed), permutations.draws
    with progress.bar(draws, "Permutations", permutations.show) as bar:
        stat, count, extreme = regroup(estimates, rng, draws, bar.update)
    return FTest(stat / max(count, 1), (count, np.inf), pvalue(extreme, draws), hypothesis, draws)


def common_units(estimates: Sequence[Estimate], clustered: bool | None = None) -> list[Codes]:
    """Each estimate's clusters, sites or rows, as codes into one list of all of them."""
    samples, covariance = [estimate.sample for estimate in estimates], estimates[0].covariance
    if covariance.needs == "kernel":
        return [estimate.covariance.units for estimate in estimates if estimate.covariance.units]
    if not (covariance.needs == "clusters" if clustered is None else clustered):
        return [Codes(s.on_roster, pd.RangeIndex(len(s.roster))) for s in samples]
    parts = [sample.dependence.require_clusters() for sample in samples]
    levels = parts[0].levels.append([part.levels for part in parts[1:]]).unique()
    levels = Codes(np.arange(len(levels)), levels).sorted().levels
    return [Codes(levels.get_indexer(part.levels)[part.codes], levels) for part in parts]


def _hotelling(
    nulls: Sequence[Null], covariances: Sequence[CR2 | HAC], eta: float, hypothesis: str
) -> FTest:
    scores, distances, kernel = [], [], covariances[0].kernel
    for (estimate, units, contrasts, distance), covariance in zip(nulls, covariances, strict=True):
        contrasts = contrasts if kernel is None else covariance.correct(contrasts)[0] @ contrasts
        summed = sums_by(units, estimate.residuals, covariance.adjusted() @ contrasts.T)
        scores.append(summed / np.sqrt(estimate.scale))
        distances.append(distance / np.sqrt(estimate.scale))
    stacked = np.nan_to_num(np.hstack(scores))
    variances, axes = linalg.eigh(stacked.T @ (stacked if kernel is None else kernel @ stacked))
    along = axes.T @ np.concatenate(distances)
    # An outcome that is a combination of the others adds nothing: no variance, and no distance.
    kept = (np.abs(variances) > 1e-10) | (np.abs(along) > 1e-6)
    count = int(kept.sum())
    if not ((df := eta - count + 1) > 0 and variances[kept].min() > 1e-10):
        raise _too_few(count)
    if count > eta / 10:
        warn(
            f"Few clusters lie behind these {count} restrictions, so with an instrument their "
            "joint test can reject twice as often as it should. Test the offer's effects instead."
        )
    stat = float(np.sum(along[kept] ** 2 / variances[kept])) * df / eta / count
    return FTest(stat, (count, df), float(special.fdtrc(count, df, stat)), hypothesis)


def _too_few(count: int) -> IdentificationError:
    return IdentificationError(
        f"{count} restrictions cannot be tested jointly: too few clusters lie behind them to "
        "estimate their covariance. Use fewer outcomes, or pool the thin cells."
    )


def _small_sample(estimate: Estimate) -> CR2 | HAC:
    covariance, dependence = estimate.covariance, estimate.sample.dependence
    if isinstance(covariance, CR2 | HAC):
        return covariance
    if dependence.ways:
        raise OptionError("A test across outcomes needs one set of clusters, not multiway ones.")
    if covariance.needs == "kernel":
        with muted():
            return HAC(covariance.influence, dependence)
    if covariance.needs is None:
        rows = Named(np.arange(estimate.sample.nobs), pd.RangeIndex(estimate.sample.nobs), ("row",))
        dependence = replace(dependence, clusters=rows)
    return CR2(covariance.influence, dependence)
