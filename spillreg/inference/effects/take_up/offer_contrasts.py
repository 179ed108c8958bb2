"""The contrasts of the offer's cells whose Wald ratios are effects on compliers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spillreg.core.codes import FloatArray, take
from spillreg.core.errors import OptionError
from spillreg.core.spelling import option
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.regression import Regression
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cell, Cells
from spillreg.exposure.levels import Level
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.inference.effects.averages import Averages, obstacle
from spillreg.inference.effects.take_up.within_sizes import averaged_over_sizes, mixes_sizes
from spillreg.inference.readings import compares_cells, moves_one_offer, varies_with_covariates
from spillreg.inference.reduced_form import after_baseline, on_offer, weights_after_baseline

#: A cell of a saturation design: own offer, and the saturation.
_Offered = tuple[int, Level]


@dataclass(frozen=True, eq=False)
class OfferContrast:
    """`weights` combine the coefficients of `regression`. They are None if the data lack it.

    `take_up` is, on the roster, the take-up that the contrast moves: a unit's own or its peers'.
    """

    name: str
    effect: Effect
    regression: Regression
    weights: FloatArray | None
    take_up: FloatArray
    #: Whether the fit has sizes that lack the cells.
    omits_sizes: bool = False


def offer_contrasts(estimate: Estimate) -> list[OfferContrast]:
    """There are none unless the fit compares the cells of one binary treatment."""
    sample, reduced = estimate.sample, on_offer(estimate)
    if not compares_cells(sample):
        return []
    if obstacle(reduced) or varies_with_covariates(reduced.sample):
        raise OptionError(
            "complier_effects() allows no interactions with the treatment, because the compliers "
            "differ across the covariate's values. Fit each value separately, with "
            f"{option('subset')}."
        )
    if sample.terms[0].rule.follows_peers:
        contrasts = list(_of_one_offer(sample, reduced.regression))
    else:
        contrasts = list(_of_saturations(sample, reduced))
    if sample.regressors.has_interacted_effects:
        # In `peers(D, instrument=Z):post`, take-up may be recorded in periods before it applies.
        contrasts = [
            replace(each, take_up=after_baseline(estimate, each.take_up)) for each in contrasts
        ]
    if not (contrasts and mixes_sizes(sample)):
        return contrasts
    effects = [each.effect for each in contrasts]
    within = averaged_over_sizes(reduced.regression, effects, weights_after_baseline(estimate))
    return [
        replace(each, regression=within.regression, weights=weights, omits_sizes=within.partial)
        for each, weights in zip(contrasts, within.contrasts, strict=True)
    ]


def saturation_names(sample: Sample) -> list[str]:
    """The names that the contrasts can have under a saturation, where they are no coefficients."""
    if sample.offer is None or sample.terms[0].rule.follows_peers:
        return []
    return [name for name, *_ in _saturation_pairs(sample.offer.terms[0])]


def _of_one_offer(sample: Sample, reduced: Regression) -> Iterator[OfferContrast]:
    """A unit's own offer, and one peer's, against no offer at all."""
    term, offered = sample.terms[0], reduced.sample.regressors.effects
    treatment = term.treatment
    for position, effect in enumerate(offered):
        if not (effect and moves_one_offer(sample, effect)):
            continue
        size = effect.size.label if effect.size else ""
        if effect.level:
            tags = ",".join(filter(None, (treatment.tag(0), effect.level.label, size)))
            name, take_up = f"spill[{tags}]", term.rule.counted_peers(treatment, term.exposures)
        else:
            name = f"{treatment.name}[{size}]" if size else treatment.name
            take_up = treatment.amounts()
        if effect.moderator:
            name += f":{effect.moderator}"
        weights = np.eye(1, len(offered), position)[0]
        yield OfferContrast(name, replace(effect, term=term.text), reduced, weights, take_up)


def _of_saturations(sample: Sample, reduced: Estimate) -> Iterator[OfferContrast]:
    """Own offer within each saturation, and each saturation against the lowest."""
    term, averages = reduced.sample.terms[0], Averages(reduced)
    # The ineligible have cells of their own, and no offer to comply with.
    eligible = [cell for cell in term.parts[0].observed if cell.size is None or cell.size.code]
    cells = {(cell.own, cell.level): cell for cell in eligible}
    for name, effect, plus, minus in _saturation_pairs(term):
        if plus in cells and minus in cells:
            weights = averages.cell(cells[plus]) - averages.cell(cells[minus])
            take_up = _take_up_between([cells[plus], cells[minus]], sample, term.parts[0])
            yield OfferContrast(name, effect, reduced.regression, weights, take_up)


def _saturation_pairs(term: TermCells) -> Iterator[tuple[str, Effect, _Offered, _Offered]]:
    """Each contrast's name and effect, and the two cells that it compares."""
    lowest, *higher = levels = term.exposures.parts[0].levels
    for level in levels:
        name = f"direct[{level.label}]"
        yield name, Effect("direct", term.text, 1, level), (1, level), (0, level)
    for own in (0, 1):
        for level in higher:
            name = f"spill[{term.treatment.tag(own)},{level.label}]"
            yield name, Effect("spill", term.text, own, level), (own, level), (own, lowest)


def _take_up_between(compared: list[Cell], sample: Sample, cells: Cells) -> FloatArray:
    """The take-up variable for a contrast of these cells: zero if it does not vary in them.

    Their first stage is then exactly zero, and a covariate's adjustment would turn it into noise.
    """
    treated = sample.terms[0].treatment.treated
    inside = np.isin(cells.codes, [cells.observed.index(cell) for cell in compared])
    taken = take(treated, sample.rows)[inside]
    return treated if taken.any() and not taken.all() else np.zeros_like(treated)
