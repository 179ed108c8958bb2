"""The columns that may describe the assignment, found by screening a sample of rows.

A column is a candidate if peers share its value, if the treated all have one value of it, or if
the call uses it. A name such as `school` or `male` is only a further hint.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from spillreg.checks.column_reader import ColumnReader
from spillreg.checks.undeclared.observed import ObservedDraw, marks
from spillreg.core.codes import Codes, FloatArray, IntArray, from_integers, joint, nested
from spillreg.core.errors import DataError
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.peers.radius import Radius

_PLACES = (
    "village|school|district|region|province|county|state|city|town|municipality|ward|block|site|"
    "community|locality|area|zone|class|classroom|clinic|strat(um|a)|cluster|psu|ea"
)
PLACE = re.compile(rf"(id_?)?({_PLACES})(_?(id|code|name|no|num))?", re.IGNORECASE)
_PLACE_OR_SEX = re.compile(PLACE.pattern + "|(is_)?(male|female|sex|gender|boy|girl)", re.I)
#: Names of indicators of another arm. In the data they look like eligibility, since nobody is
#: treated where they are one, so only the name can tell them apart.
ARM = re.compile(r"control|treat|assign|placebo|(?<![a-z])arm", re.IGNORECASE)

#: Up to this many units, every candidate is read in full.
SMALL = 6000
#: Above that, a candidate is first tried on this many pairs of peers.
_PAIRS = 1500
#: How many pairs of peers every column is screened on: up to `SMALL` units, and above that.
_SCREENED = 256, 64
#: A sample of rows says nothing about a column with many levels. This many are read in full.
_MOST_FINE = 6
#: Text is slow to compare. Above `SMALL` units, only this many text columns are screened.
_MOST_TEXT = 30


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column on the whole roster.

    `agreement` is Cohen's kappa between a unit's value and a peer's: one if they always agree.
    """

    columns: tuple[str, ...]
    levels: Codes
    agreement: float
    #: Whether the model has it as a fixed effect, a covariate or a kind of peer.
    in_model: bool
    #: Whether that, its name or its use as a cluster says that it was fixed before treatment.
    predetermined: bool

    @property
    def name(self) -> str:
        if len(self.columns) > 3:
            return f"{self.columns[0]}:...:{self.columns[-1]}"
        return ":".join(self.columns)

    @property
    def codes(self) -> IntArray:
        return self.levels.codes

    @property
    def is_shared(self) -> bool:
        """Whether peers nearly always have the same value, as they have of a place."""
        return self.agreement > 0.8


def candidates(
    sample: Sample, reader: ColumnReader, draw: ObservedDraw, outcomes: Iterable[str]
) -> list[Candidate]:
    """The columns that could be strata, clusters or eligibility, those with a hint first."""
    source, layout = sample.roster.source, sample.roster.layout
    modelled = _in_model(sample)
    hinted = modelled | set(sample.clusters.columns if sample.clusters else ())
    hinted |= set(filter(_PLACE_OR_SEX.fullmatch, source.names))
    skipped = {*layout.unit, *layout.time, *layout.group, *(_words(outcomes) - hinted)}
    if isinstance(layout.network, Radius):  # A coordinate only stands for the place that it marks.
        skipped |= set(layout.network.columns)
    skipped |= _words(term.text for term in sample.terms) - modelled - _arm_free_words(sample)
    names = [name for name in source.names if name not in skipped]
    own, theirs = _pairs(draw)
    screened = _screen(reader, [name for name in names if name not in hinted], draw, own, theirs)
    kept: list[tuple[str, ...]] = [(name,) for name in names if name in hinted]
    kept += [(name,) for name in screened]
    if len(draw) > SMALL:
        kept = _worth_reading(reader, kept, draw, own)
    crossed = [tuple(name.split(":")) for name in sample.absorbed if name not in source]
    kept += [parts for parts in crossed if len(parts) > 1 and set(parts) <= set(names)]
    found = []
    for columns in kept:
        if levels := _read(sample, columns):
            agreement = _agreement(levels.codes[own, None], levels.codes[theirs, None])[0]
            found.append(
                Candidate(columns, levels, agreement, columns[0] in modelled, columns[0] in hinted)
            )
    return found + _indicator_sets(found, own, theirs)


def _indicator_sets(found: list[Candidate], own: IntArray, theirs: IntArray) -> list[Candidate]:
    """Combine mutually exclusive dummies that peers share into one categorical candidate."""
    sets: list[tuple[list[Candidate], IntArray]] = []
    for column in found:
        if not column.is_shared or column.levels.count != 2 or column.codes.min() < 0:
            continue
        if ARM.search(column.name) or set(column.levels.levels) != {0, 1}:
            continue
        marked = column.codes == list(column.levels.levels).index(1)
        if not sets or sets[-1][1][marked].any():
            sets.append(([], np.zeros(len(marked), dtype=np.intp)))
        members, codes = sets[-1]
        members.append(column)
        codes[marked] = len(members)
    merged = [(members, codes, from_integers(codes)) for members, codes in sets]
    return [
        Candidate(
            tuple(member.name for member in members),
            levels,
            _agreement(codes[own, None], codes[theirs, None])[0],
            all(member.in_model for member in members),
            all(member.predetermined for member in members),
        )
        for members, codes, levels in merged
        if levels.count > 2
    ]


def _words(texts: Iterable[str]) -> set[str]:
    """The texts, and the names in them."""
    texts = list(texts)
    found = (match for text in texts for match in re.findall(r"`([^`]+)`|(\w+)", text))
    return {*texts, *(quoted or plain for quoted, plain in found)}


def _in_model(sample: Sample) -> set[str]:
    """The names in the fixed effects, the covariates and `by=`, unless they read the treatment."""
    texts = list(sample.absorbed)
    for column in sample.regressors.columns:
        if column.effect:
            texts.append(column.effect.moderator)
        elif not column.hidden:
            texts += [factor for factor in column.factors if "lag(" not in factor]
    for term in sample.terms:
        texts += re.findall(r"\bby ?= ?(\[.*?\]|[^,)]+)", term.text)
    return _words(texts) - {sample.terms[0].treatment.name}


def _arm_free_words(sample: Sample) -> set[str]:
    """The names in the terms' arguments that say who the peers are, not how they were treated."""
    keys = r"\b(?:order|distance|weight|denominator) ?= ?(\[.*?\]|[^,)]+)"
    return _words(found for term in sample.terms for found in re.findall(keys, term.text))


def _pairs(draw: ObservedDraw) -> tuple[IntArray, IntArray]:
    """Some units in random order, and one peer of each. The same data give the same pairs."""
    rng, peers, count = np.random.default_rng(0), draw.peers, len(draw.assigned)
    chosen = rng.choice(len(draw), min(len(draw), _PAIRS), replace=False)
    own = chosen if draw.rows is None else draw.rows[chosen]
    own = own[peers.counts[own] > 0]
    if (groups := peers.groups) is not None:
        wanted = np.zeros(count, dtype=bool)
        wanted[groups[own]] = True
        members = np.flatnonzero(wanted[groups])
        if len(members) > 10 * _PAIRS:
            members = np.union1d(own, rng.choice(members, 10 * _PAIRS))
        members = rng.permutation(members)
        members = members[np.argsort(groups[members], kind="stable")]
        together = groups[members[:-1]] == groups[members[1:]]
        own, theirs = members[:-1][together], members[1:][together]
    else:
        own, theirs = own[:0], own[:0]
        for units, lists in peers.neighbor_lists(draw.on_roster[chosen]):
            picked = lists[np.arange(len(units)), rng.integers(0, lists.shape[1], len(units))]
            own = np.append(own, units[picked < count])
            theirs = np.append(theirs, picked[picked < count])
    if draw.rows is not None:
        inside = marks(draw.rows, count)
        own, theirs = (side[inside[own] & inside[theirs]] for side in (own, theirs))
    order = rng.permutation(len(own))[:_PAIRS]
    return own[order], theirs[order]


def _agreement(own: FloatArray, theirs: FloatArray) -> FloatArray:
    """Cohen's kappa for each column. The expected agreement is that with other units' peers."""
    if len(own) < 3:
        return np.zeros(own.shape[1])
    expected = np.mean([(own == np.roll(theirs, k, 0)).mean(axis=0) for k in (1, 2)], axis=0)
    return ((own == theirs).mean(axis=0) - expected) / np.maximum(1 - expected, 1e-9)


def _screen(
    reader: ColumnReader, names: list[str], draw: ObservedDraw, own: IntArray, theirs: IntArray
) -> list[str]:
    """The columns that peers share, or in which the treated all have one value."""
    small = len(draw) <= SMALL
    count = min(len(own), _SCREENED[0 if small else 1])
    treated = own[count:][draw.assigned[own[count:]] > 0][:16]
    rows = np.concatenate([own[:count], theirs[:count], treated])
    if not (names and count):
        return []
    names, values = reader.matrix(names, rows, len(names) if small else _MOST_TEXT)
    shared = _agreement(values[:count], values[count : 2 * count]) > 3.3 / np.sqrt(max(count, 40))
    if not small:
        # A continuous variable that peers share, such as household income, is not a stratum.
        found = np.flatnonzero(shared)
        some = values[:count, found]
        is_measured = (np.floor(some) < some).any(axis=0) & (some[1:] != some[:-1]).all(axis=0)
        shared[found[is_measured]] = False
    of_treated, of_others = values[draw.assigned[rows] > 0], values[draw.assigned[rows] == 0]
    restricts = np.zeros(len(names), dtype=bool)
    if len(of_treated):
        common = of_treated[0]
        restricts = (of_treated == common).all(axis=0) & (of_others != common).any(axis=0)
    return [name for name, kept in zip(names, shared | restricts, strict=True) if kept]


def _worth_reading(
    reader: ColumnReader, kept: list[tuple[str, ...]], draw: ObservedDraw, rows: IntArray
) -> list[tuple[str, ...]]:
    """In a large sample, keep the candidates that are associated with treatment on these rows."""
    rows = np.unique(rows)
    arms = joint(draw.assigned[rows])
    groups = None if draw.peers.groups is None else joint(draw.peers.groups[rows])
    coarse, fine = [], []
    for columns in kept:
        if not len(rows) or (codes := reader.codes(columns[0], rows)) is None:
            continue
        if codes.max() < len(rows) / 30:
            if _independence(codes + 1, arms) < 0.05:
                coarse.append(columns)
        elif groups is None or not nested(codes + 1, groups):
            fine.append(columns)
    return coarse + fine[:_MOST_FINE]


def _independence(first: IntArray, second: IntArray) -> float:
    """The p-value of Pearson's test that two sets of codes are independent."""
    height, width = int(first.max()) + 1, int(second.max()) + 1
    table = np.bincount(first * width + second, minlength=height * width).reshape(height, width)
    table = table[table.any(axis=1)]
    if min(height := len(table), width) < 2:
        return 1.0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(first)
    statistic = np.sum((table - expected) ** 2 / expected)
    return float(special.chdtrc((height - 1) * (width - 1), statistic))


def _read(sample: Sample, columns: tuple[str, ...]) -> Codes | None:
    """A column's codes; None if it is constant or nearly every row has its own value."""
    source, name = sample.roster.source, ":".join(columns)
    try:
        if sample.rows is None and name in sample.absorbed:
            levels = sample.absorbed[name]
        elif len(columns) == 1:
            levels = source.column(name).categories()
        else:
            levels = source.ids(columns)
    except DataError:
        return None
    return levels if 1 < levels.count <= 0.6 * len(source) else None
