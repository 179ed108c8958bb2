"""Drawing the treatment for a real roster, the same from a seed whatever the order of its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.group_plan import Option, Plan
from spillreg.core import options
from spillreg.core.codes import (
    Codes,
    FloatArray,
    IntArray,
    combine,
    examples,
    from_integers,
    straddlers,
)
from spillreg.core.errors import DataError, plural
from spillreg.data.frames import to_source
from spillreg.data.source import Names, Source, column_names
from spillreg.data.variable import Variable


def draw(
    options_for: Callable[[int], Sequence[Option]],
    roster: Any,
    group: Names | None,
    seed: int,
    strata: Names | None,
    unit: Names | None,
    balance: bool | None,
    across_sizes: bool,
    by_position: bool = False,
) -> pd.DataFrame:
    """Columns `D` and `arm` on the roster's index. `across_sizes`, all sizes have the same arms.

    `by_position`, a group's units are told apart by the order of their rows.
    """
    bits = np.random.PCG64(options.whole(seed, "seed", 0))
    source = to_source(roster)
    groups = _complete(source, column_names(group, "group") or source.default_group())
    sizes = np.bincount(groups.codes)
    stratum = _group_strata(source, groups, column_names(strata, "strata"))
    balanced = (
        strata is not None or across_sizes if balance is None else options.flag(balance, "balance")
    )

    position = _uniforms(bits, groups.count)
    if balanced:
        position = _spread_evenly(
            position, combine([from_integers(sizes * (not across_sizes)), stratum]).codes, bits
        )
    treated, arm = np.zeros(groups.count, int), np.zeros(groups.count)
    for size in np.unique(sizes).tolist():
        menu = [option for option in options_for(size) if option.probability > 0]
        edges = np.cumsum([option.probability for option in menu])[:-1]
        chosen = np.searchsorted(edges, position[sizes == size], side="right")
        treated[sizes == size] = np.array([option.treated for option in menu])[chosen]
        arm[sizes == size] = np.array([option.arm for option in menu])[chosen]

    keys = np.empty(len(source))
    order = (
        np.argsort(groups.codes, kind="stable")
        if by_position
        else _standard_order(source, groups, column_names(unit, "unit"))
    )
    keys[order] = _uniforms(bits, len(source))
    values = {
        "D": (ranks_within(keys, groups.codes) < treated[groups.codes]).astype(np.int64),
        "arm": arm[groups.codes],
    }
    return pd.DataFrame(values, index=source.index)


def spans_sizes(designs: Any) -> bool:
    """Whether there is one design, which serves groups of any size."""
    only = designs[0] if isinstance(designs, Sequence) and len(designs) == 1 else designs
    return isinstance(only, Plan) and only._menu(only.size + 1) is not None


def _uniforms(bits: np.random.PCG64, count: int) -> FloatArray:
    """numpy promises that a seed's raw bits never change, but not what a `Generator` makes."""
    return (bits.random_raw(count) >> np.uint64(11)) / 2.0**53


def _complete(source: Source, names: Sequence[str]) -> Codes:
    codes = combine([source.column(name).ids(categories=False).sorted() for name in names])
    if missing := int((codes.codes < 0).sum()):
        raise DataError(
            f"`{', '.join(names)}` is missing for {plural(missing, 'row')}. Fill it in, or leave "
            "those rows off the roster."
        )
    return codes


def _group_strata(source: Source, groups: Codes, names: Sequence[str]) -> Codes:
    if not names:
        return from_integers(np.zeros(groups.count, int))
    strata = _complete(source, names)
    if mixed := len(straddlers(groups.codes, strata.codes)):
        raise DataError(
            f"The strata `{', '.join(names)}` vary within {plural(mixed, 'group')}. Whole groups "
            "are stratified: use a column that is the same for all of a group's units."
        )
    return from_integers(strata.codes[examples(groups.codes)])


def ranks_within(values: FloatArray, codes: IntArray) -> IntArray:
    counts, order = np.bincount(codes), np.lexsort((values, codes))
    ranks = np.empty(len(codes), int)
    ranks[order] = np.arange(len(codes)) - (np.cumsum(counts) - counts)[codes[order]]
    return ranks


def _spread_evenly(uniform: FloatArray, blocks: IntArray, bits: np.random.PCG64) -> FloatArray:
    """Evenly spaced points in each block, in random order from a random start: each is uniform."""
    counts = np.bincount(blocks)
    return (ranks_within(uniform, blocks) + _uniforms(bits, len(counts))[blocks]) / counts[blocks]


def _standard_order(source: Source, groups: Codes, unit: Sequence[str]) -> IntArray:
    """The rows in an order that follows from what they hold, not from where they stand."""
    if unit:
        keys = [_complete(source, unit).codes]
        if combine([groups, from_integers(keys[0])]).count < len(source):
            raise DataError(
                f"`{', '.join(unit)}` repeats within a group. Give each unit its own id."
            )
    else:
        index = Variable("the index", pd.Series(source.index.to_flat_index()))
        variables = [*map(source.column, sorted(source.names)), index]
        keys = [variable.categories().sorted().codes for variable in variables]
    return np.lexsort([*keys[::-1], groups.codes])
