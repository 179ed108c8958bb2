"""A fit's estimates along its exposure: the numbers behind its plot."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from spillreg.core.codes import BoolArray, FloatArray, take
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.rules.base import COUNT, SHARE, Rule
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.rules.saturation import Saturation
from spillreg.inference.effects.averages import obstacle, warn_of_stored_interactions
from spillreg.inference.effects.cell_effects import CellEffects
from spillreg.inference.estimand import (
    Role,
)
from spillreg.inference.readings import estimand_of
from spillreg.report.figures.captions import Captions
from spillreg.report.words import effect_words


@dataclass(frozen=True)
class Profile:
    """`points` has the columns of `tidy`, with each one's `own` treatment and its `place`."""

    axis: str
    kind: Literal["numbers", "categories"]
    ticks: dict[float, str]
    points: pd.DataFrame
    is_line: bool
    #: The least and the greatest exposure in the sample, if the points lie on a fitted line.
    observed: tuple[float, float] | None

    def by_own(self) -> dict[int, pd.DataFrame]:
        return {own: part.sort_values("place") for own, part in self.points.groupby("own")}


def profile(
    captions: Captions, level: float, means: bool, among: BoolArray | None = None
) -> Profile | None:
    """Each cell against the reference or, with `means`, as a mean over the sample's covariates.

    It averages over the rows `among`, by default all. None if the fit's effects do not lie along
    one axis, or if nobody is in the reference.
    """
    estimate, sample = captions.estimate, captions.estimate.sample
    if not can_be_averaged(estimate) or len(sample.terms[0].exposures.slopes) > 1:
        return None
    term = sample.terms[0]
    is_line, cells = not (term.rule.has_cells and term.rule.spills), term.parts[0].observed
    if not (means or any(not cell.own and (is_line or cell.is_reference) for cell in cells)):
        return None
    warn_of_stored_interactions(estimate)
    effects = CellEffects(estimate, among)
    axis, kind, ticks, places, rows, observed = (_line if is_line else _cells)(captions, effects)
    contrasts = np.array(rows) + (effects.baseline_mean() if means else 0)
    table = tidy(estimate.combine(contrasts, [""] * len(contrasts)), level).reset_index(drop=True)
    table = table.join(pd.DataFrame(places, columns=["own", "place"]))
    return Profile(axis, kind, ticks, table[table["own"].isin(effects.arms)], is_line, observed)


def can_be_averaged(estimate: Estimate) -> bool:
    """Whether the fit has one exposure, and says what each unit's outcome would be under it."""
    sample, regressors = estimate.sample, estimate.sample.regressors
    if len(sample.terms) != 1 or len(sample.terms[0].parts) != 1 or not regressors.constant:
        return False
    separate = any(effect and effect.size for effect in regressors.effects)
    is_instrumented = estimand_of(sample).role is Role.TAKE_UP
    return not (separate or is_instrumented or obstacle(estimate))


class _Points(NamedTuple):
    axis: str
    kind: Literal["numbers", "categories"]
    ticks: dict[float, str]
    #: Each point's own treatment and place.
    places: list[tuple[int, float]]
    contrasts: list[FloatArray]
    observed: tuple[float, float] | None = None


def _cells(captions: Captions, effects: CellEffects) -> _Points:
    term = captions.estimate.sample.terms[0]
    cells, axis = term.parts[0], term.rule.axis
    contrasts, seen = list(map(effects.cell, cells.observed)), {c.level for c in cells.observed}
    levels = [level for level in term.exposures.parts[0].levels if level in seen]
    # A count does not say which arms the peers are in.
    if axis in (COUNT, SHARE) and len(term.treatment.arms) == 2:
        place = {level: sum(level.doses) for level in levels}
        ticks = {x: f"{x:g}" if axis == COUNT else _share(x) for level, x in place.items()}
        places = [(cell.own, place[cell.level]) for cell in cells.observed]
        return _Points(_title(captions, axis), "numbers", ticks, places, contrasts)
    texts = [captions.level(level) for level in levels]
    percentages = [
        effect_words.saturation_percentage(captions.estimate, level, captions.labels)
        for level in levels
    ]
    if term.rule.follows_peers:
        axis = Rule.axis if axis in (COUNT, SHARE) else axis
    elif captions.in_words and axis in captions.labels and isinstance(term.rule, Saturation):
        vocabulary = captions.subject.vocabulary
        axis = captions.labels[axis]
        texts = [term.rule.value_name(level, vocabulary) for level in levels]
    elif captions.in_words and all(percentages):
        axis, texts = "Saturation of the group", percentages
    else:
        axis = "Saturation of the group" if captions.in_words else captions.code(axis)
    if not captions.in_words:
        texts = [captions.labels.get(level.label, str(level.value)) for level in levels]
    places = [(cell.own, levels.index(cell.level)) for cell in cells.observed]
    return _Points(axis, "categories", dict(enumerate(texts)), places, contrasts)


def _share(share: float) -> str:
    """Such as "1/3"."""
    return str(Fraction(share).limit_denominator())


def _title(captions: Captions, axis: str) -> str:
    """The number or the share of treated peers, or of those in an arm or with an attribute."""
    vocabulary = effect_words.vocabulary(captions.estimate, captions.labels)
    if axis == COUNT:
        return f"Number of {vocabulary.peers(arms=(1,))}"
    return f"Share of peers {vocabulary.state((1,))}"


def _line(captions: Captions, effects: CellEffects) -> _Points:
    """Against S if every unit has as many peers or the slope is in S itself, else against S/n."""
    sample, term = captions.estimate.sample, captions.estimate.sample.terms[0]
    if isinstance(term.rule, Linear) and (term.rule.kinds or not term.rule.is_plain):
        return _line_in_own_column(captions, effects)
    peers, counts = sample.peers, take(term.treatment.treated_peers, sample.rows)
    slope = take(
        next(iter(term.exposures.slopes.values()), term.treatment.treated_peers), sample.rows
    )
    equal = 0 < peers.min() == peers.max()
    by_count = equal or bool(term.exposures.slopes and np.array_equal(slope, counts))
    along = counts if by_count else counts / np.maximum(peers, 1)
    unit = slope.sum() / max(along.sum(), 1e-300)
    if term.exposures.slopes and not np.allclose(slope, unit * along):
        return _line_in_own_column(captions, effects)
    steps = [0, 0.25, 0.5, 0.75, 1]
    if by_count:
        steps = list(range(int(peers.max() if equal else counts.max()) + 1))
    line = _straight(captions, effects, _title(captions, COUNT if by_count else SHARE), steps, unit)
    return line._replace(observed=(along.min(), along.max()) if term.rule.spills else None)


def _line_in_own_column(captions: Captions, effects: CellEffects) -> _Points:
    """Against the slope's own column, at round values from zero to about its largest."""
    sample, term = captions.estimate.sample, captions.estimate.sample.terms[0]
    ((level, everyone),) = term.exposures.slopes.items()
    values = take(everyone, sample.rows)
    low, high = min(values.min(), 0), max(values.max(), 0)
    step = float(f"{(high - low) / 4:.1g}") or 1.0
    steps = (step * np.arange(np.ceil(low / step), np.floor(high / step + 1e-9) + 1)).tolist()
    line = _straight(captions, effects, captions.level(level), steps, 1)
    return line._replace(observed=(values.min(), values.max()))


def _straight(
    captions: Captions, effects: CellEffects, axis: str, steps: list[float], unit: float
) -> _Points:
    """The line at some steps along the axis, each of which is `unit` of the slope's column."""
    arms = range(len(captions.estimate.sample.terms[0].treatment.arms))
    places = [(own, float(x)) for own in arms for x in steps]

    def row(own: int, x: float) -> FloatArray:
        return effects.row(own, lambda effect: 1 if effect.kind == "direct" else unit * x)

    ticks = {float(x): f"{x:z,.6g}" for x in steps}
    return _Points(axis, "numbers", ticks, places, [row(own, x) for own, x in places])
