"""`describe`: a first look at an experiment, and the call that suits it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spillreg.api.call_text import call_text
from spillreg.api.caller import caller_names
from spillreg.api.fit import Fit
from spillreg.checks.advice.adviser import checked
from spillreg.checks.first_look import questions
from spillreg.checks.first_look.counts import Counts
from spillreg.checks.first_look.proposal import Proposal
from spillreg.core.errors import ColumnError, DataError, OptionError, SpillregError
from spillreg.core.keywords import HOMES
from spillreg.core.options import require_known
from spillreg.core.spelling import option
from spillreg.data.frames import to_source
from spillreg.data.source import Source
from spillreg.estimation.call import FitCall
from spillreg.estimation.options import Options
from spillreg.formula.code.expression import Expression
from spillreg.report import description
from spillreg.report.figures import description as figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Without an outcome, the checks run on noise under this name, which the user replaces.
PLACEHOLDER = "OUTCOME"


class Description:
    """What an experiment's data show before any estimate, and the call that suits them.

    It comes from `describe`. Print it, or show it in a notebook. It never shows the outcome by
    treatment.

    Examples
    --------
    >>> import spillreg
    >>> data = spillreg.datasets.households(seed=0)
    >>> spillreg.describe(data, "D", outcome="Y").call
    'spillreg.fit("Y ~ peers(D)", data)'
    """

    def __init__(
        self, proposal: Proposal, counts: Counts, text: str | None, has_outcome: bool
    ) -> None:
        self._call = proposal.attempt.call
        self._counts, self._text, self._has_outcome = counts, text, has_outcome
        self._findings = (*questions.about_level(counts), *proposal.findings)
        self._stratum = next(iter(proposal.apparent.design.strata), None)

    @property
    def flow(self) -> pd.DataFrame:
        """The rows in the data, those lost for each reason, and those in use.

        It has a column for each own treatment, or each offer, and one for all rows.
        """
        return self._counts.flow.copy()

    @property
    def peers(self) -> pd.DataFrame:
        """For each number of peers, the `units` that have it and their `ties_lost`."""
        return self._counts.peers

    @property
    def cells(self) -> pd.DataFrame:
        """The `units` and the `clusters` in each cell of the proposed call.

        `lim` has no cells, so there they are by own treatment and whether any peer is treated. A
        baseline period is left out.
        """
        return self._counts.cells.copy()

    @property
    def findings(self) -> tuple[str, ...]:
        """What the checks see, with the evidence. What the data cannot tell is a question."""
        return self._findings

    @property
    def call(self) -> str | None:
        """A call of `spillreg.fit` that has run on these data, as Python. None if none would."""
        return self._text

    def fit(self) -> Fit:
        """Run the proposed call, with all the checks of a fit.

        Returns
        -------
        Fit
            What `call` gives. Read the `findings` first: the call assumes their answers.

        Raises
        ------
        SpillregError
            If `describe` had no outcome, or found no call that runs.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.describe(data, "D", outcome="Y").fit().formula
        'Y ~ peers(D)'
        """
        if not self._has_outcome:
            raise OptionError(
                f"A fit needs an outcome. Pass {option('outcome')} to describe(), or write it in "
                f"place of {PLACEHOLDER} in the proposed call."
            )
        fits = checked(self._call)
        (estimate,) = fits.estimates.values()
        return Fit(estimate, fits.checks.remarks(estimate), fits.warnings)

    def plot(self) -> list[Axes]:
        """The clusters in each cell and, if there seem to be strata, the share treated in each.

        Returns
        -------
        list of matplotlib.axes.Axes
            One or two panels of a new figure, whose `figure` has `savefig`.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(seed=0)
        >>> spillreg.describe(data, "D").plot()[0].get_xlabel()
        'Groups in each cell'
        """
        if not len(self._counts.cells):
            raise DataError("No row is left to count in a cell. See the findings.")
        return figure.plot(self._counts, self._stratum)

    def __repr__(self) -> str:
        return str(description.describe(self._counts, self._findings, self._text))

    def _repr_html_(self) -> str:
        return description.describe(self._counts, self._findings, self._text).html


def describe(
    data: Any,
    treatment: str,
    *,
    outcome: str | None = None,
    instrument: str | None = None,
    control: Any = None,
    context: Mapping[str, Any] | None = None,
    **options: Any,
) -> Description:
    """Look at an experiment before estimating anything, and get a call of `fit` that suits it.

    It counts the rows that are lost, the peers and the cells, and runs the checks of a fit that do
    not compare outcomes. It then follows their advice: it declares the design that the data
    suggest, pools thin cells, and asks for CR2 where clusters are few. The data cannot prove how
    treatment was assigned, so answer the questions in its findings before you rely on the call.

    Parameters
    ----------
    data : DataFrame, dict or path
        The whole roster, in any form that `fit` takes.
    treatment : str
        The column of the treatment or, with an `instrument`, of take-up.
    outcome : str, optional
        The column of the outcome. Only where it is missing, or never varies, is shown.
    instrument : str, optional
        The column of the offer, if that is what was randomized.
    control : str or number, optional
        The value of the control arm, if the treatment has several arms.
    context : mapping, optional
        Names that `subset` may use beside the data's columns. By default, they are the caller's
        variables.
    **options
        The options of `fit`, such as `group`, `network`, `unit`, `time`, `subset` and
        `assignment`. A declaration that is given is checked, and never replaced.

    Returns
    -------
    Description
        It prints a page, and has `flow`, `peers`, `cells`, `findings`, `call`, `fit` and `plot`.
        If a fit would be refused, that is a finding.

    Raises
    ------
    SpillregError
        If a column does not exist, an option is invalid, or the treatment cannot be read.

    See Also
    --------
    fit : The estimates.
    balance : Baseline variables by treatment and exposure.

    Examples
    --------
    >>> import spillreg
    >>> survey = spillreg.datasets.stratified(seed=0)
    >>> look = spillreg.describe(survey, "D", outcome="Y")
    >>> int(look.flow.loc["a missing outcome", "all"])
    134
    >>> 'randomized(strata="district")' in look.call
    True
    """
    own = ("outcome", "instrument", "control")
    require_known(options, [*own, *HOMES["fit"].keywords.split()], "describe()")
    variables, source = caller_names(context), to_source(data)
    taken = _column(source, treatment, "treatment")
    arms = "" if control is None else f", control={_arm(control)}"
    first_term, full_term = f"lim({taken}{arms})", f"peers({taken}{arms})"
    if instrument is not None:
        offer = _column(source, instrument, "instrument")
        has_arms = control in source.column(instrument).categories().levels.tolist()
        first_term = f"lim({offer}{arms if has_arms else ''})"
        full_term = f"peers({taken}{arms}, instrument={offer})"

    names: Mapping[str, Any] = variables
    if outcome is None:
        left = PLACEHOLDER + "_" if PLACEHOLDER in source else PLACEHOLDER
        names = {**variables, left: np.random.default_rng(0).normal(size=len(source))}
    else:
        left = _column(source, outcome, "outcome")
    call = FitCall(f"{left} ~ {first_term}", source, names, Options.of(options))
    call.parse()  # An invalid option is the caller's to mend, and no finding about the data.

    proposal = Proposal(call, first_term, full_term)
    text = None if proposal.attempt.refusal else call_text(proposal.attempt.call, data, variables)
    return Description(proposal, _counts(proposal), text, outcome is not None)


def _column(source: Source, name: Any, role: str) -> str:
    """A column's name as a formula writes it."""
    if not isinstance(name, str):
        raise OptionError(f"The {role} must be the name of a column, not {type(name).__name__}.")
    if name not in source:
        is_formula = "~" in name
        hint = ' describe() takes columns, as in describe(data, "D", outcome="Y").'
        raise source.lacks(name, hint if is_formula else "")
    return Expression.of_name(name).text


def _arm(control: Any) -> str:
    value = control.item() if isinstance(control, np.generic) else control
    return repr(value)


def _counts(proposal: Proposal) -> Counts:
    """Those of the proposed call. If that is refused, as much of them as can be had."""
    attempt = proposal.attempt
    if attempt.model and attempt.estimate:
        return Counts.of_sample(attempt.model, attempt.estimate.sample)
    assert attempt.refusal is not None
    if isinstance(attempt.refusal, ColumnError):
        raise attempt.refusal
    # Groups can be counted even if their units' ids repeat.
    has_ids = attempt.call.options.unit is not None and attempt.call.options.network is None
    try:
        counts = Counts.of(attempt.call.changed(unit=None) if has_ids else attempt.call)
    except SpillregError:
        raise attempt.refusal from None
    assert counts is not None
    return counts
