"""What a remedy did when it was run, and whether that costs too much."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from spillreg.core.errors import SpillregError, listing
from spillreg.core.remedies import Remedy, SetOption
from spillreg.estimation.call import FitCall
from spillreg.estimation.changes import remedied
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import positivity
from spillreg.estimation.sample.sample import Sample

#: A remedy gives way to the next if it multiplies a standard error by this much.
WIDER = 5
#: The options that say who is whose peer, and so what a spillover's coefficient measures.
_OF_PEERS = ("group", "time", "site")
#: The options that change the standard errors and no estimate.
_OF_ERRORS = ("cluster", "vcov", "bandwidth", "kernel")


@dataclass(frozen=True)
class EffectError:
    """The standard error of one effect, which is NaN if the effect is lost."""

    value: float
    is_direct: bool

    @property
    def is_lost(self) -> bool:
        return not self.value > 0


@dataclass(frozen=True, eq=False)
class Trial:
    """The effects and the sample of each outcome, and the causes of the warnings; or a refusal."""

    effects: Mapping[str, Mapping[str, EffectError]] = field(default_factory=dict)
    samples: Mapping[str, Sample] = field(default_factory=dict)
    causes: Collection[Hashable] = ()
    refusal: SpillregError | None = None


def call_to_try(call: FitCall, remedy: Remedy, is_checked: bool) -> FitCall:
    """The remedied call, in the quickest form that shows whether the remedy works.

    HAC's small-sample correction can take a hundred times as long as a clustered fit. A remedy
    that changes only the errors is tried without it, unless a check is to read those errors.
    """
    # The engines agree, and this one is the faster.
    call = remedied(call, remedy).changed(engine="moments")
    changes_only_errors = all(
        isinstance(change, SetOption) and change.keyword in _OF_ERRORS for change in remedy.changes
    )
    if is_checked or not changes_only_errors:
        return call
    is_corrected = call.options.covariance(call.source).name == "HAC"
    return call.changed(vcov="HAC0") if is_corrected else call


def effects_of(estimate: Estimate, coefficients: pd.DataFrame) -> dict[str, EffectError]:
    errors, found = coefficients["std_error"], {}
    for position in estimate.tabled:
        column = estimate.sample.regressors.columns[position]
        if column.effect:
            found[column.name] = EffectError(errors[column.name], column.effect.kind == "direct")
    return found


def cost_of(remedy: Remedy, trial: Trial, before: Mapping[str, Estimate]) -> str | None:
    """The first grave cost of a remedy to any outcome, in words that follow "That"."""
    for outcome, after in trial.effects.items():
        earlier, sample = before.get(outcome), trial.samples[outcome]
        effects = effects_of(earlier, earlier.coefficients) if earlier else {}
        cost = _lost_effects(effects, after) or _lost_rows(earlier, sample)
        if cost := cost or _wider_errors(remedy, effects, after):
            return cost
    return None


def _lost_effects(
    before: Mapping[str, EffectError], after: Mapping[str, EffectError]
) -> str | None:
    already = {name for name, error in before.items() if error.is_lost}
    lost = [f"`{name}`" for name, error in after.items() if error.is_lost and name not in already]
    return f"leaves {listing(lost, 3)} without an estimate or a standard error" if lost else None


def _lost_rows(earlier: Estimate | None, sample: Sample) -> str | None:
    if earlier:
        rows = earlier.sample.nobs
    else:
        rows = sample.nobs + sample.selection.left_out.get(positivity.REASON, 0)
    return f"keeps only {sample.nobs:,} of the {rows:,} rows" if 2 * sample.nobs <= rows else None


def _wider_errors(
    remedy: Remedy, before: Mapping[str, EffectError], after: Mapping[str, EffectError]
) -> str | None:
    """A spillover's error is not compared if the remedy changes its scale or its peers."""
    keywords = {change.keyword for change in remedy.changes if isinstance(change, SetOption)}
    rescales = remedy.changes_term or not keywords.isdisjoint(_OF_PEERS)
    for name, error in before.items():
        if error.is_lost or name not in after or (rescales and not error.is_direct):
            continue
        if (ratio := after[name].value / error.value) >= WIDER:
            return f"multiplies the standard error of `{name}` by {ratio:,.0f}"
    return None
