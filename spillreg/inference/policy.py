"""What a roll-out would do: the effects of Hudgens and Halloran against treating nobody."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import IdentificationError, OptionError, listing
from spillreg.estimation.cell_table import cell_contrast
from spillreg.estimation.estimate import Estimate, tidy

EFFECTS = ("direct", "indirect", "total", "overall")


def policy(
    estimate: Estimate, p: float | None, treated: int | None, size: int | None, level: float
) -> pd.DataFrame:
    _require_saturated(estimate)
    if (p is None) == (treated is None):
        raise OptionError("Give either p=, each unit's chance of treatment, or treated=, a count.")
    shares = _size_shares(estimate, size)
    lines = np.zeros((len(EFFECTS), len(estimate.names)))
    for n, share in shares.items():
        if treated is None:
            coverage = options.fraction(p, "p", closed=True)
            chances = [_binomial(n, coverage)] * 2
        else:
            count = options.whole(treated, "treated", 0)
            if count > n + 1:
                choose = "Choose a size with size=." if max(shares) + 1 >= count else "Treat fewer."
                raise OptionError(f"treated={count} exceeds the groups of {n + 1}. {choose}")
            coverage, chances = count / (n + 1), [{count: 1.0}, {count - 1: 1.0}]
        undefined = np.full(len(estimate.names), np.nan)
        control = _mean(estimate, 0, n, chances[0]) if coverage < 1 else undefined
        exposed = _mean(estimate, 1, n, chances[1]) if coverage > 0 else undefined
        overall = (1 - coverage) * np.nan_to_num(control) + coverage * np.nan_to_num(exposed)
        lines += share * np.array([exposed - control, control, exposed, overall])

    defined = ~np.isnan(lines).any(axis=1)
    if not estimate.projection.identifies(lines[defined]).all():
        empty = estimate.sample.spillover_terms[0].empty_cells(baselines_only=True)
        cause = f"the empty cell {listing(empty)}" if empty else "a coefficient that is NaN"
        raise IdentificationError(f"This policy needs {cause}. Choose another policy or size.")
    combined = estimate.combine(lines[defined], np.array(EFFECTS)[defined].tolist())
    return tidy(combined.reindex(EFFECTS), level)


def _require_saturated(estimate: Estimate) -> None:
    rules = [term.rule.saturated for term in estimate.sample.terms]
    effects = [effect for effect in estimate.sample.regressors.effects if effect]
    has_direct = any(effect.kind == "direct" for effect in effects)
    if rules != [True] or not has_direct or any(effect.moderator for effect in effects):
        raise OptionError(
            "policy() needs a saturated exchangeable fit: peers(D), with no interaction and no "
            f"other treatment term. This fit is `{estimate.formula}`."
        )


def _size_shares(estimate: Estimate, size: int | None) -> dict[int, float]:
    """The share of the sample's units that has each number of peers."""
    sample = estimate.sample
    mass = np.bincount(sample.peers, sample.weights.values)
    shares = {int(n): float(mass[n] / mass.sum()) for n in np.flatnonzero(mass)}
    if size is None:
        return shares
    if options.whole(size, "size", 2) - 1 not in shares:
        sizes = listing(n + 1 for n in shares)
        raise OptionError(f"The sample has no groups of {size}. Its sizes are {sizes}.")
    return {size - 1: 1.0}


def _binomial(n: int, p: float) -> dict[int, float]:
    from scipy.stats import binom

    possible = range(n + 1) if 0 < p < 1 else [round(n * p)]
    return {s: float(binom.pmf(s, n, p)) for s in possible}


def _mean(estimate: Estimate, treated: int, n: int, chances: dict[int, float]) -> FloatArray:
    """The contrast of mean outcomes, with these chances of S, against nobody treated."""
    term = estimate.sample.spillover_terms[0]
    cells = term.parts[0]
    own = {
        c.level.value: c
        for c in cells.possible
        if c.own == treated and (c.size is None or c.size.peers == n)
    }
    observed = set(cells.observed)
    if empty := [f"[{own[s].label}]" for s in chances if own[s] not in observed]:
        raise IdentificationError(
            f"This policy needs the empty cell {listing(empty)}: no unit in the data is in that "
            "position. Choose another policy, or one size of group with size=."
        )
    regressors = estimate.sample.regressors
    return np.sum([w * cell_contrast(regressors, own[s]) for s, w in chances.items()], axis=0)
