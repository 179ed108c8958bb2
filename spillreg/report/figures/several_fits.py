"""The figure of several fits: a panel for each outcome, with its fits overlaid."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillreg.core.errors import OptionError
from spillreg.exposure.rules.base import COUNT, SHARE
from spillreg.report.decomposition import kinds
from spillreg.report.figures import figure_notes, one_fit
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.chart import Chart, Panel, Series
from spillreg.report.figures.profile import profile
from spillreg.report.tables import row_names
from spillreg.report.tables.comparison import Style, chosen_rows
from spillreg.report.tables.models import TableColumn
from spillreg.report.words import outputs
from spillreg.report.words.link import with_scale
from spillreg.report.words.variables import inner_labels, variable


class Plotted(NamedTuple):
    """A result. One that is no fit of ours has only `rows`: the chart of its own numbers."""

    #: The outcome and its scale. Results share a panel only if they share both.
    outcome: str
    #: The outcome as it is shown.
    title: str
    captions: Captions | None
    rows: Chart
    #: Whether all of those are known to be effects.
    are_effects: bool = False


def as_in_table(models: Mapping[str, TableColumn], style: Style) -> dict[str, int] | None:
    """The places of the rows to draw, or None if the table's options leave the effects alone."""
    columns, covariates = list(models.values()), _covariates(models)
    chosen, usual = chosen_rows(columns, style), chosen_rows(columns, Style())
    if style.keep is None:
        chosen = {name: place for name, place in chosen.items() if name not in covariates}
    effects = sorted((name for name in usual if name not in covariates), key=usual.__getitem__)
    if sorted(chosen, key=chosen.__getitem__) == effects:
        return None
    if not chosen:
        raise OptionError("`keep` and `drop` leave the figure no effect to show.")
    return chosen


def _covariates(models: Mapping[str, TableColumn]) -> set[str]:
    """The rows that our own fits know to be no effects."""
    found = {"Intercept", "const"}
    for model in models.values():
        if model.estimate and (effects := kinds(model.estimate)):
            found |= set(model.estimate.names) - set(effects)
    return found


def _at_places(
    models: Mapping[str, TableColumn], places: Mapping[str, int]
) -> dict[str, TableColumn]:
    """The models that have any of some rows, with only those and the `rank` of each."""
    found = {}
    for title, model in models.items():
        table = model.result.assign(rank=model.result.index.map(places)).dropna(subset="rank")
        if len(table):
            found[title] = replace(model, result=table.sort_values("rank"))
    return found


def _with_sets(model: TableColumn, level: float) -> pd.DataFrame:
    """A weak row has its Anderson-Rubin set, or no interval if that is at another level."""
    if model.weak is None:
        return model.result
    ends = ["lower", "upper", "gap_lower", "gap_upper"]
    sets = model.weak[ends].reindex(model.result.index if model.level == level else [])
    weak = model.result.index.isin(model.weak.index)
    table = model.result.assign(gap_lower=np.nan, gap_upper=np.nan, is_weak=weak)
    table.loc[weak, ends] = sets.reindex(table.index[weak])
    return table


def read(
    models: Mapping[str, TableColumn],
    fits: Collection[str],
    labels: Mapping[str, str],
    in_words: bool,
    level: float,
    places: Mapping[str, int] | None = None,
) -> dict[str, Plotted]:
    """`fits` are the titles of our own fits. Another result's rows take their names from those.

    With `places`, from `as_in_table`, only those rows are drawn, and as coefficients.
    """
    names: dict[str, str] = {}
    found, covariates = {}, _covariates(models)
    if places is not None:
        models, fits, covariates = _at_places(models, places), (), set()
    for title, model in models.items():
        if model.estimate:
            captions = Captions(model.estimate, labels, in_words)
            rows = one_fit.coefficients(captions, level, model.result)
            found[title] = Plotted(
                with_scale(model.outcome, model.measure),
                captions.outcome,
                captions if title in fits else None,
                rows,
                one_fit.shows_effects(captions) and not _covariates(models) & set(places or ()),
            )
            names |= captions.coefficients()
    for title, model in ((k, model) for k, model in models.items() if not model.estimate):
        table = _with_sets(model, level)
        if not table.index.isin(covariates).all():
            table = table[~table.index.isin(covariates)]
        own = row_names.in_words(model, labels) if in_words else {}
        inner = inner_labels(labels, set())
        texts = [
            own.get(name)
            or names.get(name)
            or row_names.otherwise(name, model.has_terms and in_words, labels, inner)
            for name in table.index
        ]
        outcome = (
            variable(model.outcome, labels)
            if in_words
            else labels.get(model.outcome, model.outcome)
        )
        pairs = zip(texts, table.index, strict=True)
        texts = [one_fit.marked(text, name in model.marked) for text, name in pairs]
        outcome = with_scale(outcome, model.measure)
        weak = table.get("is_weak", np.zeros(len(table), dtype=bool))
        texts = [t + one_fit.WEAK_MARK if w else t for t, w in zip(texts, weak, strict=True)]
        panel = one_fit.in_rows(texts, table, outcome, are_effects=False)
        if model.measure == "ratio":
            panel = replace(panel, no_effect=1.0)
        notes = [row_names.within(model, note, labels) for note in model.figure]
        if weak.any():
            notes.append(one_fit.WEAK_NOTE)
        rows = Chart([panel], level, notes=list(filter(None, [*notes, model.caveat])))
        found[title] = Plotted(with_scale(model.outcome, model.measure), outcome, None, rows)
    return {title: found[title] for title in models}


def comparison(models: Mapping[str, Plotted], level: float, on_one_axes: bool) -> Chart:
    """Outcomes have a panel and a scale each, unless all must be drawn `on_one_axes`."""
    by_outcome: dict[str, dict[str, Plotted]] = {}
    for title, model in models.items():
        by_outcome.setdefault(model.outcome, {})[title] = model
    if len(by_outcome) == 1:
        return _means(models, level) or _coefficients(models, level)
    if on_one_axes or "" in by_outcome:
        chart = _coefficients(models, level)
        return replace(chart, panels=[replace(chart.panels[0], value="Estimate")])
    groups = list(by_outcome.values())
    charts = [_of_one_outcome(group, level) for group in groups]
    firsts = [chart.panels[0] for chart in charts]
    axes = {(c.against, p.kind, p.along) for c, p in zip(charts, firsts, strict=True)}
    if len(axes) > 1:
        charts = [_coefficients(group, level) for group in groups]
    panels = []
    for chart, group in zip(charts, groups, strict=True):
        panel, outcome = chart.panels[0], next(iter(group.values())).title
        series = panel.series
        if len(group) == 1 and len(series) == 1:
            series = [replace(series[0], name="")]
        panels.append(replace(panel, title=outcome, series=series, value=panel.brief))
    if panels[0].kind != "numbers":
        panels = one_fit.on_common_places(panels)
    notes = figure_notes.attributed(
        [(p.title, c.notes) for p, c in zip(panels, charts, strict=True)]
    )
    return Chart(_styled_by_name(panels), level, charts[0].against, notes, shares_scale=False)


def _of_one_outcome(models: Mapping[str, Plotted], level: float) -> Chart:
    first, *others = models.values()
    if not others and first.captions:
        return one_fit.effects(first.captions, level).merged()
    return _means(models, level) or _coefficients(models, level)


def _styled_by_name(panels: Sequence[Panel]) -> list[Panel]:
    """One legend serves all the panels, so a name has one style, and no two names the same."""
    styles = {s.name: (s.colour, s.shape, s.style == "line") for p in panels for s in p.series}
    if len(set(styles.values())) < len(styles):
        lines = [is_line for *_, is_line in styles.values()]
        for k, (name, (colour, _, is_line)) in enumerate(styles.items()):
            styles[name] = colour, lines[:k].count(is_line), is_line
    return [
        replace(
            p,
            series=[
                replace(s, colour=styles[s.name][0], shape=styles[s.name][1]) for s in p.series
            ],
        )
        for p in panels
    ]


def _coefficients(models: Mapping[str, Plotted], level: float) -> Chart:
    """The models' rows, matched by what they are called."""
    charts = {title: model.rows for title, model in models.items()}
    panels = one_fit.on_common_places([chart.panels[0] for chart in charts.values()])
    series = [
        Series(title * (len(models) > 1), panel.series[0].points, "points", k, k)
        for k, (title, panel) in enumerate(zip(models, panels, strict=True))
    ]
    notes = figure_notes.attributed([(title, chart.notes) for title, chart in charts.items()])
    # "Estimate" is true wherever "Effect" is, so one doubtful model names the axis.
    doubtful = (
        panel for panel, model in zip(panels, models.values(), strict=True) if not model.are_effects
    )
    return Chart([replace(next(doubtful, panels[0]), series=series)], level, notes=notes)


def _means(models: Mapping[str, Plotted], level: float) -> Chart | None:
    """Linear fits as lines over saturated fits' points. None if they share no axis."""
    namings = {title: model.captions for title, model in models.items() if model.captions}
    if any(captions.estimate.maximum for captions in namings.values()):
        return None  # A family's linear predictions are no means.
    found = {title: profile(captions, level, means=True) for title, captions in namings.items()}
    profiles = {title: each for title, each in found.items() if each}
    scales = {
        (p.axis, *(() if p.axis in (COUNT, SHARE) else p.ticks.items())) for p in profiles.values()
    }
    if len(profiles) < len(models) or len(scales) > 1:
        return None
    series: list[Series] = []
    for title, each in sorted(profiles.items(), key=lambda item: item[1].is_line):
        for own, points in each.by_own().items():
            name = namings[title].own(own)
            style = "line" if each.is_line else "points"
            shape = sum(other.style == style for other in series)
            if each.is_line:
                points = points.assign(lower=points["estimate"], upper=points["estimate"])
            series.append(Series(f"{title}: {name}", points, style, own, shape))  # type: ignore[arg-type]
    ticks = {place: text for each in profiles.values() for place, text in each.ticks.items()}
    first, captions = next(iter(profiles.values())), next(iter(namings.values()))
    value = f"Adjusted mean of {captions.outcome}"
    panel = Panel(
        series,
        dict(sorted(ticks.items())),
        first.kind,
        value,
        first.axis,
        has_zero=False,
        brief="Adjusted mean",
    )
    notes = ["Means are the models' predictions, averaged over the sample's covariates."]
    if any(profile.is_line for profile in profiles.values()):
        notes.append("A line is a linear fit, without its interval.")
    notes += figure_notes.attributed(
        [
            (k, outputs.notes(each.subject, outputs.FIGURE_OF_CONTRASTS))
            for k, each in namings.items()
        ]
    )
    return Chart([panel], level, notes=notes)
