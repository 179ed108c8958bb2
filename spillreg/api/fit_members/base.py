"""What a fit holds."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.core.errors import SpillregWarning
from spillreg.estimation.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """The state from which every member of `Fit` is computed."""

    _estimate: Estimate
    #: What the checks found worth a remark in the summary.
    _remarks: tuple[str | SpillregWarning, ...] = ()
    #: The warnings that the call gave, in order.
    _warnings: tuple[SpillregWarning, ...] = ()
