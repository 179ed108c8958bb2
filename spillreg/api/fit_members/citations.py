"""A fit as a paragraph for a paper."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from spillreg.api.fit_members.base import Fitted
from spillreg.api.results.methods import Methods, written
from spillreg.api.results.quantiles import Quantiles
from spillreg.api.results.reach import Reach
from spillreg.core.errors import OptionError
from spillreg.report import paragraph
from spillreg.report.tables import frames
from spillreg.report.tables.noted_frame import NotedFrame, OneRow
from spillreg.report.tables.row_names import within
from spillreg.report.words import effect_words
from spillreg.report.words.statements import Statement

Derived: TypeAlias = pd.DataFrame | pd.Series | Reach | Quantiles


class Citations(Fitted):
    """What was done, in words, and its sources."""

    def methods(
        self,
        results: Derived | Sequence[Derived] = (),
        *,
        labels: Mapping[str, str] | bool | None = None,
    ) -> Methods:
        """Describe this fit in a paragraph for a paper, and give the works that it cites.

        The paragraph states the estimand and its assumptions, the exposure, the assignment, the
        sample and who was excluded, the weights, the controls, the standard errors and their
        degrees of freedom. It does not cover later inference, such as a bootstrap.

        Parameters
        ----------
        results : DataFrame, Series, Reach or Quantiles, or a list of them, optional
            Results of this fit's `effects`, `policy`, `complier_effects`, `reach`, `bounds`,
            `quantiles` or `ratio`, to describe as well.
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
        given = effect_words.label_map(self._estimate, labels)
        listed = results if isinstance(results, list | tuple) else [results]
        digest = self._estimate.digest
        derived = [each for result in listed for each in _statements(result, digest, given)]
        return written(paragraph.describe(self._estimate, given, derived))


def _statements(result: object, digest: str, labels: Mapping[str, str]) -> list[Statement]:
    frame = result.tidy() if isinstance(result, Reach | Quantiles) else result
    if isinstance(result, OneRow):
        frame = result.as_frame()
    model = frames.read(frame) if isinstance(frame, NotedFrame) else None
    if model is None or not model.paragraph:
        raise OptionError(
            "methods() takes the results of the fit's own methods, such as policy() or bounds(). "
            'Give labels by name, as in methods(labels={"Y": "attendance"}).'
        )
    if model.origin != digest:
        raise OptionError(
            "This result comes from another fit, so the paragraph would be untrue of it. Call "
            "methods() on the fit that gave it, or compute it again from this one."
        )
    return [Statement(within(model, text, labels), tuple(keys)) for text, *keys in model.paragraph]
