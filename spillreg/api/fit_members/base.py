"""What a fit holds."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.estimation.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The state from which every member of `Fit` is computed."""

    _estimate: Estimate
    #: What the checks found worth a remark in the summary.
    _remarks: tuple[str, ...] = ()
