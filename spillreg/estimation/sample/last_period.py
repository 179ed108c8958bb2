"""The one period of a panel that stands for the design, since a unit is randomized only once."""

from __future__ import annotations

import numpy as np

from spillreg.assignment.periods import baseline_periods
from spillreg.core.codes import IntArray, take
from spillreg.core.errors import DataError
from spillreg.estimation.sample.sample import Sample


def last_period(sample: Sample, required_by: str | None = None) -> IntArray:
    """The positions of the regression's rows in its last period after the baseline.

    Without a time, they are all the rows. Times such as "midline" and "endline" have no order.
    A method whose result depends on the period gives its name as `required_by`, and then refuses
    them. For a check, which must not stop a fit, the period with the most treated units stands in:
    under a staggered start that is the last one, whatever it is called.
    """
    roster = sample.roster
    if (time := roster.time) is None:
        return np.arange(sample.nobs)
    codes, treatment = take(time.codes, sample.rows), sample.terms[0].treatment
    periods = np.flatnonzero(np.bincount(codes))
    if len(started := periods[~baseline_periods(treatment, time)[periods]]):
        periods = started
    if len(periods) > 1:
        try:
            roster.require_ordered_times(f"{required_by} uses the last period, so it")
        except DataError:
            if required_by:
                raise
            treated = np.bincount(time.codes + 1, treatment.treated)[1:][periods]
            periods = periods[treated == treated.max()]
    return np.flatnonzero(codes == periods.max())
