"""Effects by distance, for a fit with a slope for each ring."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, label
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import tidy
from spillreg.exposure.kinds import Rings
from spillreg.exposure.levels import Level
from spillreg.inference.effects.averages import warn_of_stored_interactions
from spillreg.inference.effects.cell_effects import CellEffects
from spillreg.inference.effects.reach import ring_term
from spillreg.report.figures import figure_notes
from spillreg.report.figures.captions import Captions
from spillreg.report.figures.chart import Chart, Panel, Series
from spillreg.report.figures.profile import can_be_averaged
from spillreg.report.words import effect_words, outputs
from spillreg.report.words.statements import Subject


def by_distance(captions: Captions, level: float, among: BoolArray | None) -> Chart | None:
    """The direct effect and then each ring's slope, with a panel for each arm of several.

    They are averaged over the rows `among`. None unless the fit's one term has such slopes.
    """
    estimate = captions.estimate
    try:
        term, rule, rings = ring_term(estimate)
    except OptionError:
        return None
    if not can_be_averaged(estimate):
        return None
    warn_of_stored_interactions(estimate)
    effects, treatment = CellEffects(estimate, among), term.treatment
    owns = effects.arms
    vocabulary = effect_words.vocabulary(estimate, captions.labels)

    def at(own: int, slope: Level | None) -> FloatArray:
        return effects.row(own, lambda effect: effect.kind == "direct" or effect.level == slope)

    def points(contrasts: list[FloatArray], places: list[int]) -> pd.DataFrame:
        combined = estimate.combine(np.array(contrasts), [""] * len(places))
        return tidy(combined, level).assign(place=places)

    direct = "Own treatment" if treatment.doses is None else captions.own(1)
    ticks = {0.0: direct} if len(owns) > 1 else {}
    first, panels = len(ticks), []
    for ring, name in enumerate(rings.names):
        text = f"Peers{vocabulary.kind(rings, ring)}" if captions.in_words else name
        ticks[first + ring] = captions.labels.get(name, text)
    for arm in range(1, len(treatment.arms)):
        slopes = [slope for slope in term.exposures.slopes if slope.detail.arms == (arm,)]
        places = [first + slope.detail.kind for slope in slopes]
        by_own = {own: [at(own, slope) - at(own, None) for slope in slopes] for own in owns}
        series = []
        if first:
            series.append(Series("Direct effect", points([at(arm, None)], [0]), "points", 2, 2))
        if all(np.allclose(each, by_own[owns[0]]) for each in by_own.values()):
            series.append(Series("Spillover", points(by_own[owns[0]], places), "joined"))
        else:
            series += [
                Series(
                    f"{captions.own(own)}: spillover",
                    points(each, places),
                    "joined",
                    own + (own > 1),
                    own + (own > 1),
                )
                for own, each in by_own.items()
            ]
        title = captions.own(arm) if len(treatment.arms) > 2 else ""
        panels.append(
            Panel(series, ticks, "categories", f"Effect on {captions.outcome}", title=title)
        )
    exposure = rule.measure(next(iter(term.exposures.slopes)), vocabulary, " at that distance")
    rise = "a rise from 0 to 1" if rule.is_share else "a rise of one"
    notes = [f"Each spillover is the effect of {rise} in {exposure}."]
    if len(panels) > 1:
        notes.append("The other arms' panels count their own peers likewise.")
    notes += figure_notes.on_effects(captions, among)
    if first and len(panels) == 1 and not rule.is_share:
        return Chart(_direct_apart(panels[0]), level, notes=notes, shares_scale=False)
    return Chart(panels, level, notes=notes)


def _direct_apart(panel: Panel) -> list[Panel]:
    """Slopes per peer, or per unit of a weight, are not in the units of the direct effect."""
    direct, *spillovers = panel.series
    own, *rings = panel.ticks.items()
    return [
        replace(panel, series=[direct], ticks=dict([own])),
        replace(panel, series=spillovers, ticks=dict(rings)),
    ]


def reach(captions: Captions, table: pd.DataFrame, subject: Subject, level: float) -> Chart:
    """The total spillover out to each ring's edge."""
    rings: Rings = ring_term(captions.estimate)[2]
    vocabulary = effect_words.vocabulary(captions.estimate, captions.labels)
    treatment = vocabulary.treatment
    edges = np.unique(table["edge"])
    # A last ring without an edge stands a little beyond the others.
    beyond = 1.5 * edges[np.isfinite(edges)].max(initial=0) or 1
    ticks = {0.0: "0"} | {
        (e if e < np.inf else beyond): label(e) if e < np.inf else "all" for e in edges
    }
    table = table.assign(place=table["edge"].replace(np.inf, beyond))
    series = [Series("", table, "joined")]
    if table.index.nlevels > 1:
        series = [
            Series(
                f"Peers {vocabulary.state((treatment.arms.index(arm),))}", points, "joined", k, k
            )
            for k, (arm, points) in enumerate(table.groupby(level=0, sort=False))
        ]
    unit = {"": "", "step": " (steps)"}.get(rings.unit, f" ({rings.unit})")
    value = f"Mean spillover on {captions.outcome} from all peers out to that distance"
    return Chart(
        [Panel(series, ticks, "numbers", value, f"Distance{unit}")],
        level,
        notes=outputs.notes(subject, outputs.FIGURE_OF_CONTRASTS),
    )
