"""A fit as one page, which is put together from its other outputs."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, overload

from spillreg.api import table_options
from spillreg.api.call_text import call_text
from spillreg.api.fit_members.citations import Citations
from spillreg.api.fit_members.tables import Tables
from spillreg.api.results.exports import MEDIUM, PathLike, deliver
from spillreg.checks.advice.adviser import worded
from spillreg.checks.first_look.counts import Counts
from spillreg.checks.linear_in_means import LinearInMeans, linear_in_means
from spillreg.core.errors import OptionError, held_back, muted, once_per_cause
from spillreg.core.saving import is_web_page
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.model import Model
from spillreg.inference.estimand import Role
from spillreg.inference.readings import estimand_of
from spillreg.inference.reduced_form import call_behind
from spillreg.report import description
from spillreg.report.figures import canvas, one_fit, several_fits
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.chart import Chart
from spillreg.report.one_page import counts, layout
from spillreg.report.one_page.pictures import Picture, pictures
from spillreg.report.tables.comparison import Style
from spillreg.report.words import outputs
from spillreg.report.words.effect_words import Labels
from spillreg.report.words.statements import Topic

_MAIN, _LINEAR = "Main fit", "Linear in means"
_LEVEL = 0.95


class Reports(Tables, Citations):
    """The whole analysis, for a coauthor."""

    @overload
    def report(self, path: None = None, *, labels: Labels = None, **style: Any) -> str: ...

    @overload
    def report(self, path: PathLike, *, labels: Labels = None, **style: Any) -> None: ...

    def report(
        self,
        path: PathLike | None = None,
        *,
        labels: Labels = None,
        overwrite: bool = False,
        **style: Any,
    ) -> str | None:
        """The analysis as one HTML page, which needs no other file and no network.

        It has the call, the rows and cells as `describe` counts them, the warnings, the table, the
        figure and the methods paragraph with its references. The same call with `lim` as its
        treatment term stands beside the fit, or else the page says why it does not. Without
        matplotlib, the page has no figures. It holds no row of the data, though a warning may quote
        an id.

        Parameters
        ----------
        path : str or path, optional
            The file to write, whose name ends in .html.
        labels : dict or bool, optional
            Text to show in place of the name of the outcome, a coefficient, a column or an arm. It
            is never markup. True takes the variable labels of a Stata or SPSS file.
        overwrite : bool, default False
            Replace the file if it exists.
        **style
            The table's other options, such as `digits`, `notes` and `adjusted`. See `compare`.

        Returns
        -------
        str or None
            The page, if there is no `path`.

        Examples
        --------
        >>> import spillreg
        >>> result = spillreg.fit("Y ~ peers(D)", spillreg.datasets.households(seed=0))
        >>> "Linear in means" in result.report(labels={"Y": "attendance"})
        True
        """
        if isinstance(path, str | os.PathLike) and not is_web_page(path):
            raise OptionError(f"A report is a web page, so {path} must end in .html.")
        page = self._report(_call(self._estimate), labels, style)
        return deliver(page, page.encode(), path, overwrite)

    def _report(self, call: str, labels: Labels, style: Mapping[str, Any]) -> str:
        """`call` is what made the fit, as Python or as a command."""
        estimate, linear = self._estimate, linear_in_means(self._estimate)
        fits = self._beside(linear)
        captions = Captions.of(estimate, labels, True, *(fit._estimate for fit in fits.values()))
        asides = _of_linear_in_means(linear, self)

        changes = {"words": True, **style, "labels": labels or {}, MEDIUM: "document"}
        # What the table and the figures warn of belongs on the page, with the fit's own warnings.
        with held_back() as later, once_per_cause():
            table = table_options.table(fits, Style(), changes) if fits else self._table(changes)
            drawn: list[Picture] = []
            if canvas.has_matplotlib():
                drawn += pictures(_charts(fits, captions), table.notes)
            else:
                asides.append("There are no figures, because matplotlib is not installed.")
            methods = self.methods(labels=labels)

        warnings = list(dict.fromkeys(map(str, [*self._warnings, *later])))
        remarks = [*_cautions(captions), *worded(self._remarks, estimate)]
        counted = _counts(captions)
        page = layout.ReportPage(
            title=_title(captions),
            call=call,
            peers=counts.peer_facts(counted, captions.labels) if counted else [],
            counts=description.flow_and_cells(counted, "html") if counted else [],
            warnings=warnings,
            remarks=[each for each in remarks if each not in warnings],
            table=table,
            pictures=drawn,
            asides=asides,
            methods=methods.text,
            references=methods.references,
        )
        return layout.render(page)

    def _beside(self, linear: LinearInMeans) -> dict[str, Self]:
        """The two fits by their titles, or nothing if there is only this one."""
        if linear.estimate is None:
            return {}
        other = replace(self, _estimate=linear.estimate, _remarks=(), _warnings=linear.warnings)
        return {_MAIN: self, _LINEAR: other}


def _call(estimate: Estimate) -> str:
    """The call that was run, and so gave the warnings, with the steps from there to this fit."""
    call = estimate.sample.call
    if len(call.parse(several=True).outcomes) > 1:
        outcome = json.dumps(estimate.outcome.name, ensure_ascii=False)
        text = f"{call_text(call, call.source, {}, 'fit_each')}[{outcome}]"
    else:
        text = call_text(call, call.source, {})
    is_on_offer = estimand_of(estimate.sample).role is Role.OFFER
    return f"{text}.intention_to_treat()" if is_on_offer else text


def _title(captions: Captions) -> str:
    return f"Analysis of {captions.column(captions.estimate.outcome.name)}"


def _cautions(captions: Captions) -> list[str]:
    """Those of the summary that ask the author to do something, with their cells in words."""
    found = outputs.statements(captions.subject, [Topic.CAUTIONS])
    return [f"{each.text} {each.advice}" for each in found if each.advice]


def _counts(captions: Captions) -> Counts | None:
    """A fit without a treatment has no cells, and its paragraph says which rows were lost."""
    estimate = captions.estimate
    if not estimate.sample.terms:
        return None
    with muted():
        found = Counts.of_sample(Model.of(call_behind(estimate)), estimate.sample)
    return counts.in_words(found, estimate, captions.labels)


def _of_linear_in_means(linear: LinearInMeans, fit: Reports) -> list[str]:
    """What its column is and any warning that is its alone, or else why there is no such column."""
    if linear.estimate is None:
        return [f"Linear in means is not shown. {linear.reason}"] if linear.reason else []
    known = {warning.cause or warning.problem for warning in fit._warnings}
    own = [each for each in linear.warnings if (each.cause or each.problem) not in known]
    return [
        f"Linear in means has the same options, and the formula `{linear.estimate.formula}`.",
        *(f"It gives a warning of its own. {warning.problem}" for warning in own),
    ]


def _charts(fits: Mapping[str, Reports], captions: Captions) -> list[Chart]:
    """The fit's own figure, and linear in means as a line over its cells, if they share an axis."""
    own = one_fit.effects(captions, _LEVEL)
    if not fits:
        return [own]
    own = replace(own, notes=["The figure shows the main fit.", *own.notes])
    models = {title: table_options.model(fit) for title, fit in fits.items()}
    plotted = several_fits.read(models, fits, captions.labels, True, _LEVEL)
    both = several_fits.comparison(plotted, _LEVEL, on_one_axes=False)
    has_line = any(series.style == "line" for series in both.panels[0].series)
    return [own, both] if has_line else [own]
