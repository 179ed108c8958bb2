"""The design that estimates some effects most precisely."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from spillreg import options
from spillreg.codes import BoolArray, FloatArray
from spillreg.design import margins
from spillreg.design.estimands import Effects, estimands, saturated_names
from spillreg.design.mechanisms import check_size, from_margins, simple, two_stage
from spillreg.design.plan import Bins, Design
from spillreg.errors import IdentificationError


def optimal(
    size: int,
    effects: Effects = None,
    *,
    criterion: str = "sum",
    icc: float = 0.0,
    max_share: float | None = None,
    pooled: Bins = "S>0",
) -> Design:
    """The fixed-margins design that minimizes the variance of the effects that matter to you.

    A number of treated units that none of the effects needs gets probability zero. A pooled effect
    averages the cells that the design fills, so optimizing for it also changes what it averages.

    Parameters
    ----------
    size
        Units in each group.
    effects, pooled
        Named as in `Design.power`. By default, the coefficients of `peers(D)`.
    criterion
        "sum" minimizes the sum of the variances, and "worst" the largest of them.
    icc
        The correlation of two peers' outcomes.
    max_share
        A cap on the expected share of units that are treated.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.optimal(4, "spill[D=0,S=3]").q.round(3).tolist()
    [0.333, 0.0, 0.0, 0.667, 0.0]
    """
    size = check_size(size)
    wanted = estimands(size, saturated_names(size) if effects is None else effects, pooled)
    worst = options.choice(criterion, "criterion", ("sum", "worst")) == "worst"
    icc = options.fraction(icc, "icc", closed=True)
    cap = 1.0 if max_share is None else options.fraction(max_share, "max_share", closed=True)
    if cap == 0:
        raise IdentificationError("max_share=0 cannot be met: every effect needs treated units.")

    def losses(q: FloatArray) -> FloatArray:
        variances = np.nan_to_num(wanted.variances(q, icc), nan=np.inf)
        return variances if worst else variances.sum(keepdims=True)

    needed = np.zeros(size + 1, dtype=bool)
    needed[margins.treated_in_group(size)[wanted.pools[wanted.signs.any(axis=0)].any(axis=0)]] = (
        True
    )
    # Under a cap, untreated groups may be worth having only to pay for the others.
    needed[0] |= cap < 1
    starts = [_capped(q, cap) for q in (two_stage(size).q, simple(size).q, needed / needed.sum())]
    found = [_minimize(losses, start, needed, cap) for start in (starts[0], starts[2])]
    tidied = [_capped(np.where(q > 1e-6 * q[1:].max(), q, 0), cap) for q in found]
    candidates = [*tidied, *found, *starts]
    scores = np.array([losses(q).max() for q in candidates])
    best = candidates[int(np.argmax(scores <= scores.min() * (1 + 1e-12)))]
    return from_margins(f"optimal ({criterion})", best)


def _capped(q: FloatArray, cap: float) -> FloatArray:
    """q summing to one, mixed with untreated groups until it meets the cap."""
    q = q / q.sum()
    keep = cap / max(margins.share_treated(q), cap)
    return keep * q + (1 - keep) * np.eye(1, len(q))[0]


def _minimize(
    losses: Callable[[FloatArray], FloatArray], start: FloatArray, needed: BoolArray, cap: float
) -> FloatArray:
    """Minimize a bound on the log losses over log q, where the problem is well scaled."""
    from scipy.optimize import minimize

    def chances(x: FloatArray) -> FloatArray:
        q = np.zeros(len(start))
        q[needed] = np.exp(x[:-1] - x[:-1].max())
        return q / q.sum()

    def slack(x: FloatArray) -> FloatArray:
        q = chances(x)
        return np.append(x[-1] - np.log(losses(q)), np.log(cap / margins.share_treated(q)))

    first = np.append(np.log(start[needed]), 0)
    first[-1] = np.log(losses(chances(first)).max())
    with warnings.catch_warnings():
        # SLSQP reports each step that it clips to the bounds.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = minimize(
            lambda x: x[-1],
            first,
            jac=lambda x: np.eye(1, len(x), len(x) - 1)[0],
            method="SLSQP",
            bounds=[(-60, 10)] * (len(first) - 1) + [(None, None)],
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 1000, "ftol": 1e-13},
        )
    return _capped(chances(result.x), cap)
