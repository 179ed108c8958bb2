"""The functions that make a `Design`."""

from __future__ import annotations

from collections.abc import Sequence

from spillreg.api.planning.design import Bins, Design
from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.design import numbers_treated, optimization
from spillreg.design.planned_effects import Effects, estimands, saturated_names


def simple(size: int, p: float = 0.5) -> Design:
    """Simple (Bernoulli) randomization: each unit is treated independently.

    In large groups, it rarely leaves a unit with no treated peers or with all of them treated, so
    those cells are thin.

    Parameters
    ----------
    size : int
        The number of units in each group, which counts a unit and its peers. It is at least 2.
    p : float, default 0.5
        Each unit's assignment probability, strictly between 0 and 1.

    Returns
    -------
    Design
        The design, in which a group's number treated is binomial.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.simple(3, p=0.5).q.round(3).tolist()
    [0.125, 0.375, 0.375, 0.125]
    """
    size, p = numbers_treated.check_size(size), options.fraction(p, "p")
    return _from_margins(f"simple, p={p:g}", numbers_treated.binomial(size, p), independent=True)


def two_stage(size: int) -> Design:
    """The paper's two-stage randomization with fixed margins, which keeps every cell filled.

    Each group draws its number of treated units, and then which they are. The probabilities are
    those of the paper's Appendix B: for each number treated, the smaller of its two cells expects
    as many units as the pure control groups do.

    Parameters
    ----------
    size : int
        The number of units in each group, which counts a unit and its peers. It is at least 2.

    Returns
    -------
    Design
        The design, which treats half of the units on average.

    References
    ----------
    Vazquez-Bare (2023), "Identification and Estimation of Spillover Effects in Randomized
    Experiments", Journal of Econometrics 237(1), 105237.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.two_stage(4).q.round(3).tolist()
    [0.083, 0.333, 0.167, 0.333, 0.083]
    """
    return _from_margins("two-stage", numbers_treated.two_stage(numbers_treated.check_size(size)))


def fixed_margins(q: Sequence[float] | FloatArray) -> Design:
    """A two-stage design with your own probability for each number of treated units.

    Parameters
    ----------
    q : sequence of float
        A group has t treated units with probability `q[t]`, for t from 0 to the group's size. There
        are at least three probabilities, and they sum to one.

    Returns
    -------
    Design
        The design, for groups of `len(q) - 1` units.

    Examples
    --------
    In half of the households of three nobody is treated, and in the others one child is:

    >>> import spillreg
    >>> round(spillreg.design.fixed_margins([0.5, 0.5, 0, 0]).share_treated, 3)
    0.167
    """
    probabilities = numbers_treated.distribution(q, "q")
    if len(probabilities) < 3:
        raise OptionError(
            "`q` has a probability for each number treated, from 0 to the size, and the size must "
            "be at least 2. Give at least three."
        )
    return _from_margins("fixed margins", probabilities)


def optimal(
    size: int,
    effects: Effects = None,
    *,
    criterion: str = "sum",
    icc: float = 0.0,
    max_share: float | None = None,
    pooled: Bins = "S>0",
) -> Design:
    """The optimal two-stage design: that which estimates the chosen effects most precisely.

    A number of treated units that none of the effects needs gets probability zero, unless
    `max_share` calls for untreated groups. A pooled effect averages over the cells that the design
    fills, so optimizing for it also changes what it averages.

    Parameters
    ----------
    size : int
        The number of units in each group, at least 2. With pooled effects or `criterion="worst"`,
        the design is found by a numerical search, which allows at most 40.
    effects : str or list of str, optional
        The effects that matter, named as in `Design`. By default, they are the coefficients of
        `peers(D)`.
    criterion : {"sum", "worst"}, default "sum"
        Whether to minimize the sum of the effects' variances, or the largest of them.
    icc : float, default 0.0
        The intraclass correlation (ICC): the correlation between two peers' outcomes, from 0 to 1.
    max_share : float, optional
        A budget: the largest expected share of the units that may be treated.
    pooled : str or list of str, default "S>0"
        The bins of the pooled effects, as in a formula's `pooled` term.

    Returns
    -------
    Design
        The design, whose `q` has the probability of each number treated.

    Examples
    --------
    >>> import spillreg
    >>> spillreg.design.optimal(4, "spill[D=0,S=3]").q.round(3).tolist()
    [0.333, 0.0, 0.0, 0.667, 0.0]
    """
    size = numbers_treated.check_size(size)
    wanted = estimands(size, saturated_names(size) if effects is None else effects, pooled)
    worst = options.choice(criterion, "criterion", ("sum", "worst")) == "worst"
    icc = options.fraction(icc, "icc", closed=True)
    cap = 1.0 if max_share is None else options.fraction(max_share, "max_share", closed=True)
    best = optimization.best_margins(size, wanted, worst, icc, cap)
    return _from_margins(f"optimal ({criterion})", best)


def _from_margins(name: str, q: FloatArray, independent: bool = False) -> Design:
    return Design(name, len(q) - 1, numbers_treated.from_margins(q), independent)
