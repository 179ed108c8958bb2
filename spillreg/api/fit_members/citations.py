"""A fit as a paragraph for a paper."""

from __future__ import annotations

from collections.abc import Mapping

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.methods import Methods, written
from spillreg.core.errors import OptionError
from spillreg.report import paragraph
from spillreg.report.words import effect_words


class Citations(Fitted):
    """What was done, in words, and its sources."""

    def methods(self, *, labels: Mapping[str, str] | bool | None = None) -> Methods:
        """Describe this fit in a paragraph for a paper, and give the works that it cites.

        The paragraph states the estimand, the exposure, the assignment, the sample and who was
        excluded, the weights, the controls, the standard errors and their degrees of freedom. It
        says so where a default has no published source. It covers the fit itself, and not later
        steps such as a bootstrap.

        Parameters
        ----------
        labels : mapping or bool, optional
            The words to use for columns and arms, by name. They are never read as markup. True
            takes the variable labels of a Stata or SPSS file.

        Returns
        -------
        Methods
            The paragraph as `text` and as `latex`, with its `bibtex` and its `references`.

        Examples
        --------
        >>> import spillreg
        >>> fit = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(), group="household")
        >>> methods = fit.methods(labels={"Y": "attendance", "D": "the transfer"})
        >>> methods.text[:74]
        'We estimate the direct and spillover effects of the transfer on attendance'
        >>> methods.bibtex.splitlines()[0]
        '@article{vazquezbare2023,'
        """
        if not isinstance(labels, Mapping | bool | None):
            raise OptionError(
                '`labels` is a mapping from names to words, as in labels={"Y": "attendance"}, or '
                "True for the labels in the data file."
            )
        return written(
            paragraph.describe(self._estimate, effect_words.label_map(self._estimate, labels))
        )
