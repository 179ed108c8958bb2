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
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.cells import Cell
from spillreg.exposure.levels import Level
from spillreg.exposure.peers.graphs import Graph
from spillreg.exposure.peers.radius import Radius
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.rules.vocabulary import Vocabulary, series
from spillreg.exposure.sizes import Eligibility, Size
from spillreg.formula.columns import Effect
from spillreg.formula.spillover import TermCells
from spillreg.report.words.variables import factors, variable

Labels = Mapping[str, str] | bool | None

_DIRECTIONS = {
    "out": "that it names",
    "in": "that name it",
    "either": "that it names or that name it",
    "mutual": "that it names and that name it",
}


def names(estimate: Estimate, labels: Labels = None) -> dict[str, str]:
    """Each shown coefficient's name in words. A label for the whole name is used as it is."""
    given = label_map(estimate, labels)
    effects = dict(zip(estimate.names, estimate.sample.regressors.effects, strict=True))

    def whole(name: str) -> str:
        if name in given or (effect := effects[name]) is None:
            return variable(name, given)
        moderators = factors(effect.moderator) if effect.moderator else []
        main = ":".join(part for part in factors(name) if part not in moderators)
        first = given.get(main) or effect_name(estimate, effect, given)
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


def effect_name(estimate: Estimate, effect: Effect, labels: Labels = None) -> str:
    """Such as "Direct effect" or "Untreated, 2 treated peers", without what it is multiplied by."""
    sample, words = estimate.sample, vocabulary(estimate, labels)
    size = f", {size_name(estimate, effect.size, labels)}" if effect.size else ""
    if effect.level is None:
        return _direct(sample, effect, words) + size
    term = next(term for term in sample.terms if term.text == effect.term)
    level = level_name(estimate, effect.level, labels, term)
    if effect.own is not None:
        return f"{words.own(effect.own)}, {level}{size}"
    return (level if effect.level.label in words.labels else capital(level)) + size


def cell_name(estimate: Estimate, cell: Cell, labels: Labels = None) -> str:
    """A cell of the first term, the reference included: "Untreated, no treated peers"."""
    size = size_name(estimate, cell.size, labels) if cell.size else ""
    parts = own_name(estimate, cell.own, labels), level_name(estimate, cell.level, labels), size
    return ", ".join(filter(None, parts))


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


def exposure(estimate: Estimate, labels: Labels = None) -> str:
    """Sentences that say who a unit's peers are and what its exposure is. Empty without a term."""
    return " ".join(exposure_sentences(estimate, labels))


def exposure_sentences(estimate: Estimate, labels: Labels = None) -> list[str]:
    terms = estimate.sample.spillover_terms
    if not terms:
        return []
    words = vocabulary(estimate, labels)
    who = peers(estimate, labels) if any(term.rule.follows_peers for term in terms) else ""
    return list(filter(None, dict.fromkeys([who, *(t.rule.define(words) for t in terms)])))


def peers(estimate: Estimate, labels: Labels = None) -> str:
    """A sentence that says who a unit's peers are."""
    roster, given = estimate.sample.roster, label_map(estimate, labels)
    network, when = roster.layout.network, " in the same period" if roster.time else ""
    group = series(variable(name, given) for name in roster.layout.group or ["group"])
    noun = "site" if roster.site else "unit"
    if isinstance(network, Radius) and isinstance(roster.peers, Ties):
        within = roster.peers.space.describe(network.radius)
        same = f" and in the same {group}" if roster.group else ""
        return f"A unit's peers are the other {noun}s within {within}{same}{when}."
    if isinstance(network, Graph):
        tied = _DIRECTIONS[network.stated] if network.stated else "that it is tied to"
        steps = max((term.treatment.peers.reach for term in estimate.sample.terms), default=np.inf)
        further = f", and theirs in turn, out to {steps:g} steps" if 1 < steps < np.inf else ""
        return f"A {noun}'s peers are the {noun}s {tied}{when}{further}."
    return f"A unit's peers are the other units in its {group}{when}."


def reference(estimate: Estimate, labels: Labels = None) -> str:
    """The omitted cell, as a noun phrase: "untreated units with no treated peers"."""
    sample = estimate.sample
    if not sample.terms:
        return ""
    words = vocabulary(estimate, labels)
    units = "units without an offer" if words.is_offer else "untreated units"
    if words.names_control:
        units = f"units in {words.arm(0)}"
    elif words.is_attribute:
        units = f"units with {words.value(words.treatment.name, 0)}"
    if not sample.spillover_terms:
        return units
    link = "and" if words.is_attribute and not words.treatment.named else "with"
    if words.is_offer and not words.names_control:
        link = "and with"
    return f"{units} {link} {reference_level(estimate, labels)}"


def reference_level(estimate: Estimate, labels: Labels = None) -> str:
    """The exposure of the omitted cell: "no treated peers", or "saturation 25%"."""
    terms = estimate.sample.spillover_terms
    levels = (level_name(estimate, t.exposures.parts[0].levels[0], labels, t) for t in terms)
    return series(dict.fromkeys(levels)) if terms else ""


def omitted(estimate: Estimate, labels: Labels = None) -> str:
    """Sentences that name the omitted cell, and say what each effect is compared with."""
    sample = estimate.sample
    terms = [term for term in sample.spillover_terms if term.rule.has_cells]
    if not terms:
        has_arms = sample.treatment and sample.treatment.named
        return f"The omitted arm is “{vocabulary(estimate, labels).arm(0)}”." if has_arms else ""
    cell = f"The omitted cell is {reference(estimate, labels)}"
    if not any(term.rule.follows_peers for term in terms):
        apart = any(effect and effect.size for effect in sample.regressors.effects)
        return f"{cell}{', of the same eligibility' * apart}; each cell is compared with it."
    level = reference_level(estimate, labels)
    own = "attribute" if sample.has_random_groups else "offer" if sample.is_offer else "treatment"
    effects = (sample.regressors.effects[j] for j in estimate.tabled)
    has_direct = any(e and e.kind == "direct" for e in effects) and not sample.has_random_groups
    direct = f"The direct effect is that on units with {level}. " * has_direct
    has_untreated = any(not each.own for each in terms[0].parts[0].observed)
    opening = f"{cell}. " * has_untreated
    return (
        f"{opening}{direct}Each spillover compares a cell with units of the same own {own} and "
        f"{level}."
    )


def vocabulary(estimate: Estimate, labels: Labels = None) -> Vocabulary:
    """What the fit's rules describe themselves with. The fit must have a treatment."""
    sample = estimate.sample
    offer = sample.offer.terms[0].treatment if sample.offer else None
    treatment, time = sample.terms[0].treatment, sample.roster.time
    given = label_map(estimate, labels)
    words = Vocabulary(treatment, given, sample.has_random_groups, offer, is_offer=sample.is_offer)
    if time is None or all(term.rule.follows_peers for term in sample.terms):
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


def _direct(sample: Sample, effect: Effect, words: Vocabulary) -> str:
    treatment, own = words.treatment, effect.own or 1
    if words.is_attribute:
        return (
            capital(_own_factor(effect, words)) if treatment.doses is not None else words.own(own)
        )
    if not sample.spillover_terms:
        return words.own(own) if treatment.named else words.labels.get(treatment.name, "Treatment")
    if treatment.named:
        return f"Direct effect of {words.arm(own)}"
    if treatment.doses is not None:
        return f"Direct effect, per unit of {words.column(treatment.name)}"
    return words.labels.get(treatment.name, "Direct effect")


def _own_factor(effect: Effect, words: Vocabulary) -> str:
    """Own treatment, as what a spillover is multiplied by."""
    if words.treatment.doses is not None:
        return f"own {words.column(words.treatment.name)}"
    return words.own(effect.own or 1)
