"""Tables 3 to 7, from the Bogotá file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd

from spillreg import datasets
from spillreg.api.comparison import compare
from spillreg.api.fit import Fit
from spillreg.api.fitting import Engine, SizeMode, fit
from spillreg.core.errors import SpillregWarning, held_back, muted
from spillreg.replication import printed
from spillreg.replication.report import Report

#: A table's column as text: each row's label, and what stands in it.
Shown = dict[str, str]
#: More tied households than this are not the paper's data, and too many to enumerate.
_MOST_TIES = 10


def replicate(path: str | os.PathLike[str]) -> Report:
    report = Report()
    everyone = datasets.bogota(path, size=None)
    households = everyone.groupby("household")["D"]
    _counts(report, "Table 3. Households by size", households.size(), printed.SIZES)
    _counts(report, "Table 4. Households by number treated", households.sum(), printed.TREATED)
    data = everyone[households.transform("size") == 3]
    _main_table(report, data)
    _by_age(report, data)
    _by_sex(report, data)
    report.say(
        "The four differences are inferences from the numbers: the author's code was not "
        "available. spillreg's defaults follow the paper's text."
    )
    return report


def _counts(report: Report, title: str, values: pd.Series, expected: Mapping[int, int]) -> None:
    found = values.value_counts()
    lines = [
        (str(k), expected.get(k, 0), found.get(k, 0)) for k in sorted({*expected, *found.index})
    ]
    lines.append(("Total", printed.HOUSEHOLDS, len(values)))
    rows = [(key, f"{a:,}", f"{b:,}", report.check(a == b)) for key, a, b in lines]
    report.table(title, ["", "Printed", "Computed", ""], rows)


def _main_table(report: Report, data: pd.DataFrame) -> None:
    columns = [
        ("difference in means", "D", None, printed.DIFFERENCE),
        ("linear in means", 'lim(D, denominator="group")', "lim(D)", printed.LIM),
        (
            "interacted linear in means",
            'lim(D, interact=True, denominator="group")',
            "lim(D, interact=True)",
            printed.LIM_INTERACTED,
        ),
        ("full", "peers(D)", None, printed.FULL),
        ("pooled", "pooled(S>0)", None, printed.POOLED),
    ]
    for title, term, as_text, column in columns:
        other = _fit(as_text, data) if as_text else None
        _side_by_side(report, f"Table 5, {title}", _fit(term, data), _printed(column), other)
    report.say(
        "Difference 1. The text divides the treated peers by the number of peers, 2, which is what "
        "lim(D) does. The printed slopes come from dividing by the household's size, 3, which is "
        'denominator="group". The t statistics are the same.'
    )


def _by_age(report: Report, data: pd.DataFrame) -> None:
    expected = _printed(printed.BY_AGE, printed.BY_AGE_TEST)
    with warnings.catch_warnings():
        # The ties are this section's subject.
        warnings.filterwarnings("ignore", ".*depends on ties", SpillregWarning)
        youngest = _fit('peers(D, rule="ordered", order=age)', data)
        closest = _fit('peers(D, rule="ordered", distance=age)', data)
    term = 'peers(D, rule="ordered", order=[age, tie])'
    with muted():  # These repeat `youngest`, which has been checked.
        every = [_shown(_fit(term, broken, "moments"), True) for broken in _tie_breaks(data)]
    _side_by_side(report, "Table 6, by age", youngest, expected, closest, every)
    stats = sorted((shown["F"] for shown in every), key=float)
    as_text = closest.test_exchangeability()
    report.say(
        "Difference 2. The text orders siblings by closeness in age, which is distance=age. The "
        "printed numbers come from ordering them youngest first, which is order=age. Some siblings "
        "of equal age differ in treatment; the computed column breaks those ties by row order, and "
        '"ties" marks a printed value that another way of breaking them gives. Over all '
        f"{len(every)} ways F runs from {stats[0]} to {stats[-1]}, and "
        f"{sum(all(s.get(k) == expected[k] for k in printed.BY_AGE) for s in every)} give every "
        "printed coefficient. Ordered as the text says, the test comes out differently: "
        f"F = {as_text.stat:.2f}, p = {as_text.pvalue:.3f}, and that too hangs on ties."
    )
    _explain_statistic(report, "Difference 3. In Table 6", youngest)


def _by_sex(report: Report, data: pd.DataFrame) -> None:
    additive = _fit('peers(D, rule="stratified", by=male, additive=True)', data, sizes="ignore")
    _side_by_side(
        report, "Table 7, by sex", additive, _printed(printed.BY_SEX, printed.BY_SEX_TEST)
    )
    _explain_statistic(report, "Difference 3 again. In Table 7", additive)
    report.say(
        "A child's number of brothers was not randomized, and the printed table does not control "
        'for it, which is sizes="ignore". By default it is absorbed:'
    )
    controlled = _fit('peers(D, rule="stratified", by=male, additive=True)', data)
    report.table(controlled.formula, ["", "With that control"], _shown(controlled, True).items())
    report.say(
        "Difference 4. Table 7 is additive in treated brothers and treated sisters, which is "
        "additive=True. The stratified rule of the text is saturated in the pair of counts:"
    )
    # A replication has no options, so what is wrong with this fit is said without a remedy.
    with held_back() as cautions:
        saturated = _fit('peers(D, rule="stratified", by=male)', data)
    report.table(saturated.formula, ["", "As in the text"], _shown(saturated, True).items())
    for caution in cautions:
        report.say(caution.problem)


def _explain_statistic(report: Report, opening: str, result: Fit) -> None:
    from scipy.stats import chi2

    test = result.test_exchangeability()
    count, df = test.df
    report.say(
        f'{opening}, the row called "Chi-squared test" is an F statistic: F({count}, {df}) = '
        f"{test.stat:.3f}, p = {test.pvalue:.3f}. The chi-squared statistic would be "
        f"{count * test.stat:.3f}, with p = {chi2.sf(count * test.stat, count):.3f}."
    )


def _tie_breaks(data: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The data with a key `tie`, for each order of same-age siblings who differ in treatment."""
    twins = data.groupby(["household", "age"])["D"]
    tied = data.loc[twins.transform("nunique") > 1, "household"].unique()[:_MOST_TIES]
    for signs in product((1, -1), repeat=len(tied)):
        sign = data["household"].map(dict(zip(tied, signs, strict=True))).fillna(1)
        yield data.assign(tie=sign * np.arange(len(data)))


def _fit(
    term: str, data: pd.DataFrame, engine: Engine = "auto", sizes: SizeMode = "additive"
) -> Fit:
    return fit(f"Y ~ {term} + C(school)", data, engine=engine, sizes=sizes, context={})


def _printed(column: printed.Column, test: tuple[str, str] | None = None) -> Shown:
    shown = {name: f"{estimate} ({error})" for name, (estimate, error) in column.items()}
    shown["Observations"] = str(printed.OBSERVATIONS)
    return shown | (dict(zip(("F", "p-value"), test, strict=True)) if test else {})


def _shown(result: Fit, tested: bool) -> Shown:
    column = compare(result).to_frame().iloc[:, 0]
    shown: Shown = column.drop(["Groups", "Fixed effects"]).to_dict()
    if tested:
        test = result.test_exchangeability()
        shown |= {"F": f"{test.stat:.3f}", "p-value": f"{test.pvalue:.3f}"}
    return shown


def _side_by_side(
    report: Report,
    title: str,
    result: Fit,
    expected: Shown,
    as_text: Fit | None = None,
    tie_breaks: list[Shown] | None = None,
) -> None:
    """A printed value agrees if it is the computed one, or that of one of the `tie_breaks`."""
    tested = "F" in expected
    shown, other = _shown(result, tested), as_text and _shown(as_text, tested)
    rows = []
    for name in {**expected, **shown}:
        want, got = expected.get(name, ""), shown.get(name, "")
        by_ties = any(broken.get(name) == want for broken in tie_breaks or ())
        verdict = report.check(want == got or by_ties, "ok" if want == got else "ties")
        rows.append([name, want, got, verdict, *([other.get(name, "")] if other else [])])
    title += f"\nComputed:       {result.formula}"
    title += f"\nAs in the text: {as_text.formula}" if as_text else ""
    report.table(
        title, ["", "Printed", "Computed", "", *(["As in the text"] if other else [])], rows
    )
