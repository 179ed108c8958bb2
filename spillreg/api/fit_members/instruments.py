"""What only a fit with `instrument=` has."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.compliance import Compliance, FirstStage
from spillreg.api.results.hypotheses import WaldTest
from spillreg.core.errors import OptionError
from spillreg.inference.effects.take_up import compliance, wald_ratios
from spillreg.inference.readings import is_one_sided
from spillreg.inference.reduced_form import instrumented, intention_to_treat
from spillreg.report.summary import notes_of
from spillreg.report.tables import frames
from spillreg.report.words.statements import Subject, Topic


class Instruments(Fitted):
    """The intention to treat, the first stage and the effects on compliers."""

    def intention_to_treat(self) -> Self:
        """The intention-to-treat (ITT) effects, or reduced form, of a fit with `instrument`.

        They are the effects of the unit's own offer and of its peers' offers, and are causal
        whatever the pattern of non-compliance.

        Returns
        -------
        Fit
            The least-squares fit of the outcome on the same terms of the offer, with the same rows
            and options. It has the methods that an instrumented fit refuses, such as `bootstrap`
            and `policy`.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
        >>> data["took"] = data["offer"] * (data["age"] > 12)
        >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
        >>> result.intention_to_treat().formula
        'Y ~ peers(offer)'
        """
        return replace(self, _estimate=intention_to_treat(self._estimate))

    def first_stage(self) -> FirstStage:
        """The take-up rates and the instruments' strength, for a fit with `instrument`.

        Returns
        -------
        FirstStage
            Its `take_up` has the rate in each cell of the offer, after any baseline period. Its
            `strength` has each endogenous column's first-stage F statistic.

        References
        ----------
        Sanderson and Windmeijer (2016), "A Weak Instrument F-Test in Linear IV Models with Multiple
        Endogenous Variables", Journal of Econometrics 190(2), 212-221.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
        >>> data["took"] = data["offer"] * (data["age"] > 12)
        >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
        >>> result.first_stage().take_up["mean"].round(2).tolist()
        [0.0, 0.0, 0.78, 0.73]
        """
        regression = instrumented(self._estimate, "first_stage")
        return FirstStage(compliance.take_up_by_cell(self._estimate), regression.strength.copy())

    def compliance(self) -> Compliance:
        """Describe the non-compliance in a fit with `instrument`.

        Returns
        -------
        Compliance
            It says whether non-compliance is `one_sided`, and has a `test` that take-up does not
            depend on the peers' offers. For groups of two, it has the shares of the compliance
            `types`. Both leave out any baseline period.

        References
        ----------
        Vazquez-Bare (2023), "Causal Spillover Effects Using Instrumental Variables", Journal of the
        American Statistical Association.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
        >>> data["took"] = data["offer"] * (data["age"] > 12)
        >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
        >>> result.compliance().one_sided
        True
        """
        sample = instrumented(self._estimate, "compliance").sample
        test = compliance.take_up_test(self._estimate)
        return Compliance(
            is_one_sided(sample),
            WaldTest(*test) if test else None,
            compliance.types(self._estimate),
        )

    def complier_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The local average treatment effects (LATE) of a fit with `instrument`.

        Each is a Wald ratio: an intention-to-treat effect on the outcome, over the same effect on
        take-up. With `peers`, they are the direct effect on compliers and the spillover effect of
        one complying peer on an untreated unit. With `pooled(S>0)`, the second exists only in
        pairs. Both need one-sided non-compliance, and get a warning without it. If units differ in
        their number of peers and no assignment is declared, the cells are compared within each
        size, and the two effects are averaged over the sizes before they are divided.

        With `saturation`, they are the direct effect at each saturation, and the spillover effect
        of each saturation against the lowest. The latter is causal only if the saturation affects a
        unit through its own take-up alone, and is NaN if take-up does not vary in its two cells.
        The printed table lists the assumptions of each row.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, with the columns of `tidy`, whose standard errors are by the
            delta method, and four more. `first_stage_f` is the F statistic of the ratio's
            denominator. `ar_set` is the Anderson-Rubin confidence set, which is valid however weak
            the instrument is. It is a tuple of intervals: either one, which may be the whole line,
            or two rays. `ar_lower` and `ar_upper` are its outer ends.

        Raises
        ------
        OptionError
            If the fit has no such ratio: with `lim`, with several arms or treatment terms, or with
            a covariate that is interacted with the treatment.

        References
        ----------
        Vazquez-Bare (2023), "Causal Spillover Effects Using Instrumental Variables", Journal of the
        American Statistical Association.

        Imai, Jiang and Malani (2021), "Causal Inference with Interference and Noncompliance in
        Two-Stage Randomized Experiments", Journal of the American Statistical Association 116(534),
        632-644.

        Anderson and Rubin (1949), "Estimation of the Parameters of a Single Equation in a Complete
        System of Stochastic Equations", Annals of Mathematical Statistics 20(1), 46-63.

        Examples
        --------
        >>> import spillreg
        >>> data = spillreg.datasets.households(size=2, seed=0).rename(columns={"D": "offer"})
        >>> data["took"] = data["offer"] * (data["age"] > 12)
        >>> result = spillreg.fit("Y ~ peers(took, instrument=offer)", data)
        >>> list(result.complier_effects().index)
        ['took', 'spill[took=0,S=1]']
        """
        effects, estimand = wald_ratios.complier_effects(self._estimate, level)
        if effects.empty:
            fitted = Subject.of_fit(self._estimate, {}, "names", has_rows=False)
            why = " ".join(notes_of(fitted, [Topic.NO_READING]))
            raise OptionError(f"This fit has no effect on compliers. {why}".strip())
        wald_ratios.warn_of_doubts(self._estimate, effects)
        return frames.of_compliers(effects, self._estimate, estimand)
