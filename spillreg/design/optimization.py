"""The design that estimates some effects most precisely."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from spillreg.core import limits
from spillreg.core.codes import BoolArray, FloatArray
from spillreg.core.errors import IdentificationError
from spillreg.core.spelling import option
from spillreg.design import cell_shares
from spillreg.design.numbers_treated import binomial, two_stage
from spillreg.design.planned_effects import Estimands


def best_margins(size: int, wanted: Estimands, worst: bool, icc: float, cap: float) -> FloatArray:
    """The q that minimizes the sum of the effects' variances or, with `worst`, the largest.

    `cap` is the largest expected share of treated units. The sum for single cells has a closed
    form. Other criteria are searched for, and with pooled effects the minimum may be a local one.
    """
    if cap == 0:
        raise IdentificationError(
            f"{option('max_share', 0)} cannot be met: every effect needs treated units."
        )

    used = wanted.pools[wanted.contrasts.any(axis=0)]
    if not worst and used.sum(axis=(1, 2)).max() == 1:
        return square_root_rule(wanted.costs(two_stage(size), icc).sum(axis=0), cap)
    limits.require(
        size,
        limits.SEARCHED_SIZE,
        'Pooled effects and criterion="worst" need a numerical search. The groups have {} units',
        'Use criterion="sum" with effects of single cells, or partial_population().',
    )

    def losses(q: FloatArray) -> FloatArray:
        variances = np.nan_to_num(wanted.variances(q, icc), nan=np.inf)
        return variances if worst else variances.sum(keepdims=True)

    needed = np.zeros(size + 1, dtype=bool)
    needed[cell_shares.treated_in_group(size)[used.any(axis=0)]] = True
    # Under a cap, untreated groups can be useful only because they leave more for the others.
    needed[0] |= cap < 1
    staged, simple, uniform = (
        _capped(q, cap) for q in (two_stage(size), binomial(size, 0.5), needed / needed.sum())
    )
    found = [_minimize(losses, start, needed, cap) for start in (staged, uniform)]
    # A search over log q never reaches zero, so negligible probabilities are set to it. Those
    # designs come first, and so win a tie. The result is never worse than the standard designs.
    tidied = [_capped(np.where(q > 1e-6 * q[1:].max(), q, 0), cap) for q in found]
    candidates = [*tidied, *found, staged, simple, uniform]
    scores = np.array([losses(q).max() for q in candidates])
    return candidates[int(np.argmax(scores <= scores.min() * (1 + 1e-12)))]


def square_root_rule(costs: FloatArray, cap: float = 1.0) -> FloatArray:
    """The q that minimizes `sum(costs / q)`, with an expected share treated of at most `cap`.

    Without a cap, q is proportional to the square roots of the costs. A cap that binds adds a
    Lagrange multiplier, the `price` of a treated unit, which is scaled to lie between 0 and 1.
    """
    from scipy.optimize import brentq

    shares = np.arange(len(costs)) / (len(costs) - 1)

    def at(price: float) -> FloatArray:
        q = np.sqrt(costs / (1 - price + price * shares + 1e-300))
        return q / q.sum()

    if shares @ at(0) <= cap:
        return at(0)
    if shares @ at(1 - 1e-15) > cap:  # No effect needs untreated groups, yet the cap does.
        return _capped(at(1 - 1e-15), cap)
    return _capped(
        at(brentq(lambda price: shares @ at(price) - cap, 0, 1 - 1e-15, xtol=1e-15)), cap
    )


def _capped(q: FloatArray, cap: float) -> FloatArray:
    """Scale q to sum to one, and mix it with untreated groups until it meets the cap."""
    q = q / q.sum()
    keep = cap / max(cell_shares.share_treated(q), cap)
    return keep * q + (1 - keep) * np.eye(1, len(q))[0]


def _minimize(
    losses: Callable[[FloatArray], FloatArray], start: FloatArray, needed: BoolArray, cap: float
) -> FloatArray:
    """Minimize the largest of the losses, over the `needed` entries of q.

    The search is in logs, where the problem is well scaled. Its last variable is an upper bound on
    the log losses, which makes a smooth problem of their maximum.
    """
    from scipy.optimize import minimize

    def probabilities(x: FloatArray) -> FloatArray:
        q = np.zeros(len(start))
        q[needed] = np.exp(x[:-1] - x[:-1].max())
        return q / q.sum()

    def slack(x: FloatArray) -> FloatArray:
        q = probabilities(x)
        return np.append(x[-1] - np.log(losses(q)), np.log(cap / cell_shares.share_treated(q)))

    first = np.append(np.log(start[needed]), 0)
    first[-1] = np.log(losses(probabilities(first)).max())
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
    return _capped(probabilities(result.x), cap)
