"""The result of `fit`: a thin, immutable front for the estimate and what can be asked of it."""

from __future__ import annotations

from dataclasses import dataclass

from spillreg.api.fit_members.distributions import Distributions
from spillreg.api.fit_members.estimates import Estimates
from spillreg.api.fit_members.figures import Figures
from spillreg.api.fit_members.instruments import Instruments
from spillreg.api.fit_members.policies import Policies
from spillreg.api.fit_members.reports import Reports
from spillreg.api.fit_members.resampling import Resampling
from spillreg.api.fit_members.wald_tests import WaldTests


@dataclass(frozen=True, eq=False, repr=False)
class Fit(
    Estimates,
    WaldTests,
    Resampling,
    Policies,
    Distributions,
    Instruments,
    Figures,
    Reports,
):
    """A fitted model of direct and spillover effects, from `spillreg.fit`.

    Printing it gives a summary. The estimates are in `params`, `std_errors`, `pvalues` and
    `conf_int`, named as in linearmodels, and together in `tidy`. Wald tests are in `test` and the
    methods whose names begin with it. `bootstrap`, `randomization_test` and `placebo` resample, and
    `policy` gives the effects of a roll-out. `bounds` allows for attrition, and `quantiles` looks
    beyond means. `methods` describes the fit for a paper, and `report` puts it on one page.

    A fit is immutable: its attributes and methods return fresh copies. It can be pickled, with the
    data that it was fitted on, to pass it between processes. A pickle is not a format for storage,
    since another release of spillreg may not open it.

    Notes
    -----
    The coefficients are named as below. `D` stands for the treatment's own name, and `S` is a
    unit's number of treated peers.

    - `D` is the direct effect of own treatment. Beside `peers`, it is that on a unit with no
      treated peers.
    - `spill[D=0,S=2]` is the spillover effect of two treated peers, against none, on an untreated
      unit.
    - `peer_share`, `peer_count` and `peer_dose` are the slopes of `lim`.
    - `cell[D=1,arm=0.5]`, under `saturation`, is the mean outcome of the treated at a saturation of
      0.5, less that of the untreated at the lowest saturation.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> result = spillreg.fit("Y ~ peers(D)", data)
    >>> result.nobs, result.ngroups, result.vcov
    (1500, 500, 'CR1')
    """
