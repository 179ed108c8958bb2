"""The result of `fit`: a thin, immutable front for the estimate and what can be asked of it."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.api.fit_members.estimates import Estimates
from spillreg.api.fit_members.figures import Figures
from spillreg.api.fit_members.instruments import Instruments
from spillreg.api.fit_members.policies import Policies
from spillreg.api.fit_members.resampling import Resampling
from spillreg.api.fit_members.tables import Tables
from spillreg.api.fit_members.wald_tests import WaldTests


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimates, WaldTests, Resampling, Policies, Instruments, Figures, Tables):
    """A fitted model, from `spillreg.fit`. Every attribute and method returns a fresh copy.

    A fit can be pickled, with the data that it was fitted on, to pass it between processes. A
    pickle is not a stored format: another release of spillreg may not open it.
    """
