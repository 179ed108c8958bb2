"""The remedies that several messages share: other terms, for cells that the data cannot fill."""

from __future__ import annotations

import datetime

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.core.codes import IntArray, Rows, examples, joint, label, nested, take
from spillreg.core.remedies import Change, Remedy, ReplaceTerm, SetOption
from spillreg.data.source import Source
from spillreg.exposure.peers.groups import Groups
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment
from spillreg.formula import edits
from spillreg.formula.code.expression import Expression
from spillreg.formula.spillover import Spillover, TermCells

#: With this many peers, the advice is to compare saturations and not numbers of treated peers.
LARGE_GROUP = 8
#: Units with no treated peer are too rare to be the reference below this share.
RARE = 0.05
#: A column of saturations has at most this many values. It is sought in so many columns and rows.
_SATURATIONS, _COLUMNS, _ROWS = 10, 50, 20_000

Term = Spillover | TermCells


def fewer_cells(
    term: Term, roster: Roster, declared: Randomized | None, purpose: str = ""
) -> list[Remedy]:
    """Terms with fewer cells that assume no more than this one."""
    if not (term.rule.has_cells and term.rule.spills):
        return []
    if has_large_groups(term) and (found := by_saturation(term, roster, declared)):
        return found
    return pooling(term, purpose)


def other_terms(
    term: Term, roster: Roster, declared: Randomized | None, purpose: str
) -> list[Remedy]:
    """`fewer_cells`, and then terms that assume more, for effects or rows that would be lost.

    They are no remedy for a wide interval, which they would narrow only by assumption.
    """
    remedies = fewer_cells(term, roster, declared, purpose)
    has_saturations = any(remedy.purpose != purpose for remedy in remedies)
    if has_saturations or not (term.rule.has_cells and term.rule.spills):
        return remedies
    if term.can_be_additive:
        additive = edits.with_argument(term.text, "additive", "True")
        caveat = "which assumes that the arms' spillovers add up"
        remedies.append(Remedy.of(additive, purpose=purpose, caveat=caveat))
    return [*remedies, linear(term, declared, purpose)]


def has_large_groups(term: Term) -> bool:
    peers = term.treatment.peers
    in_groups = peers.groups is not None and term.rule.follows_peers
    return in_groups and bool(np.median(peers.counts) >= LARGE_GROUP)


def pooling(term: Term, purpose: str = "", *, at_median: bool = False) -> list[Remedy]:
    """`two_bins`, for a term with other cells."""
    if not (term.rule.has_cells and term.rule.follows_peers and term.rule.spills):
        return []
    change = two_bins(term, at_median)
    is_the_same = Expression.parse(change.new).text == Expression.parse(term.text).text
    return [] if is_the_same else [Remedy.of(change, purpose=purpose)]


def two_bins(term: Term, at_median: bool = False) -> ReplaceTerm:
    """Any treated peer against none or, if few have none, a split at the median."""
    counts = term.treatment.peers.counts
    treated, counts = term.treatment.treated_peers[counts > 0], counts[counts > 0]
    if np.mean(treated == 0) >= RARE and not at_median:
        upper = "S>0"
    elif np.ptp(counts):
        upper = f"P>{np.median(treated / counts):.2g}"
    else:
        upper = f"S>{min(int(np.median(treated)), counts[0] - 1)}"
    return edits.recast(term.text, "pooled", upper)


def linear(term: Term, declared: Randomized | None, purpose: str = "") -> Remedy:
    """`lim`, which has no cells. The two stages that `saturation` implied must then be declared.

    It is of what was randomized, since no coefficient of an instrumented `lim` is causal.
    """
    change = edits.recast(term.text, "lim")
    caveat = "which assumes that the effect is linear in the share of treated peers"
    if edits.has_argument(term.text, "instrument"):
        change = ReplaceTerm(term.text, edits.on_offer(change.new).new)
        caveat = (
            "which gives only the effects of the offer, and assumes that they are linear in the "
            "share of peers who had it"
        )
    changes: list[Change] = [change]
    arm = edits.column_of(term.text, "arm")
    if arm and declared and not declared.saturations and declared.design is None:
        changes.append(SetOption("saturations", arm, "randomized"))
    return Remedy.of(*changes, purpose=purpose, caveat=caveat)


def by_saturation(term: Term, roster: Roster, declared: Randomized | None) -> list[Remedy]:
    """`saturation`, if a column says which share of each group was to be treated."""
    if term.treatment.peers.groups is None:
        return []
    if declared and declared.saturations:
        name, purpose = declared.saturations, "To compare the saturations"
    elif found := _column_of_shares(term.treatment, roster):
        name, purpose = found, f"If groups were randomly assigned to the values of `{found}`"
    else:
        return []
    change = edits.recast(term.text, "saturation", Expression.of_name(name).text)
    return [Remedy.of(change, purpose=purpose)]


def _column_of_shares(treatment: Treatment, roster: Roster) -> str | None:
    """The column of a few values for whole groups that explains most of their shares treated."""
    assert treatment.peers.groups is not None
    rows = np.flatnonzero((treatment.peers.counts > 0) & (treatment.codes >= 0))[:_ROWS]
    groups = joint(treatment.peers.groups[rows])
    shares = np.bincount(groups, treatment.treated[rows]) / np.bincount(groups)
    best, least = None, shares.var() / 2
    for name in roster.source.names[:_COLUMNS]:
        column = roster.source.peek(name, rows)
        if name in roster.layout.time:
            continue  # Nobody is treated in a baseline period, but that is no saturation.
        if column is None or column.count > min(_SATURATIONS, len(shares) / 4):
            continue
        if column.codes.min() < 0 or not nested(groups, column.codes):
            continue
        levels: IntArray = joint(column.codes[examples(groups)])
        means = np.bincount(levels, shares) / np.bincount(levels)
        if name != treatment.name and (unexplained := np.var(shares - means[levels])) < least:
            best, least = name, unexplained
    return best


def condition_like(source: Source, names: tuple[str, ...], row: int) -> str:
    """The condition that holds on the rows that agree with one row in some columns."""
    conditions = (
        column.quoted + " == " + _literal(column.values.iloc[row])
        for column in map(source.column, names)
    )
    return " and ".join(conditions)


def subset_like(source: Source, names: tuple[str, ...], row: int, purpose: str) -> Remedy:
    """Keep only those rows, which answers another question than the call did."""
    subset = SetOption("subset", condition_like(source, names, row))
    return Remedy.of(subset, purpose=purpose, cures=False)


def without_peers(term: Term, purpose: str = "To estimate their sum") -> Remedy:
    """The term for the effect of a unit's and its peers' treatment together."""
    return Remedy.of(edits.recast(term.text, "peers", 'rule="none"'), purpose=purpose)


def fixed_exposure(term: Term, rows: Rows) -> tuple[str, list[Remedy]] | None:
    """The cause and the remedies, if own treatment determines exposure."""
    treatment = term.treatment
    own, counts = take(treatment.codes, rows), take(treatment.peers.counts, rows)
    treated_peers = take(treatment.treated_peers, rows)
    if not np.ptp(own):
        return None
    if np.array_equal(treated_peers, counts * (own > 0)):
        cause = (
            "Peers always share their treatment, so the spillover cannot be separated from the "
            "direct effect."
        )
        return cause, [without_peers(term)]
    if not nested(joint(np.minimum(own, 1), counts), treated_peers):
        return None
    if not isinstance(treatment.peers, Groups):
        cause = (
            "Among the units in the regression, own treatment and the number of peers determine "
            "the number of treated peers. Check which units were excluded."
        )
        return cause, []
    cause = (
        "All groups of the same size have the same number treated, so a unit's own treatment "
        "determines its number of treated peers."
    )
    return cause, [without_peers(term, "To compare treated and untreated units within groups")]


def _literal(value: object) -> str:
    return repr(str(value)) if isinstance(value, str | datetime.date) else label(value)
