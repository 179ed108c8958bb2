"""Signs that the rows of a group are not one unit each, or not one group.

They are looked for in a bounded sample of the groups, and in columns whose names suggest them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from spillreg.core.codes import Codes, IntArray, count_distinct, examples, joint, label
from spillreg.core.errors import plural, warn
from spillreg.data.variable import is_missing_code
from spillreg.exposure.roster import Roster
from spillreg.exposure.ties import Ties
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace
from spillreg.inference.checks.strata import PLACE

_WAVE = re.compile(
    r"(survey_?)?(wave|round|period|visit|post|after|endline|follow_?up)(_?(id|no))?", re.I
)
#: Names that may also be those of a unit's trait, as a year of birth is.
_TIME = re.compile(r"t|time|year|quarter|month|week|day|date|term|survey", re.I)
_OFFER = re.compile(r"z|t|.*(offer|assign|treat|invit|lottery|encourag|random).*", re.I)
_ROWS, _COLUMNS = 3000, 20


def check(parsed: Parsed, workspace: Workspace) -> None:
    roster, long = workspace.roster, None
    if workspace.calls and roster.group and (groups := roster.peers.groups) is not None:
        _check_missing_code(roster)
        rows = _some_groups(groups)
        groups, columns = joint(groups[rows]), _peek(workspace, rows)
        if not roster.unit:
            long = _check_waves(groups, columns)
        if not (long or _check_restarts(roster, groups, columns) or roster.unit):
            _check_copies(groups, columns)
    elif workspace.calls and isinstance(roster.peers, Ties):
        _check_unplaced(workspace)
        long = _check_places(workspace, roster.peers.space.sites.codes)
    _check_lag(parsed, roster, long)
    _check_offer(workspace)


def _some_groups(groups: IntArray) -> IntArray:
    """The rows of evenly spaced groups."""
    chosen = np.zeros(groups.max() + 1, dtype=bool)
    chosen[:: -(-len(groups) // _ROWS)] = True
    return np.flatnonzero(chosen[groups])[: 10 * _ROWS]


def _peek(workspace: Workspace, rows: IntArray) -> dict[str, Codes]:
    source, layout = workspace.roster.source, workspace.roster.layout
    named = [
        n for n in source.names if _WAVE.fullmatch(n) or _TIME.fullmatch(n) or PLACE.fullmatch(n)
    ]
    names = [n for n in dict.fromkeys([*named, *source.names[:_COLUMNS]]) if n not in layout.group]
    found = {name: source.peek(name, rows) for name in names}
    return {name: codes for name, codes in found.items() if codes}


def _check_missing_code(roster: Roster) -> None:
    """Code -99 stands out by its sign, and 999 or 0 by the size of their group."""
    assert roster.group is not None
    levels, largest = roster.group.levels, max(roster.peers.distinct_counts, default=0) + 1
    negative = levels.dtype.kind in "if" and levels.min() < 0
    if not (negative or (largest >= 20 and len(roster.peers.distinct_counts) > 1)):
        return
    sizes = np.bincount(roster.group.codes + 1)[1:]
    suspects = np.argsort(-sizes)[:3].tolist()
    suspects += np.flatnonzero(levels < 0).tolist() if negative and (levels < 0).sum() <= 3 else []
    for code in suspects:
        value, others = levels[code], np.delete(sizes, code)
        parts = value if isinstance(value, tuple) else (value,)
        coded = any(is_missing_code(part) or label(part) == "0" for part in parts)
        odd = (
            coded
            and len(others) > 3
            and (label(value)[0] == "-" or sizes[code] > 3 * np.sort(others)[-3])
        )
        if sizes[code] > 1 and (odd or (len(others) > 20 and sizes[code] > 20 * others.max())):
            warn(
                f"`{roster.group.name}` {label(value)} has {sizes[code]:,} rows, where the typical "
                f"group has {np.median(others):.0f}. It looks like a missing code, which makes "
                "strangers peers. If so, set it to missing."
            )
            return


def _check_waves(groups: IntArray, columns: Mapping[str, Codes], least: int = 2) -> str | None:
    """Warn if some column tells apart the times at which the same units have rows, and name it."""
    sizes = np.bincount(groups)
    for name, column in columns.items():
        if not 1 < column.count <= sizes.max() or column.codes.min() < 0:
            continue
        table = np.zeros((len(sizes), column.count), int)
        np.add.at(table, (groups, column.codes), 1)
        balanced = np.mean(np.ptp(table, axis=1) == 0)
        if _WAVE.fullmatch(name):
            long = (
                np.mean((table > 0).sum(axis=1) > 1) > 0.5
                and np.mean(table.max(axis=1) >= least) > 0.3
            )
        elif _TIME.fullmatch(name):
            long = balanced > 0.55 and np.mean(table.min(axis=1) >= least) > 0.5
        else:
            long = False
        if long or (balanced > 0.8 and _has_panel_id(groups, column, columns)):
            warn(
                f"The data look long: groups have rows at several values of `{name}`. A unit then "
                f'counts as its own peer, also with subset=. Pass time="{name}", and unit= with '
                "the unit's id."
            )
            return name
    return None


def _check_places(workspace: Workspace, sites: IntArray) -> str | None:
    """Units at one point are peers, so without ids, long data would pass unnoticed."""
    roster = workspace.roster
    if roster.unit or roster.time:
        return None
    rows = _some_groups(sites + 1)
    return _check_waves(joint(sites[rows]), _peek(workspace, rows), least=1)


def _check_unplaced(workspace: Workspace) -> None:
    """A treated unit without a location, or an id, is nobody's peer, though it may be one."""
    if workspace.treatments and workspace.treatments.terms:
        unplaced = np.logical_or.reduce(list(workspace.roster.peers.exclusions().values()))
        if count := int(np.sum(unplaced & workspace.treatments.treatment.treated)):
            warn(
                f"{plural(count, 'treated row')} cannot be placed, and so count as nobody's peers. "
                "Those whom they do reach are taken as less exposed than they are."
            )


def _has_panel_id(groups: IntArray, time: Codes, columns: Mapping[str, Codes]) -> bool:
    """Whether some column of many values has each of them once at each time, in one group."""
    for column in columns.values():
        if column is not time and column.count > max(1.5 * (groups.max() + 1), 20):
            units = joint(groups, column.codes)
            once = joint(units, time.codes).max() + 1 == len(groups)
            if once and np.mean(np.bincount(units) == time.count) > 0.8:
                return True
    return False


def _check_restarts(roster: Roster, groups: IntArray, columns: Mapping[str, Codes]) -> bool:
    """Warn if most groups fall into pieces by place, each of a size that chance would not give."""
    assert roster.group is not None
    for name, column in columns.items():
        if not (PLACE.fullmatch(name) and column.count > 1) or PLACE.fullmatch(roster.group.name):
            continue
        pieces = joint(groups, column.codes)
        sizes, owner = np.bincount(pieces), groups[examples(pieces)]
        split = np.bincount(owner) > 1
        if split.mean() < 0.5 or np.mean(sizes[split[owner]] > 1) < 0.7 or len(sizes) < 20:
            continue
        together = np.count_nonzero(np.diff(pieces)) < 1.2 * len(sizes)
        if together or sizes.var() < 0.6 * (1 - 1 / column.count) * sizes.mean():
            names = ", ".join(f'"{part}"' for part in (name, *roster.group.columns))
            warn(
                f"`{roster.group.name}` seems to start afresh in each `{name}`: {split.mean():.0%} "
                "of its values occur in several, which makes strangers peers. Pass "
                f"group=[{names}]."
            )
            return True
    return False


def _check_copies(groups: IntArray, columns: Mapping[str, Codes]) -> None:
    """Warn of rows that agree on every column that tells units apart, by more than coincidence."""
    count, in_groups = len(groups), int(groups.max()) + 1
    telling = {}
    for name, column in columns.items():
        if column.count > count / 3 and joint(groups, column.codes).max() >= 1.3 * in_groups:
            telling[name] = column.codes
    if not telling:
        return
    rows = joint(groups, *telling.values())
    copied = np.bincount(rows)[rows] > 1
    # A value that other groups have too, as a zero income, is no evidence.
    own = [
        (count_distinct(c + 1, c.max() + 2, groups)[c + 1] == 1) & (c >= 0)
        for c in telling.values()
    ]
    copied &= np.logical_or.reduce(own)
    others = [column.codes[copied] for column in columns.values()]
    if (
        not copied.any()
        or sum(joint(rows[copied], c).max() > joint(rows[copied]).max() for c in others) > 1
    ):
        return
    extra = int(copied.sum() - len(np.unique(rows[copied])))
    # Rounded values do coincide, but then also with other rows' than peers'.
    probability = np.mean(np.bincount(groups)[groups] - 1) * (
        count - joint(*telling.values()).max() - 1 - extra
    )
    if extra >= 3 and extra > 5 * probability / count:
        warn(
            f"{plural(extra, 'row')} of the {count:,} looked at repeat another row of their group, "
            "as after a merge. A copy counts as a peer. Drop the copies, and pass unit= with the "
            "unit's id to check that none are left."
        )


def _check_lag(parsed: Parsed, roster: Roster, long: str | None) -> None:
    if (roster.unit and roster.time) or not re.search(r"(?<![\w.])lag\(", parsed.text):
        return
    timed = any(_WAVE.fullmatch(name) or _TIME.fullmatch(name) for name in roster.source.names)
    if long or timed or roster.unit or roster.time:
        warn(
            "lag() takes the row above, which may be another unit's. For each unit's own earlier "
            "value, pass both unit= and time=."
        )


def _check_offer(workspace: Workspace) -> None:
    """`pooled` takes the column D unless told otherwise, though D may be take-up of an offer."""
    treatments, source = workspace.treatments, workspace.roster.source
    if not (treatments and treatments.terms) or any(
        {"treatment", "instrument"} & c.named.keys() for c in workspace.calls
    ):
        return
    treated = treatments.treatment.treated
    for name in (factor.expr for factor in workspace.covariates):
        if name in source and (column := source.column(name)).is_numeric:
            values = column.numbers()
            if not (np.isin(values, (0, 1)) | np.isnan(values)).all() or np.nanstd(values) == 0:
                continue
            low, high = (treated[values == k].mean() for k in (0, 1))
            if high - low > 0.1 and (low == 0 or _OFFER.fullmatch(name)):
                warn(
                    f"pooled() takes the column `D` as the treatment, but `D` follows `{name}` as "
                    f"take-up follows an offer. If `{name}` is what was randomized, write "
                    f"pooled(..., treatment={name}); if not, say treatment=D."
                )
