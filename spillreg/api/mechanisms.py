"""The functions that make a `Design`."""

from __future__ import annotations

from collections.abc import Sequence

from spillreg.api.designs import Bins, Design
from spillreg.core import options
from spillreg.core.codes import FloatArray
from spillreg.core.errors import OptionError
from spillreg.design import mechanisms, optimization
from spillreg.design.estimands import Effects, estimands, saturated_names


def simple(size: int, p: float = 0.5) -> Design:
    """Each of a group's `size` units is treated independently, with probability `p`."""
    size, p = mechanisms.check_size(size), options.fraction(p, "p")
    return _from_margins(f"simple, p={p:g}", mechanisms.binomial(size, p), independent=True)


def two_stage(size: int) -> Design:
    """The paper's two-stage design with fixed margins, from its Appendix B.

    Each kind of group expects as many units in its smaller cell as there are pure controls.
    """
    return _from_margins("two-stage", mechanisms.two_stage(mechanisms.check_size(size)))


def fixed_margins(q: Sequence[float] | FloatArray) -> Design:
    """A group has t treated units with probability `q[t]`, for t from 0 to its size."""
    probabilities = mechanisms.distribution(q, "q")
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
    size = mechanisms.check_size(size)
    wanted = estimands(size, saturated_names(size) if effects is None else effects, pooled)
    worst = options.choice(criterion, "criterion", ("sum", "worst")) == "worst"
    icc = options.fraction(icc, "icc", closed=True)
    cap = 1.0 if max_share is None else options.fraction(max_share, "max_share", closed=True)
    best = optimization.best_margins(size, wanted, worst, icc, cap)
    return _from_margins(f"optimal ({criterion})", best)


def _from_margins(name: str, q: FloatArray, independent: bool = False) -> Design:
    return Design(name, len(q) - 1, mechanisms.from_margins(q), independent)
