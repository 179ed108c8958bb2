"""Inference across the outcomes of one formula: joint tests, and corrected p-values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from spillreg.core import options, progress
from spillreg.core.codes import Codes, FloatArray, Named, take
from spillreg.core.errors import IdentificationError, OptionError, listing, muted, suggest, warn
from spillreg.core.matrix import sums_by
from spillreg.estimation.covariances import CR2, HAC, Covariance
from spillreg.estimation.covariances.satterthwaite import hotelling_df
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.inference import compliers, wald
from spillreg.inference.wald import FTest
from spillreg.inference.wild import Resampler

#: Each correction, and its name in a table's notes.
METHODS = {"romano-wolf": "Romano-Wolf", "holm": "Holm", "bh": "Benjamini-Hochberg"}


def joint_test(
    estimates: Sequence[Estimate], restrict: Callable[[Estimate], FloatArray], hypothesis: str
) -> FTest:
    """Test the same restrictions on every outcome at once, allowing for the outcomes' correlation.

    With this many restrictions a plain sandwich rejects far too often. So whatever the fits' own
    covariance, this is Hotelling's approximation on CR2's scores, or on a network HAC's.
    """
    corrected: dict[Covariance, CR2 | HAC] = {}
    distances, scores, noises = [], [], []
    for estimate, units in zip(estimates, common_units(estimates), strict=True):
        if estimate.covariance not in corrected:
            corrected[estimate.covariance] = _small_sample(estimate)
        covariance = corrected[estimate.covariance]
        lines = wald.identified_part(estimate, restrict(estimate), hypothesis)
        right, distance, said = wald.independent(estimate, lines, np.zeros(len(lines)), hypothesis)
        factor = (
            covariance.correct(right)[0] if covariance.kernel is not None else np.eye(len(right))
        )
        influence = covariance.adjusted() @ (factor @ right).T
        scores.append(sums_by(units, estimate.residuals, influence) / np.sqrt(estimate.scale))
        distances.append(distance / np.sqrt(estimate.scale))
        noises.append(covariance.noise(right))
    stacked, kernel = np.nan_to_num(np.hstack(scores)), covariance.kernel
    variances, axes = linalg.eigh(stacked.T @ (stacked if kernel is None else kernel @ stacked))
    along = axes.T @ np.concatenate(distances)
    # An outcome that is a combination of the others adds nothing: no variance, and no distance.
    kept = (np.abs(variances) > 1e-10) | (np.abs(along) > 1e-6)
    count, eta = int(kept.sum()), hotelling_df(noises)
    if not (eta - count + 1 > 0 and variances[kept].min() > 1e-10):
        raise IdentificationError(
            f"{count} restrictions cannot be tested jointly: too few clusters lie behind them to "
            "estimate their covariance. Use fewer outcomes, or pool the thin cells."
        )
    if len(estimates) > 1 and count > eta / 10:
        warn(
            f"Few clusters lie behind these {count} restrictions, so their joint test can reject "
            "twice as often as it should. Use each outcome's own test, or pool the thin cells."
        )
    df = eta - count + 1
    stat = float(np.sum(along[kept] ** 2 / variances[kept])) * df / eta / count
    return FTest(stat, (count, df), float(special.fdtrc(count, df, stat)), said)


def common_units(estimates: Sequence[Estimate], clustered: bool | None = None) -> list[Codes]:
    """Each estimate's clusters, sites or rows, as codes into one list of all of them."""
    samples, covariance = [estimate.sample for estimate in estimates], estimates[0].covariance
    if covariance.needs == "kernel":
        return [estimate.covariance.units for estimate in estimates if estimate.covariance.units]
    if not (covariance.needs == "clusters" if clustered is None else clustered):
        everyone = np.arange(len(samples[0].roster))
        return [Codes(take(everyone, s.rows), pd.RangeIndex(len(everyone))) for s in samples]
    parts = [sample.dependence.require_clusters() for sample in samples]
    levels = parts[0].levels.append([part.levels for part in parts[1:]]).unique()
    levels = Codes(np.arange(len(levels)), levels).sorted().levels
    return [Codes(levels.get_indexer(part.levels)[part.codes], levels) for part in parts]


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


def adjusted_pvalues(
    estimates: Mapping[str, Estimate],
    method: str,
    effects: str | Sequence[str] | None,
    draws: int,
    seed: options.Seed,
    show: bool,
) -> pd.DataFrame:
    options.choice(method, "method", METHODS)
    columns = (column for e in estimates.values() for column in e.sample.regressors.columns)
    family = list(dict.fromkeys(c.name for c in columns if c.effect or (effects and not c.hidden)))
    for name in (names := [effects] if isinstance(effects, str) else list(effects or family)):
        if name not in family:
            hint = suggest(name, family) or f" The names are {listing(family, 12)}."
            raise OptionError(f"There is no coefficient `{name}`.{hint}")
    if not names:
        raise OptionError("The fits have no treatment term. Name the coefficients with effects=.")
    table = pd.DataFrame(
        {k: tidy(e.coefficients)["pvalue"].reindex(names) for k, e in estimates.items()}
    )
    values = table.to_numpy().T.copy()
    known = ~np.isnan(values)
    if method == "romano-wolf":
        tested = [list(np.array(names)[row]) for row in known]
        values[known] = _romano_wolf(
            list(estimates.values()), tested, options.draws(draws), seed, show
        )
    else:
        values[known] = (_holm if method == "holm" else _benjamini_hochberg)(values[known])
    table.loc[:, :] = values.T
    table.attrs["method"] = METHODS[method]
    return table


def _holm(pvalues: FloatArray) -> FloatArray:
    order = np.argsort(pvalues)
    stepped = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _benjamini_hochberg(pvalues: FloatArray) -> FloatArray:
    from scipy.stats import false_discovery_control

    return false_discovery_control(pvalues)


def _romano_wolf(
    estimates: Sequence[Estimate],
    tested: Sequence[list[str]],
    draws: int,
    seed: options.Seed,
    show: bool,
) -> FloatArray:
    """The step-down on the largest |t|. Each is drawn under its own null, on shared weights."""
    compliers.refuse(
        estimates[0],
        "adjusted_pvalues",
        'the bootstrap holds the regressors fixed; only "holm" and "bh" do not',
    )
    entropy, sample = options.entropy(seed), estimates[0].sample
    clustered = bool(sample.clusters or estimates[0].covariance.needs)
    observed, drawn = [], []
    with progress.bar(draws * sum(map(len, tested)), "Bootstrap", show) as bar:
        for estimate, names, units in zip(
            estimates, tested, common_units(estimates, clustered), strict=True
        ):
            resampler = Resampler(estimate, "group" if clustered else "unit", draws, entropy, True)
            resampler.share(units)
            for j in map(estimate.names.index, names):
                found = resampler.resample(np.eye(1, len(estimate.names), j)[0], bar.update)
                value = float(estimate.solution[j])
                observed.append(abs(value) / found.std_error if found else 0)
                drawn.append(
                    np.nan_to_num(np.abs(found.statistics(value))) if found else np.zeros(draws)
                )
    order = np.argsort(observed)
    largest = np.maximum.accumulate(np.reshape(drawn, (-1, draws))[order])
    extreme = (largest >= np.array(observed)[order, None] * (1 - 1e-9)).sum(axis=1)
    stepped = np.maximum.accumulate(((1 + extreme) / (1 + draws))[::-1])[::-1]
    return stepped[np.argsort(order)]
