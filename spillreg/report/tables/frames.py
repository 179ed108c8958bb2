"""A frame of estimates as a column of a table, and what our own frames say of themselves.

`policy()`, `complier_effects()` and `reach()` leave a description in their frame's `attrs`. It is
plain text and numbers, so the frame can still be copied, filtered and saved.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from spillreg.core.codes import label
from spillreg.core.errors import OptionError, listing
from spillreg.estimation.estimate import Estimate, tidy
from spillreg.exposure.rules.vocabulary import series
from spillreg.inference.effects.standardized import scales
from spillreg.inference.estimand import Estimand
from spillreg.report import reported
from spillreg.report.tables import row_names
from spillreg.report.tables.models import TableColumn
from spillreg.report.tables.noted_frame import KEY, NotedFrame, OneRow
from spillreg.report.words import derived, link, outputs
from spillreg.report.words.numbers import span
from spillreg.report.words.statements import Subject

_NUMBERS = ("estimate", "std_error", "statistic", "df", "pvalue", "lower", "upper")


def read(frame: pd.DataFrame) -> TableColumn:
    """The frame's own numbers. Only those that it lacks are computed, and a note then says so."""
    if frame.attrs.get(KEY, {}).get("is_resampled"):
        return _resampled(frame)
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
    made = [] if "pvalue" in own else ["p-values"]
    if not has_intervals:
        made.append("intervals")
    caveat = f"The {' and '.join(made)} are from the normal distribution." if made else ""
    scale = frame.attrs.get(KEY, {}).get("measure", "")
    has_sets = {"first_stage_f", "ar_lower", "ar_upper", "ar_set"} <= set(frame)
    sets = reported.with_robust_sets(frame.set_axis(index).assign(**result)) if has_sets else None
    level = _level(scales.as_evaluated(result, scale), "df" in own) if has_intervals else 0.95
    return TableColumn(
        result,
        caveat="" if "df" in own else caveat,
        weak=None if sets is None else sets[sets["is_weak"]],
        **({"level": level} | frame.attrs.get(KEY, {})),
    )


def of_compliers(frame: pd.DataFrame, estimate: Estimate, estimand: Estimand) -> pd.DataFrame:
    """The result of `complier_effects`, with its description."""
    noted = described(frame, derived.of_compliers(estimate, estimand, {}))
    noted.attrs[KEY]["paragraph"] += [[each.text] for each in reported.strength(frame)]
    return noted


def at_level(model: TableColumn, level: float) -> pd.DataFrame:
    """A frame's numbers with t intervals at another level, on the log scale if they are ratios."""
    evaluated = scales.as_evaluated(model.result, model.measure)
    scale = model.measure if model.measure in scales.SCALES else "difference"
    return model.result.assign(**scales.on_scale(evaluated, scale, level)[["lower", "upper"]])


def described(
    frame: pd.DataFrame,
    subject: Subject,
    remarks: Sequence[str] = (),
    by: Sequence[str] = (),
    resampled_at: float | None = None,
    origin: str = "",
) -> pd.DataFrame:
    """A derived result's frame, with what printouts, tables, figures and `methods` say of it.

    `remarks` are further notes for a table, and `by` the columns that its rows are split by.
    `resampled_at` is the level of intervals that come from resampling, without standard errors.
    `origin` is the digest of the user's fit, if the subject's estimate is another.
    """
    estimate, sample = subject.estimate, subject.sample
    model = TableColumn.of_fit(estimate, frame, estimate.covariance.label)
    facts = {name: model.fact(name) for name in ("fixed_effects", "weights", *model.usual_facts())}
    if "df" in facts:
        facts["df"] = span(frame.get("df", ())) or None
    used = re.findall(r"`([^`]+)`|(\w+)", f"{estimate.formula} {sample.condition}")
    variables = [name for pair in used for name in pair if name and name in sample.roster.source]
    variables += sample.clusters.columns if sample.clusters else ()
    variables += [*by, *sample.roster.layout.group]
    variables += sample.terms[0].treatment.tags if sample.terms else ()
    paragraph = outputs.statements(replace(subject, has_rows=False), outputs.COEFFICIENTS)
    noted = NotedFrame(frame)
    noted.attrs = dict(frame.attrs)
    noted.attrs[KEY] = {
        "errors": model.errors,
        "outcome": model.outcome,
        "measure": link.SCALE_NAMES[subject.estimand.measure],
        "facts": {k: int(v) if isinstance(v, np.integer) else v for k, v in facts.items()},
        "clustered_by": model.clustered_by,
        "peer_counts": model.peer_counts,
        "weights": model.weights,
        "words": {_name(key): text for key, text in (subject.words or {}).items()},
        "marked": list(map(_name, subject.estimand.not_causal)),
        "notes": [*outputs.notes(subject, outputs.TABLE), *remarks],
        "meaning": outputs.notes(subject, outputs.MEANING),
        "figure": outputs.notes(subject, outputs.FIGURE),
        "paragraph": [[each.text, *each.sources] for each in paragraph],
        "origin": origin or estimate.digest,
        "nameable": [
            *estimate.names,
            *sorted(row_names.nameable(estimate)),
            *sample.roster.source.names,
        ],
        "variables": list(dict.fromkeys(filter(None, variables))),
        "titles": {k: v for k, v in sample.roster.source.titles.items() if k in variables},
    }
    if resampled_at:
        noted.attrs[KEY] |= {"errors": "", "is_resampled": True}
        noted.attrs[KEY] |= {"level": resampled_at, "has_one_level": True}
    return noted


def described_row(numbers: pd.Series, subject: Subject, level: float) -> OneRow:
    """Likewise for one estimate, whose interval at `level` is no t interval."""
    row = OneRow(numbers)
    row.attrs = described(row.as_frame(), subject).attrs
    row.attrs[KEY] |= {"level": level, "has_one_level": True}
    return row


def _resampled(frame: pd.DataFrame) -> TableColumn:
    """Bounds or quantile effects."""
    columns = ["estimate"] if "estimate" in frame else ["lower_bound", "upper_bound"]
    columns += ["lower", "upper"]
    index = pd.Index(list(map(_name, frame.index)), dtype=object)
    if not set(columns) <= set(frame) or index.has_duplicates or index.empty:
        raise OptionError(
            f"In a table, this result needs some rows, each once, and the columns "
            f"{series(columns)}. Pass it as it was, and choose its rows with keep=."
        )
    result = pd.DataFrame(frame[columns].to_numpy(float), index, columns)
    if "estimate" not in result:
        result.insert(0, "estimate", np.nan)
    return TableColumn(result, **frame.attrs[KEY])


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
