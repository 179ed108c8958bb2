"""What a table calls a model's rows: by name, in words, or in the paper's notation."""

from __future__ import annotations

from collections.abc import Mapping

from spillreg.core.codes import label
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.rules.vocabulary import relabel
from spillreg.inference.estimand import Scale
from spillreg.inference.readings import estimand_of
from spillreg.report.tables.models import TableColumn
from spillreg.report.tables.notation import Notation, paper_notation
from spillreg.report.words import effect_words
from spillreg.report.words.variables import coded, factors, variable

#: One dict of labels may serve a fit and its `policy`.
_POLICY_ROWS = ("direct", "indirect", "total", "overall")


def nameable(estimate: Estimate) -> set[str]:
    """What a label can be given for, beside rows and columns: arms, levels, kinds and sizes."""
    found = set()
    for term in estimate.sample.terms:
        treatment, cells = term.treatment, [c for part in term.parts for c in part.observed]
        found |= {treatment.name, *map(treatment.tag, range(len(treatment.arms)))}
        found |= {label(arm) for arm in treatment.arms if treatment.named}
        found |= {level.label for level in (*term.exposures.slopes, *(c.level for c in cells))}
        found |= {cell.size.label for cell in cells if cell.size}
        found |= set(term.rule.kinds.names if term.rule.kinds else ())
        if not term.rule.follows_peers:
            found |= {cell.level.value for cell in cells if isinstance(cell.level.value, str)}
        found |= set(_POLICY_ROWS)
    return found - {""}


def in_words(
    model: TableColumn,
    labels: Mapping[str, str],
    spelling: Mapping[str, str] | None = None,
    direct: str = "",
) -> dict[str, str]:
    """The rows that the model can name itself. Another may know better what its others are."""
    if model.estimate:
        return effect_words.names(model.estimate, labels, spelling, direct)
    return {
        name: labels.get(name) or within(model, text, labels)
        for name, text in model.words.items()
        if name in model.result.index
    }


def within(model: TableColumn, text: str, labels: Mapping[str, str]) -> str:
    """Text that a frame brought with it, with labels for its variables."""
    return relabel(text, {name: labels[name] for name in model.variables if name in labels})


def has_paper_notation(estimate: Estimate) -> bool:
    """Whether it is a fit like the paper's: of a binary treatment with one letter, in groups."""
    sample, estimand = estimate.sample, estimand_of(estimate.sample)
    if estimand.role is None:
        return True
    is_in_groups = sample.roster.peers.groups is not None and not estimand.has_saturations
    return (
        estimand.scale is Scale.BINARY
        and len(estimand.treatment) == 1
        and (is_in_groups or not estimand.exposures)
    )


def in_notation(
    estimate: Estimate, labels: Mapping[str, str], inner: Mapping[str, str]
) -> dict[str, Notation]:
    """The effects that have no label of their own."""
    found = {}
    for name, effect in zip(estimate.names, estimate.sample.regressors.effects, strict=True):
        if effect is None:
            continue
        moderators = factors(effect.moderator) if effect.moderator else []
        if not any(part in labels for part in (name, *factors(name)) if part not in moderators):
            moderator = " × ".join(
                effect_words.factor_name(estimate, m, labels) for m in moderators
            )
            found[name] = paper_notation(
                effect, effect_words.term_of(estimate, effect), inner, moderator
            )
    return found


def otherwise(name: str, is_term: bool, labels: Mapping[str, str], inner: Mapping[str, str]) -> str:
    """In words, a row of another package's result, or of a frame that is not ours."""
    return variable(name, labels) if is_term or name == "Intercept" else coded(name, labels, inner)
