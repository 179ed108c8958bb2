"""A frame of estimates as a column of a table, and what our own frames say of themselves.

`policy()`, `complier_effects()` and `reach()` leave a description in their frame's `attrs`. It is
plain text and numbers, so the frame can still be copied, filtered and saved.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core.codes import label
from spillreg.core.errors import OptionError, listing, plural
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.estimation.instruments import WEAK
from spillreg.exposure.rules.vocabulary import Vocabulary, percent, series
from spillreg.inference.effects import compliers, estimands
from spillreg.inference.effects.reach import ring_term
from spillreg.inference.estimand import Estimand, Scale
from spillreg.report.tables import table_notes
from spillreg.report.tables.models import Model
from spillreg.report.words import effect_words

_KEY = "spillreg"
_NUMBERS = ("estimate", "std_error", "statistic", "df", "pvalue", "lower", "upper")


def read(frame: pd.DataFrame) -> Model:
    """The frame's own numbers. Only those that it lacks are computed, and a note then says so."""
    if lacking := [name for name in _NUMBERS[:2] if name not in frame]:
        raise OptionError(
            f"A frame in a table needs the columns estimate and std_error, and this one lacks "
            f"{' and '.join(lacking)}. It has {listing(frame.columns, 12)}: rename them."
        )
    index = pd.Index(list(map(_name, frame.get("term", frame.index))), dtype=object)
    if index.has_duplicates or not len(index):
        fault = f"`{index[index.duplicated()][0]}` twice" if len(index) else "no rows"
        raise OptionError(
            f"A frame in a table needs a name for each row, in its index or in a column `term`, "
            f"and this one has {fault}. Give each model a frame of its own."
        )
    try:
        given = {
            name: frame[name].to_numpy(float, na_value=np.nan) for name in _NUMBERS if name in frame
        }
        own = pd.DataFrame(given, index)
    except (TypeError, ValueError) as error:
        raise OptionError(
            "A frame in a table needs one column of numbers for each of estimate and std_error. "
            "Convert any text with pandas.to_numeric."
        ) from error
    if (own["std_error"] < 0).any():
        raise OptionError("A frame in a table has a negative std_error. Check the column.")
    has_intervals = "lower" in own and "upper" in own
    kept = own if has_intervals else own.drop(columns=["lower", "upper"], errors="ignore")
    result = tidy(own.assign(df=own.get("df", np.inf))).assign(**kept)
    made = ["p-values"] * ("pvalue" not in own) + ["intervals"] * (not has_intervals)
    caveat = f"The {' and '.join(made)} are from the normal distribution." * bool(made)
    return Model(
        result,
        level=_level(result, "df" in own) if has_intervals else 0.95,
        caveat="" if "df" in own else caveat,
        **frame.attrs.get(_KEY, {}),
    )


def of_policy(
    frame: pd.DataFrame,
    estimate: Estimate,
    p: Any,
    treated: Any,
    size: Any,
    estimand: Estimand | None = None,
) -> pd.DataFrame:
    """The result of `policy`, with its description."""
    estimand = estimand or estimands.of_policy(estimate, frame.index)
    vocabulary, by = effect_words.vocabulary(estimate), list(map(str, frame.index.names[:-1]))
    names = {}
    for key, row in zip(frame.index, estimand.coefficients, strict=True):
        values = key[:-1] if by else ()
        name = f"{row.quantity.name.capitalize()} effect"
        if row.effect and row.effect.own and estimand.scale is Scale.ARMS:
            name += f" of {vocabulary.arm(row.effect.own)}"
        names[key] = ", ".join([name, *map(vocabulary.value, by, values)])
    notes = [
        *effect_words.exposure_sentences(estimate),
        _policy(estimate, vocabulary, p, treated),
        f"The effects are those in groups of {size}." if size else "",
        _four_effects(estimate),
    ]
    return _described(frame, estimate, names, notes, by)


def of_compliers(frame: pd.DataFrame, estimate: Estimate) -> pd.DataFrame:
    """The result of `complier_effects`, with its description."""
    sample, names = estimate.sample, {}
    assert sample.offer is not None
    notes = [*effect_words.exposure_sentences(estimate), table_notes.take_up(estimate, {})]
    if sample.terms[0].rule.follows_peers:
        for name, effect in zip(estimate.names, sample.regressors.effects, strict=True):
            if effect and name in frame.index:
                names[name] = effect_words.effect_name(estimate, effect)
        notes.append(
            "The direct effect is that on compliers with no treated peers, and a spillover is the "
            "effect of a complying peer's take-up on an untreated unit."
        )
    else:
        offer = sample.offer.terms[0].treatment
        for level in sample.terms[0].exposures.parts[0].levels:
            at = effect_words.level_name(estimate, level)
            names[f"direct[{level.label}]"] = f"Direct effect, {at}"
            for code, state in enumerate(["without", "with"]):
                names[f"spill[{offer.tag(code)},{level.label}]"] = (
                    f"Spillover {state} an offer, {at}"
                )
        notes.append(
            "Each is an effect on compliers: a difference in the outcome over the same difference "
            "in take-up. A direct effect compares units with and without an offer, and a spillover "
            f"compares with {effect_words.reference_level(estimate)}."
        )
    if sample.terms[0].rule.effect == "spill" and not compliers.is_one_sided(sample):
        notes.append("Some units took the treatment without an offer, so these may not be causal.")
    strength = frame["first_stage_f"]
    if len(weak := strength[strength < WEAK]):
        listed = "; ".join(f"{names.get(name, name)}: {f:.1f}" for name, f in weak.items())
        notes.append(f"The first stage is weak, with an F statistic under {WEAK:g} ({listed}).")
    return _described(frame, estimate, names, notes)


def of_reach(frame: pd.DataFrame, estimate: Estimate) -> pd.DataFrame:
    """The rows of `reach`, with their description."""
    vocabulary, rings, names = effect_words.vocabulary(estimate), ring_term(estimate)[2], {}
    for key, edge in frame["edge"].items():
        arm = (
            f" of {vocabulary.arm(vocabulary.treatment.arms.index(key[0]))}"
            if vocabulary.treatment.named
            else ""
        )
        extent = plural(int(edge), "step") if rings.unit == "step" else f"{edge:g} {rings.unit}"
        extent = extent if rings.unit else f"a distance of {edge:g}"
        names[key] = f"Total spillover{arm} " + (
            f"within {extent}" if edge < np.inf else "at any distance"
        )
    total = (
        "A total is the mean spillover from the peers within that reach, in the experiment as it "
        "was run."
    )
    return _described(frame, estimate, names, [*effect_words.exposure_sentences(estimate), total])


def _four_effects(estimate: Estimate) -> str:
    first = (
        "The direct effect is that of a unit's own treatment under the policy. The indirect effect "
        "is that of the policy on an untreated unit"
    )
    if estimate.sample.terms[0].rule.follows_peers:
        return (
            f"{first}, the total effect that on a treated unit, and the overall effect that on "
            "everyone, each against treating nobody."
        )
    # The lowest saturation may have treated units, whom only the overall effect counts.
    lowest = effect_words.reference_level(estimate)
    return (
        f"{first} and the total effect that on a treated unit, both against untreated units with "
        f"{lowest}. The overall effect is that on everyone, against all units with {lowest}."
    )


def _policy(estimate: Estimate, vocabulary: Vocabulary, p: Any, treated: Any) -> str:
    if p is None and treated is None:
        return "The policy is the experiment as it was run."
    term, given = estimate.sample.terms[0], treated if p is None else p
    if not term.rule.follows_peers:
        level = next((v for v in term.exposures.parts[0].levels if v.value == p), None)
        at = effect_words.level_name(estimate, level) if level else f"saturation {label(p)}"
        return f"The policy assigns every group to {at}."
    amounts = given if isinstance(given, Mapping) else {None: given}
    shown = series(
        (f"{n:g}" if p is None else percent(n)) + ("" if arm is None else f" in {label(arm)}")
        for arm, n in amounts.items()
    )
    if p is None:
        return f"The policy treats a fixed number of each group, at random: {shown}."
    return f"The policy treats each eligible unit with probability {shown}."


def _described(
    frame: pd.DataFrame,
    estimate: Estimate,
    names: Mapping[Any, str],
    notes: Sequence[str],
    by: Sequence[str] = (),
) -> pd.DataFrame:
    sample, model = estimate.sample, Model(frame, estimate=estimate)
    facts = {name: model.fact(name) for name in ("fixed_effects", "weights", *model.usual_facts())}
    notes = [*notes, *table_notes.of_sample(estimate, {})]
    used = re.findall(r"`([^`]+)`|(\w+)", f"{estimate.formula} {sample.condition}")
    variables = [name for pair in used for name in pair if name and name in sample.roster.source]
    variables += sample.clusters.columns if sample.clusters else ()
    variables += [*by, *sample.roster.layout.group, *sample.terms[0].treatment.tags]
    frame.attrs[_KEY] = {
        "errors": estimate.covariance.label,
        "outcome": estimate.outcome.name,
        "facts": {k: int(v) if isinstance(v, np.integer) else v for k, v in facts.items()},
        "words": {_name(key): text for key, text in names.items() if key in frame.index},
        "notes": list(filter(None, notes)),
        "variables": list(dict.fromkeys(filter(None, variables))),
        "titles": {k: v for k, v in sample.roster.source.titles.items() if k in variables},
    }
    return frame


def _name(key: Hashable) -> str:
    return ", ".join(map(label, key)) if isinstance(key, tuple) else label(key)


def _level(result: pd.DataFrame, has_df: bool) -> float | None:
    """The level at which the intervals are t intervals, or None if they are not at any one."""
    rows = result[result["std_error"] > 0].dropna(subset=["lower", "upper"])
    margins = [rows["upper"] - rows["estimate"], rows["estimate"] - rows["lower"]]
    levels = {
        round(float(level), 6)
        for margin in margins
        for level in 2 * special.stdtr(rows["df"], margin / rows["std_error"]) - 1
    }
    return levels.pop() if len(levels) == 1 and (has_df or levels == {0.95}) else None
