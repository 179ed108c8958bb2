"""The figure of one fit: its effects along the exposure, by distance, on compliers, or in rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core import limits
from spillreg.core.codes import BoolArray
from spillreg.core.errors import OptionError, warn
from spillreg.data.source import Names
from spillreg.estimation.estimate import tidy
from spillreg.estimation.instruments import WEAK
from spillreg.inference.effects.averages import AveragedUnits, possible_baseline
from spillreg.inference.effects.policies.policy import read_subgroups
from spillreg.inference.estimand import (
    Quantity,
)
from spillreg.report import reported
from spillreg.report.figures import figure_notes
from spillreg.report.figures.captions import Captions, rounded
from spillreg.report.figures.chart import Chart, Panel, Series
from spillreg.report.figures.distance import by_distance
from spillreg.report.figures.profile import Profile, profile
from spillreg.report.words import derived, effect_words, outputs, readings
from spillreg.report.words.statements import MARK

MOST_PANELS = 12
#: Stands beside an effect whose first stage is weak.
WEAK_MARK = "‡"
WEAK_NOTE = (
    f"Where the first-stage F is under {WEAK:g} ({WEAK_MARK}), the interval is the Anderson-Rubin "
    "set; an arrowhead marks one that runs off the scale."
)
_AFTER_BASELINE = (
    "Effects are those after the baseline periods, in which the interactions are zero."
)


def effects(captions: Captions, level: float) -> Chart:
    """The first of these that the fit has. Any fit has coefficients."""
    baseline = possible_baseline(captions.estimate) if captions.estimate.sample.terms else None
    if chart := _along_exposure(captions, level, None if baseline is None else ~baseline):
        if baseline is not None:
            return replace(chart, notes=[*chart.notes, _AFTER_BASELINE])
        # This warns if the effects are averaged over what may be a baseline period.
        AveragedUnits.of(captions.estimate)
        return chart
    return _on_compliers(captions, level) or coefficients(captions, level)


def effects_by(captions: Captions, level: float, by: Names) -> Chart:
    """A panel for each value of a covariate, on one scale."""
    estimate = captions.estimate
    subgroups = read_subgroups(estimate.sample, by)
    if subgroups is None:
        raise OptionError('`by` names no column. Give it one, as in by="male".')
    remedy = "Make a column that groups them into a few, or use policy(by=...)."
    limits.require(subgroups.count, MOST_PANELS, f"`{subgroups.name}` has {{}} values", remedy)
    counted, panels = AveragedUnits.of(estimate, warn_of_time=False).weights > 0, []
    by_panel: list[tuple[str, Sequence[str]]] = []
    for code, value in enumerate(subgroups.levels):
        if (among := counted & (subgroups.codes == code)).any():
            if (chart := _along_exposure(captions, level, among)) is None:
                raise OptionError(
                    "This fit's effects do not lie along one axis, so there are no panels to "
                    "compare. Use policy(by=...), or plot() for the coefficients."
                )
            title = effect_words.vocabulary(estimate, captions.labels).value(subgroups.name, value)
            panels.append(replace(chart.merged().panels[0], title=title))
            by_panel.append((title, chart.notes))
    assert chart is not None
    notes = figure_notes.attributed(by_panel)
    if _are_the_same(panels):
        warn(
            f"The panels are the same, because the fit does not let the effects vary with "
            f"`{subgroups.name}`. That is no evidence that they do not. Interact the treatment "
            "term with it, as in peers(D) * male."
        )
        name = captions.column(subgroups.name)
        notes.append(f"The model does not let the effects vary with {name}.")
    return replace(chart, panels=panels, notes=notes)


def _are_the_same(panels: Sequence[Panel]) -> bool:
    first, *others = (np.concatenate([s.points["estimate"] for s in p.series]) for p in panels)
    return bool(others) and all(
        len(each) == len(first) and np.allclose(each, first, rtol=1e-9, atol=0, equal_nan=True)
        for each in others
    )


def coefficients(captions: Captions, level: float, given: pd.DataFrame | None = None) -> Chart:
    """Each treatment coefficient with its interval: the fit's own, or the `given` ones.

    Given rows that have a `rank` were chosen already, and may include covariates.
    """
    subject, names = captions.subject, captions.coefficients()
    table = tidy(captions.estimate.coefficients, level) if given is None else given
    effects = [row.name for row in subject.estimand.coefficients]
    others = [name for name in table.index if name != "Intercept"]
    if "rank" not in table:
        table = table.loc[effects or others or table.index]
    texts = [marked(names[name], name in subject.estimand.not_causal) for name in table.index]
    are_effects = shows_effects(captions) and table.index.isin(effects).all()
    panel = in_rows(texts, table, captions.outcome, bool(are_effects))
    return Chart([panel], level, notes=outputs.notes(subject, outputs.FIGURE))


def shows_effects(captions: Captions) -> bool:
    """Whether all of a fit's treatment coefficients are effects of the treatment."""
    estimand = captions.subject.estimand
    is_doubtful = estimand.not_causal or readings.held_fixed(captions.estimate)
    return bool(estimand.coefficients) and not is_doubtful


def marked(text: str, lacks_reading: bool) -> str:
    return text + MARK if lacks_reading else text


def in_rows(texts: Sequence[str], table: pd.DataFrame, outcome: str, are_effects: bool) -> Panel:
    """The rows of a `tidy` table, under these names."""
    series = Series("", table.assign(place=np.arange(len(table))))
    brief, link = ("Effect", "on") if are_effects else ("Estimate", "for")
    value = f"{brief} {link} {outcome}" if outcome else brief
    return Panel([series], dict(enumerate(texts)), "rows", value, brief=brief)


def on_common_places(panels: Sequence[Panel]) -> list[Panel]:
    """Panels of categories or rows, each with the places of all. They are matched by name."""

    def keys(panel: Panel) -> dict[float, tuple[str, int]]:
        seen: Counter[str] = Counter()
        found = {}
        for place, text in panel.ticks.items():
            seen[text] += 1
            found[place] = text, seen[text]
        return found

    ranks: dict[tuple[str, int], float] = {}
    for panel in panels:
        points = panel.series[0].points if panel.series else pd.DataFrame()
        given = dict(zip(points["place"], points["rank"], strict=True)) if "rank" in points else {}
        for place, key in keys(panel).items():
            ranks.setdefault(key, given.get(place, 0))
    position = {key: place for place, key in enumerate(sorted(ranks, key=ranks.__getitem__))}
    ticks: Mapping[float, str] = {place: text for (text, _), place in position.items()}
    made = []
    for panel in panels:
        moved = {place: position[key] for place, key in keys(panel).items()}
        series = [
            replace(s, points=s.points.assign(place=s.points["place"].map(moved)))
            for s in panel.series
        ]
        made.append(replace(panel, series=series, ticks=ticks))
    return made


def _along_exposure(captions: Captions, level: float, among: BoolArray | None) -> Chart | None:
    """Each cell against the reference, with a panel for each own arm if there are several."""
    estimand = captions.subject.estimand
    if not estimand.exposures or estimand.groups_drawn:
        return None
    found = profile(captions, level, means=False, among=among)
    if found is None:
        return by_distance(captions, level, among)
    style = "joined" if found.kind == "numbers" else "points"
    series = [
        Series(captions.own(own), points, style, own, own)  # type: ignore[arg-type]
        for own, points in found.by_own().items()
    ]
    panels = [Panel(series, found.ticks, found.kind, f"Effect on {captions.outcome}", found.axis)]
    if len(series) > 2:
        panels = [replace(panels[0], series=[each], title=each.name) for each in series]
    return Chart(
        panels,
        level,
        captions.reference,
        figure_notes.on_effects(captions, among) + _on_line(found),
    )


def _on_line(found: Profile) -> list[str]:
    """A line's points look like estimates of their own, also where the data have none."""
    if found.observed is None:
        return []
    low, high = found.observed
    margin = 0.05 * (max(found.ticks) - min(found.ticks))
    if low > min(found.ticks) + margin or high < max(found.ticks) - margin:
        return [f"Outside {rounded(low)} to {rounded(high)}, the lines are extrapolated."]
    return []


def _on_compliers(captions: Captions, level: float) -> Chart | None:
    """None unless the fit has an instrument, and ratios that are effects on compliers."""
    estimate = captions.estimate
    if (found := reported.on_compliers(estimate, level)) is None:
        return None
    table, estimand = reported.with_robust_sets(found.table), found.estimand
    weak = table["is_weak"]
    subject = derived.of_compliers(estimate, estimand, captions.labels)
    assert subject.words is not None
    names = subject.words if captions.in_words else {k: captions.code(k) for k in table.index}
    texts = [names[name] + WEAK_MARK if weak[name] else names[name] for name in table.index]
    whole = replace(
        in_rows(texts, table, f"{captions.outcome} among compliers", are_effects=True),
        brief="Effect among compliers",
    )
    notes = outputs.notes(subject, outputs.FIGURE)
    is_direct = np.array([row.quantity is Quantity.DIRECT for row in estimand.coefficients])
    is_direct &= estimand.has_saturations
    if weak.any():
        notes.append(WEAK_NOTE)
    # A saturation moves take-up far less than an offer does, so its ratios need their own scale.
    parts = [whole.series[0].points[rows] for rows in (is_direct, ~is_direct) if rows.any()]
    panels = [
        replace(whole, series=[Series("", part)], ticks={k: texts[k] for k in part["place"]})
        for part in parts
    ]
    return Chart(panels, level, notes=notes, shares_scale=False, is_stacked=True)
