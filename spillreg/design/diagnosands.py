"""What simulated experiments say of a design: its precision, size and power, and its clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spillreg.core.codes import FloatArray
from spillreg.core.effective_size import effective_size
from spillreg.design.experiments import Experiments, sets_of
from spillreg.estimation.sample.sample import Sample

#: Bootstrap samples of the draws, from which the simulation error is estimated.
_RESAMPLES = 100


def diagnosands(experiments: Experiments, alpha: float, power: float) -> pd.DataFrame:
    """A row for each effect. A draw that does not identify an effect has not detected it."""
    columns = _columns(experiments, alpha, power)
    return pd.DataFrame(columns, pd.Index(experiments.names, dtype=object))


def simulation_errors(experiments: Experiments, alpha: float, power: float) -> pd.DataFrame:
    """The standard error of each diagnosand, over repetitions of the whole simulation."""
    rng, count, samples = np.random.default_rng(0), len(experiments.errors), []
    for _ in range(_RESAMPLES):
        rows = rng.integers(count, size=count)
        fields = {
            name: getattr(experiments, name)[rows] for name in ("errors", "margins", "truths")
        }
        samples.append(_columns(replace(experiments, **fields), alpha, power))
    with np.errstate(invalid="ignore"):  # The error of an infinite effect is undefined.
        errors = {name: np.std([s[name] for s in samples], axis=0, ddof=1) for name in samples[0]}
    return pd.DataFrame(errors, pd.Index(experiments.names, dtype=object))


def _columns(experiments: Experiments, alpha: float, power: float) -> dict[str, FloatArray]:
    errors, margins = experiments.errors, experiments.margins
    known = ~np.isnan(errors)
    usable = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    bias = np.nansum(errors, axis=0) / usable
    detectable = [
        _detectable(*pair, alpha, power, experiments.symmetric)
        for pair in zip(errors.T, margins.T, strict=True)
    ]
    return {
        "std_error": np.sqrt(np.nansum((errors - bias) ** 2, axis=0) / (usable - 1)),
        "mde": np.array(detectable),
        "rejection": np.sum(np.abs(errors) > margins, axis=0) / usable,
        "unidentified": 1 - known.mean(axis=0),
        "power": np.mean(np.abs(errors + experiments.truths) > margins, axis=0),
        "bias": bias,
    }


def _detectable(
    errors: FloatArray, margins: FloatArray, alpha: float, power: float, symmetric: bool
) -> float:
    """The least size at which an effect of either sign is detected in `power` of all the draws.

    A test that rejects true nulls too often has its critical value raised until it does not, so
    that standard errors which are too small cannot pass for a precise design.
    """
    known = ~np.isnan(errors)
    if known.mean() < power:
        return np.inf
    errors, margins, needed = errors[known], margins[known], power / known.mean()
    margins = margins * max(1.0, float(np.quantile(np.abs(errors) / margins, 1 - alpha)))
    # The size beyond which each draw would reject, for a positive effect and for a negative one.
    sizes = np.array([margins - errors, margins + errors])
    return float(np.max(np.quantile(sizes, needed, axis=None if symmetric else 1)))


@dataclass(frozen=True)
class ClusterSummary:
    """The declared clusters: how many they are, what they are worth, and the ties that they cut."""

    count: int
    effective: float
    peers_outside: float

    @classmethod
    def of(cls, sample: Sample) -> ClusterSummary | None:
        assignment, roster = sample.assignment, sample.roster
        assert assignment is not None
        if not (names := assignment.declared.clusters):
            return None
        codes, peers = roster.source.ids(names).codes, assignment.term.treatment.peers
        sizes = np.bincount(codes[codes >= 0]).astype(float)
        outside = peers.counts - peers.total_within(np.ones(len(codes)), sets_of(codes))
        share = np.mean(outside / np.maximum(peers.counts, 1)) if roster.has_peers else np.nan
        return cls(int(np.count_nonzero(sizes)), effective_size(sizes), float(share))
