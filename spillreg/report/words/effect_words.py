"""A fit in a reader's words: its coefficients, its exposure and its reference.

The phrases come from the fit's own rules, through `Rule.describe` and `Rule.define`. Every
function takes the user's `labels`, or True for the data file's variable labels, and returns plain
text that a format must still escape.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.cells import Cell
from spillreg.exposure.levels import Level
from spillreg.exposure.rules.saturation import Saturation
from spillreg.exposure.rules.vocabulary import Vocabulary, series
from spillreg.exposure.sizes import Eligibility, Size
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.inference.estimand import (
    Estimand,
    Reading,
    Role,
    Scale,
)
from spillreg.inference.readings import estimand_of
from spillreg.inference.reduced_form import on_offer
from spillreg.report.words.variables import factors, variable

Labels = Mapping[str, str] | bool | None


def names(
    estimate: Estimate,
    labels: Labels = None,
    spelling: Mapping[str, str] | None = None,
    direct: str = "",
) -> dict[str, str]:
    """Each shown coefficient's name in words. A label for the whole name is used as it is.

    `spelling` has any interaction whose factors are to come in another order, and `direct` replaces
    our own name for the coefficient of a binary treatment.
    """
    given = label_map(estimate, labels)
    effects = dict(zip(estimate.names, estimate.sample.regressors.effects, strict=True))
    readings = {row.name: row.reading for row in estimand_of(estimate.sample).coefficients}

    def whole(name: str) -> str:
        if name in given:
            return given[name]
        spelt, effect = (spelling or {}).get(name, name), effects[name]
        if effect is None:
            return variable(spelt, given)
        moderators = [part for part in factors(spelt) if part in factors(effect.moderator)]
        main = ":".join(part for part in factors(name) if part not in moderators)
        first = given.get(main) or effect_name(estimate, effect, given, readings.get(name), direct)
        return " × ".join([first, *(factor_name(estimate, m, given) for m in moderators)])

    return {estimate.names[j]: whole(estimate.names[j]) for j in estimate.shown}


def factor_name(estimate: Estimate, name: str, labels: Labels = None) -> str:
    """What an effect is multiplied by: a covariate, own treatment, or another term's column."""
    given, effects = label_map(estimate, labels), estimate.sample.regressors.effects
    effect = effects[estimate.names.index(name)] if name in estimate.names else None
    if name in given or effect is None:
        return variable(name, given)
    if effect.kind == "direct":
        return _own_factor(effect, vocabulary(estimate, given))
    return effect_name(estimate, effect, given)


def effect_name(
    estimate: Estimate,
    effect: Effect,
    labels: Labels = None,
    reading: Reading | None = None,
    direct: str = "",
) -> str:
    """Such as "Direct effect" or "Untreated, 2 treated peers", without what it is multiplied by."""
    sample, words = estimate.sample, vocabulary(estimate, labels)
    size = f", {size_name(estimate, effect.size, labels)}" if effect.size else ""
    if effect.level is None:
        return _direct(estimand_of(sample), effect, words, reading, direct) + size
    term = term_of(estimate, effect)
    level = level_name(estimate, effect.level, labels, term)
    if effect.own is not None:
        return f"{words.own(effect.own)}, {level}{size}"
    return (level if effect.level.label in words.labels else capital(level)) + size


def term_of(estimate: Estimate, effect: Effect) -> TermCells:
    """The term that an effect belongs to. Own treatment, which all terms share, has the first."""
    terms = estimate.sample.terms
    return next((term for term in terms if term.text == effect.term), terms[0])


def cell_name(estimate: Estimate, cell: Cell, labels: Labels = None) -> str:
    """A cell of the first term, the reference included: "Untreated, no treated peers"."""
    size = size_name(estimate, cell.size, labels) if cell.size else ""
    parts = own_name(estimate, cell.own, labels), level_name(estimate, cell.level, labels), size
    return ", ".join(filter(None, parts))


def cell_names(estimate: Estimate, labels: Labels = None) -> dict[str, str]:
    """The words for each cell of the first term, by its label."""
    if not estimate.sample.terms or not estimate.sample.terms[0].rule.has_cells:
        return {}
    assigned = on_offer(estimate)
    cells = [cell for part in assigned.sample.terms[0].parts for cell in part.possible]
    return {cell.label: cell_name(assigned, cell, labels) for cell in cells}


def own_name(estimate: Estimate, own: int, labels: Labels = None) -> str:
    """An own treatment, by its code: "Untreated", "Treated" or "In cash"."""
    return vocabulary(estimate, labels).own(own)


def level_name(
    estimate: Estimate, level: Level, labels: Labels = None, term: TermCells | None = None
) -> str:
    """A level or a slope of a term, by default the first, in lower case: "2 treated peers"."""
    words = vocabulary(estimate, labels)
    rule = (term or estimate.sample.terms[0]).rule
    return words.labels.get(level.label) or rule.describe(level, words)


def size_name(estimate: Estimate, size: Size, labels: Labels = None) -> str:
    """The units that have cells of their own: "groups of 3", "units with 2 peers" or "eligible"."""
    sample, words = estimate.sample, vocabulary(estimate, labels)
    if size.label in words.labels:
        return words.labels[size.label]
    separate = sample.sizes.separate
    if separate is None or isinstance(separate, Eligibility):
        return "eligible" if size.code else "ineligible"
    if not separate.by_kind:
        in_groups = sample.roster.peers.groups is not None
        return (
            f"groups of {size.peers + 1}"
            if in_groups
            else f"units with {plural(size.peers, 'peer')}"
        )
    kinds = {
        name: words.kind(term.rule.kinds, kind)
        for term in sample.terms
        if term.rule.kinds
        for kind, name in enumerate(term.rule.kinds.names)
    }
    counts = separate.of_each_kind(size.code)
    parts = [plural(count, "peer") + kinds[kind] for kind, count in counts.items() if count]
    if sum(counts.values()) != size.peers or not parts:
        parts.append(f"{plural(size.peers, 'peer')} in all")
    return f"units with {series(parts)}"


def reference(estimate: Estimate, labels: Labels = None) -> str:
    """The reference cell, as a noun phrase: "untreated units with no treated peers"."""
    sample = estimate.sample
    if not sample.terms:
        return ""
    words = vocabulary(estimate, labels)
    is_offer = estimand_of(sample).role is Role.OFFER
    units = "units without an offer" if is_offer else "untreated units"
    if words.names_control:
        units = f"units in {words.arm(0)}"
    elif words.is_attribute:
        units = f"units with {words.value(words.treatment.name, 0)}"
    if not sample.spillover_terms:
        return units
    link = "and" if words.is_attribute and not words.treatment.named else "with"
    if is_offer and not words.names_control:
        link = "and with"
    return f"{units} {link} {reference_level(estimate, labels)}"


def reference_level(estimate: Estimate, labels: Labels = None) -> str:
    """The exposure of the reference cell: "no treated peers", or "saturation 25%"."""
    terms, levels = estimate.sample.spillover_terms, estimand_of(estimate.sample).reference
    named = [
        level_name(estimate, level, labels, term) for term, level in zip(terms, levels, strict=True)
    ]
    return series(dict.fromkeys(named)) if named else ""


def saturation_percentage(estimate: Estimate, level: Level, labels: Labels = None) -> str:
    """Such as "50%", for a level that is called "saturation 50%". For any other it is empty."""
    rule = estimate.sample.terms[0].rule
    return (
        rule.percentage(level, vocabulary(estimate, labels)) if isinstance(rule, Saturation) else ""
    )


def vocabulary(estimate: Estimate, labels: Labels = None, has_rows: bool = True) -> Vocabulary:
    """What the fit's rules describe themselves with. The fit must have a treatment."""
    sample, estimand = estimate.sample, estimand_of(estimate.sample)
    treatment, time = sample.terms[0].treatment, sample.roster.time
    offer = sample.assigned.treatment if estimand.role is Role.TAKE_UP else None
    words = Vocabulary(
        treatment,
        label_map(estimate, labels),
        is_attribute=estimand.groups_drawn,
        offer=offer,
        has_rows=has_rows,
        is_offer=estimand.role is Role.OFFER,
    )
    if time is None or not estimand.has_saturations:
        return words
    started = np.bincount(time.codes + 1, (offer or treatment).treated) > 0
    return replace(words, after_baseline=started[time.codes + 1])


def label_map(estimate: Estimate, labels: Labels) -> Mapping[str, str]:
    """The labels by name."""
    if labels is True:
        return estimate.sample.roster.source.titles
    return {str(name): str(label) for name, label in (labels or {}).items()}


def capital(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]


def _direct(
    estimand: Estimand, effect: Effect, words: Vocabulary, reading: Reading | None, direct: str
) -> str:
    """The coefficient of own treatment. It is called an effect only if it has a causal reading."""
    treatment, own = words.treatment, effect.own or 1
    given = words.labels.get(treatment.name)
    if estimand.scale is Scale.BINARY and not words.is_attribute and (given or direct):
        return given or direct
    if words.is_attribute or (estimand.exposures and reading is Reading.NONE):
        return (
            capital(_own_factor(effect, words)) if estimand.scale is Scale.DOSE else words.own(own)
        )
    if not estimand.exposures:
        return words.own(own) if treatment.named else given or "Treatment"
    if estimand.scale is Scale.ARMS:
        return f"Direct effect of {words.arm(own)}"
    if estimand.scale is Scale.DOSE:
        return f"Direct effect, per unit of {words.column(treatment.name)}"
    return "Direct effect on compliers" if reading is Reading.LATE else "Direct effect"


def _own_factor(effect: Effect, words: Vocabulary) -> str:
    """Own treatment, as what a spillover is multiplied by."""
    if words.treatment.doses is not None:
        return f"own {words.column(words.treatment.name)}"
    return words.own(effect.own or 1)
