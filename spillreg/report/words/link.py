"""A fit's family, and the scale of a result's numbers, in words."""

from __future__ import annotations

from spillreg.core.errors import plural
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample.sample import Sample
from spillreg.inference.estimand import Measure
from spillreg.report.words.statements import Statement, Subject, say
from spillreg.report.words.variables import name

#: What a table's footer and a figure's axis call each scale. The usual one goes without saying.
SCALE_NAMES = {
    Measure.DIFFERENCE: "",
    Measure.RATIO: "ratio",
    Measure.EFFICACY: "efficacy",
    Measure.QUOTIENT: "ratio of coefficients",
    Measure.LOG_MEAN: "log of the mean",
    Measure.LOG_ODDS: "log odds",
    Measure.PROBIT_INDEX: "probit index",
}
_OF_LOG = "Tests and intervals are those of the ratio's log"
_MEASURES = {
    Measure.RATIO: f"The estimates are ratios of mean outcomes: 1 means no effect. {_OF_LOG}",
    Measure.EFFICACY: f"The estimates are efficacies: one less a ratio of mean outcomes. {_OF_LOG}",
    Measure.QUOTIENT: (
        "A ratio of coefficients has the delta method's standard error, and Fieller's test and "
        "confidence set"
    ),
    Measure.LOG_MEAN: "The coefficients are on the scale of the log of the mean outcome",
    Measure.LOG_ODDS: "The coefficients are on the scale of the log odds",
    Measure.PROBIT_INDEX: "The coefficients are on the scale of the probit index",
}


def family_name(sample: Sample) -> str:
    return sample.family.name.replace("poisson", "Poisson")


def offset_name(sample: Sample) -> str:
    offset = sample.options.offset
    return offset if isinstance(offset, str) else "a given vector"


def with_scale(outcome: str, scale: str) -> str:
    """Such as "ill, log odds"."""
    return f"{outcome}, {scale}" if scale else outcome


def describe(subject: Subject) -> list[Statement]:
    """How a family is fitted, and on which rows."""
    estimate, sample = subject.estimate, subject.sample
    if estimate.maximum is None:
        return []
    sentence = (
        f"The model is a {family_name(sample)} regression, fitted by quasi-maximum likelihood"
    )
    if sample.offset is not None:
        sentence += f", with {name(offset_name(sample), subject.labels)} as its offset"
    found = say(sentence)
    if left_out := sample.nobs - estimate.nobs:
        sentence = (
            f"It leaves out {plural(left_out, 'observation')} in levels of the fixed effects that "
            "predict the outcome perfectly"
        )
        found += say(sentence)
    return found


def settled_rows(estimate: Estimate) -> list[Statement]:
    """How standardized means count the rows that the regression leaves out."""
    if left_out := estimate.sample.nobs - estimate.nobs:
        rows = plural(left_out, "perfectly predicted observation")
        return say(f"Each mean also has the {rows}, at the observed outcome")
    return []


def measure(subject: Subject) -> list[Statement]:
    """The scale of the numbers, unless they are differences in the outcome's own units."""
    measure = subject.estimand.measure
    if measure is Measure.DIFFERENCE:
        return []
    advice = ""
    if subject.words is None and subject.estimand.role:
        advice = "effects() gives differences, ratios or efficacies."
    return say(_MEASURES[measure], advice=advice)
