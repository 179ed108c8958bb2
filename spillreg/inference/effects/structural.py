"""The reduced form of a structural linear-in-means model."""

from __future__ import annotations

import pandas as pd

from spillreg.core import options
from spillreg.core.errors import OptionError


def reduced_form(alpha: float, beta: float, theta: float, gamma: float, peers: int) -> pd.Series:
    """The coefficients of `Y ~ lim(D)` that a structural linear-in-means model implies.

    The model is `Y = alpha + beta D + theta (peers' mean D) + gamma (peers' mean Y) + u`, as in the
    paper's Appendix A. Its four parameters map to three coefficients, so they cannot be recovered
    from a fit: that is the reflection problem.

    Parameters
    ----------
    alpha : float
        The constant.
    beta : float
        The direct effect of own treatment.
    theta : float
        The contextual, or exogenous, peer effect.
    gamma : float
        The endogenous peer effect. It cannot be 1 or `-peers`, where there is no unique
        equilibrium.
    peers : int
        Each unit's number of peers, which is one less than the size of a group.

    Returns
    -------
    pandas.Series
        The reduced-form `Intercept`, `D` and `peer_share`.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Manski (1993), "Identification of Endogenous Social Effects: The Reflection Problem", Review of
    Economic Studies 60(3), 531-542.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.reduced_form(alpha=1, beta=2, theta=1, gamma=0.5, peers=2).round(3).to_dict()
    {'Intercept': 2.0, 'D': 2.8, 'peer_share': 3.2}
    """
    given = {"alpha": alpha, "beta": beta, "theta": theta, "gamma": gamma}
    alpha, beta, theta, gamma = (options.number(value, name) for name, value in given.items())
    n = options.whole(peers, "peers")
    if gamma in (1, -n):
        raise OptionError(
            f"With gamma={gamma:g} and {n} peers, the outcomes have no unique equilibrium. "
            "Use a gamma between -1 and 1."
        )
    feedback, own = gamma * (beta + theta) / (1 - gamma), 1 + gamma / n
    values = {
        "Intercept": alpha / (1 - gamma),
        "D": (beta + feedback / n) / own,
        "peer_share": (theta + feedback) / own,
    }
    return pd.Series(values, name="parameter")
