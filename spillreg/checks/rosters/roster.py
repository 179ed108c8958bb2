"""Signs that the rows of a group are not one unit each, or not one group.

They are looked for in a bounded sample of the groups, in the first columns and in those whose
names suggest a time or a place.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spillreg.checks.case import Finding
from spillreg.checks.column_reader import ColumnReader, Columns
from spillreg.checks.rosters.long_data import TIME, WAVE, time_column
from spillreg.checks.rosters.shared_places import shared_places
from spillreg.checks.undeclared.candidates import PLACE
from spillreg.core.codes import IntArray, count_distinct, examples, joint, label, nested
from spillreg.core.errors import plural
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option
from spillreg.data.variable import is_missing_code
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.roster import Roster
from spillreg.formula import edits
from spillreg.formula.code.expression import Expression
from spillreg.formula.internals import INTERCEPT
from spillreg.formula.parser import Parsed
from spillreg.formula.workspace import Workspace

_OFFER = re.compile(r"z|t|.*(offer|assign|treat|invit|lottery|encourag|random).*", re.I)
_TIME_OR_PLACE = re.compile("|".join(p.pattern for p in (WAVE, TIME, PLACE)), re.I)
_ROWS, _COLUMNS = 3000, 20


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The rows of some whole groups or, on a map without ids, of some points."""

    parsed: Parsed
    workspace: Workspace
    reader: ColumnReader
    #: The column that was declared to say who was in the draw.
    eligible: str | None

    @property
    def roster(self) -> Roster:
        return self.workspace.roster

    @property
    def in_groups(self) -> bool:
        roster = self.roster
        return bool(self.workspace.calls and roster.group and roster.peers.groups is not None)

    @cached_property
    def _everyone(self) -> IntArray:
        peers = self.roster.peers
        if isinstance(peers, Ties):
            return peers.space.sites.codes + 1
        assert peers.groups is not None
        return peers.groups

    @cached_property
    def rows(self) -> IntArray:
        """The rows of evenly spaced groups."""
        groups = self._everyone
        chosen = np.zeros(groups.max() + 1, dtype=bool)
        chosen[:: math.ceil(len(groups) / _ROWS)] = True
        return np.flatnonzero(chosen[groups])[: 10 * _ROWS]

    @cached_property
    def groups(self) -> IntArray:
        return joint(self._everyone[self.rows])

    @cached_property
    def columns(self) -> Columns:
        source, layout = self.roster.source, self.roster.layout
        named = filter(_TIME_OR_PLACE.fullmatch, source.names)
        names = dict.fromkeys([*named, *source.names[:_COLUMNS]])
        return Columns(self.reader, [name for name in names if name not in layout.group], self.rows)

    @cached_property
    def time(self) -> str | None:
        """The column that tells apart the times at which the same units have rows."""
        roster, treatments = self.roster, self.workspace.treatments
        # Units at one point are peers, so without ids a panel on a map would go unnoticed.
        on_map = isinstance(roster.peers, Ties) and not roster.time
        if roster.unit or not (self.in_groups or (self.workspace.calls and on_map)):
            return None
        treated = treatments.assigned.treatment.treated[self.rows] if treatments else None
        return time_column(self.groups, self.columns, treated, 2 if self.in_groups else 1)


def only_the_intercept(excerpt: Excerpt) -> Finding | None:
    parsed = excerpt.parsed
    if parsed.absorbed and "|" not in parsed.text and set(parsed.terms) <= {INTERCEPT}:
        return Finding(
            "A bare C(x) is absorbed, so only the intercept is reported. To list it, put the "
            "effects to absorb after a bar, as in `Y ~ C(arm) | school`, or `| 0` for none."
        )
    return None


def long_data(excerpt: Excerpt) -> Finding | None:
    if (name := excerpt.time) is None:
        return None
    return Finding(
        f"The data look long (a panel): groups have rows at several values of `{name}`. A unit "
        f"then counts as its own peer, even with {option('subset')}.",
        remedies=[
            Remedy.of(SetOption("time", name), caveat=f"and {option('unit')} with the unit's id")
        ],
    )


def shared_sites(excerpt: Excerpt) -> Finding | None:
    if not excerpt.workspace.calls:
        return None
    return shared_places(excerpt.parsed, excerpt.workspace)


def missing_code(excerpt: Excerpt) -> Finding | None:
    """A group id that is a missing code: -99 stands out by its sign, 999 or 0 by its size."""
    roster = excerpt.roster
    if not (excerpt.in_groups and roster.group):
        return None
    levels, largest = roster.group.levels, max(roster.peers.distinct_counts, default=0) + 1
    negative = levels.dtype.kind in "if" and levels.min() < 0
    if not (negative or (largest >= 20 and len(roster.peers.distinct_counts) > 1)):
        return None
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
            return Finding(
                f"`{roster.group.name}` {label(value)} has {sizes[code]:,} rows, where the typical "
                f"group has {np.median(others):.0f}. It looks like a missing code, in which case "
                "unrelated units are counted as peers. If so, set it to missing."
            )
    return None


def unplaced_treated(excerpt: Excerpt) -> Finding | None:
    """A treated unit without a location or an id counts as nobody's peer, though it has peers."""
    workspace = excerpt.workspace
    if (
        isinstance(excerpt.roster.peers, Ties)
        and workspace.treatments
        and workspace.treatments.terms
    ):
        unplaced = np.logical_or.reduce(list(workspace.roster.peers.exclusions().values()))
        if count := int(np.sum(unplaced & workspace.treatments.treatment.treated)):
            return Finding(
                f"{plural(count, 'treated row')} cannot be placed in the network, for lack of a "
                "location, id, site or group, and so count as nobody's peers. The exposure of "
                "their true peers is understated. Fill in the missing values if you can."
            )
    return None


def restarting_ids(excerpt: Excerpt) -> Finding | None:
    """Group ids that restart in each place: most groups split by place into group-sized pieces."""
    roster = excerpt.roster
    if not (excerpt.in_groups and roster.group):
        return None
    groups = excerpt.groups
    for name, column in excerpt.columns.read(filter(PLACE.fullmatch, excerpt.columns.names)):
        if column.count < 2 or PLACE.fullmatch(roster.group.name):
            continue
        pieces = joint(groups, column.codes)
        sizes, owner = np.bincount(pieces), groups[examples(pieces)]
        split = np.bincount(owner) > 1
        if split.mean() < 0.5 or np.mean(sizes[split[owner]] > 1) < 0.7 or len(sizes) < 20:
            continue
        together = np.count_nonzero(np.diff(pieces)) < 1.2 * len(sizes)
        if together or sizes.var() < 0.6 * (1 - 1 / column.count) * sizes.mean():
            return Finding(
                f"`{roster.group.name}` seems to restart its numbering in each `{name}`: "
                f"{split.mean():.0%} of its values occur in more than one, so unrelated units are "
                "counted as peers.",
                remedies=[Remedy.of(SetOption("group", (name, *roster.group.columns)))],
            )
    return None


def copied_rows(excerpt: Excerpt) -> Finding | None:
    """Duplicate rows: those that agree on all columns with many values, beyond coincidence."""
    if excerpt.roster.unit or not excerpt.in_groups:
        return None
    groups, columns = excerpt.groups, excerpt.columns
    count, in_groups = len(groups), int(groups.max()) + 1
    if any(column.count == count for _, column in columns.read()):
        return None
    telling = {}
    for name, column in columns.read():
        if column.count > count / 3 and joint(groups, column.codes).max() >= 1.3 * in_groups:
            telling[name] = column.codes
    if not telling:
        return None
    rows = joint(groups, *telling.values())
    copied = np.bincount(rows)[rows] > 1
    # A value that other groups have too, as a zero income, is no evidence.
    own = [
        (count_distinct(c + 1, c.max() + 2, groups)[c + 1] == 1) & (c >= 0)
        for c in telling.values()
    ]
    copied &= np.logical_or.reduce(own)
    if not copied.any():
        return None
    # A merge brings along one column that may differ between the copies, but not more.
    sets = joint(rows[copied]).max()
    differing = sum(joint(rows[copied], c.codes[copied]).max() > sets for _, c in columns.read())
    if differing > 1:
        return None
    extra = int(copied.sum() - len(np.unique(rows[copied])))
    # Rounded values do coincide, but then just as often between rows of different groups.
    mean_peers = np.mean(np.bincount(groups)[groups] - 1)
    across_groups = count - joint(*telling.values()).max() - 1 - extra
    if extra >= 3 and extra > 5 * (mean_peers * across_groups) / count:
        return Finding(
            f"{plural(extra, 'row')} of the {count:,} checked repeat another row of their group, "
            "as after a merge. Each duplicate counts as a peer. Drop the duplicates, and pass "
            f"{option('unit')} with the unit's id to check that none are left."
        )
    return None


def lag_without_panel(excerpt: Excerpt) -> Finding | None:
    roster, parsed = excerpt.roster, excerpt.parsed
    if (roster.unit and roster.time) or not re.search(r"(?<![\w.])lag\(", parsed.text):
        return None
    timed = any(WAVE.fullmatch(name) or TIME.fullmatch(name) for name in roster.source.names)
    if excerpt.time or timed or roster.unit or roster.time:
        return Finding(
            "lag() takes the row above, which may be another unit's. For each unit's own earlier "
            f"value, pass both {option('unit')} and {option('time')}."
        )
    return None


def take_up_as_treatment(excerpt: Excerpt) -> Finding | None:
    """`pooled` takes the column D unless told otherwise, though D may be take-up of an offer."""
    workspace = excerpt.workspace
    treatments, source = workspace.treatments, workspace.roster.source
    if not (treatments and treatments.terms) or any(
        {"treatment", "instrument"} & c.named.keys() for c in workspace.calls
    ):
        return None
    treated = treatments.treatment.treated
    for name in (f.expr for f in workspace.covariates if f.expr != excerpt.eligible):
        if name in source and (column := source.column(name)).is_numeric:
            values = column.numbers()
            if not (np.isin(values, (0, 1)) | np.isnan(values)).all() or np.nanstd(values) == 0:
                continue
            if (time := excerpt.roster.time) and nested(time.codes + 1, values == 1):
                continue
            low, high = (treated[values == k].mean() for k in (0, 1))
            if high - low > 0.1 and (low == 0 or _OFFER.fullmatch(name)):
                return _which_treatment(next(iter(treatments.terms.values())).text, name)
    return None


def _which_treatment(term: str, offer: str) -> Finding:
    on_offer = edits.with_argument(term, "treatment", Expression.of_name(offer).text)
    as_it_is = edits.with_argument(term, "treatment", "D")
    return Finding(
        "pooled() takes the column `D` as the treatment, but `D` looks like take-up of the offer "
        f"`{offer}`.",
        remedies=[
            Remedy.of(on_offer, purpose=f"If `{offer}` is what was randomized"),
            Remedy.of(as_it_is, purpose="If `D` is"),
        ],
    )
