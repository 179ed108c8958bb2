"""What a figure calls the parts of a fit: in words, or as the coefficients' names have them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spillreg.core import options
from spillreg.core.codes import label
from spillreg.core.errors import OptionError
from spillreg.estimation.estimate import Estimate
from spillreg.exposure.levels import Level
from spillreg.inference.effects.take_up.offer_contrasts import saturation_names
from spillreg.report.tables.comparison import read_labels
from spillreg.report.tables.models import STATISTICS
from spillreg.report.tables.table import Look
from spillreg.report.words import effect_words, link
from spillreg.report.words.statements import Subject
from spillreg.report.words.variables import coded, factors, inner_labels, levels_in, variable


@dataclass(frozen=True, eq=False)
class Captions:
    estimate: Estimate
    labels: Mapping[str, str]
    in_words: bool

    @classmethod
    def of(
        cls, estimate: Estimate, labels: effect_words.Labels, in_words: bool, *beside: Estimate
    ) -> Captions:
        """From a user's options. The labels may also be for other fits that are drawn `beside`."""
        checked = checked_labels(labels, [estimate, *beside])
        return cls(estimate, checked, options.flag(in_words, "words"))

    @property
    def subject(self) -> Subject:
        return Subject.of_fit(self.estimate, self.labels, "words" if self.in_words else "names")

    @property
    def outcome(self) -> str:
        """The outcome, with the scale of a family's coefficients."""
        scale = link.SCALE_NAMES[self.subject.estimand.measure]
        return link.with_scale(self.column(self.estimate.outcome.name), scale)

    @property
    def reference(self) -> str:
        """The reference cell."""
        if self.in_words:
            return effect_words.reference(self.estimate, self.labels)
        term = self.estimate.sample.terms[0]
        return self.code(f"{term.treatment.tag(0)},{term.exposures.parts[0].levels[0].label}")

    def code(self, name: str) -> str:
        """A name as it is, but for the labels of all of it or of its parts."""
        treatments = {term.treatment.name for term in self.estimate.sample.terms}
        return coded(name, self.labels, inner_labels(self.labels, treatments))

    def column(self, name: str) -> str:
        return variable(name, self.labels) if self.in_words else self.code(name)

    def coefficients(self) -> dict[str, str]:
        if self.in_words:
            return effect_words.names(self.estimate, self.labels)
        return {name: self.code(name) for name in self.estimate.names}

    def own(self, code: int) -> str:
        """A unit's own treatment. With a dose, the second is the mean of those who got any."""
        treatment = self.estimate.sample.terms[0].treatment
        if treatment.doses is not None:
            dose = self.column(treatment.name)
            return f"Own {dose} = {rounded(treatment.mean_dose * code)}"
        if self.in_words:
            return effect_words.own_name(self.estimate, code, self.labels)
        if treatment.named:
            return self.code(label(treatment.arms[code]))
        return ("Untreated", "Treated")[code]

    def level(self, level: Level) -> str:
        """A level or a slope of the first term, to stand alone."""
        if level.label in self.labels or not self.in_words:
            return self.code(level.label)
        name = effect_words.level_name(self.estimate, level, self.labels)
        # A saturation's name may begin with its column's, which is the user's text.
        is_ours = self.subject.estimand.reads_peers or effect_words.saturation_percentage(
            self.estimate, level, self.labels
        )
        return effect_words.capital(name) if is_ours else name


def rounded(value: float) -> str:
    """Three significant digits, or a whole number: never a power of ten for a large one."""
    return (f"{value:,.0f}" if abs(value) > 99 else f"{value:z.3g}").replace("-", "−", 1)


def checked_labels(
    labels: effect_words.Labels, estimates: Sequence[Estimate], others: Sequence[str] = ()
) -> dict[str, str]:
    """The labels by name. Those of a table serve, and a slip is refused as it is there."""
    if not isinstance(labels, Mapping | bool | None):
        raise OptionError('`labels` is a dict by name, such as {"Y": "Attendance"}, or True.')
    known = [*others, *(title for title, _ in STATISTICS.values())]
    for estimate in estimates:
        known += [estimate.outcome.name, *estimate.names]
        known += [part for name in estimate.names for part in (*factors(name), *levels_in(name))]
    known += [name for each in estimates for name in saturation_names(each.sample)]
    for name in map(str, labels if isinstance(labels, Mapping) else ()):
        # A panel's title is a column's value.
        if any(name.partition("=")[0] in each.sample.roster.source for each in estimates):
            known.append(name)
    return read_labels(Look(labels or {}), estimates, known)
