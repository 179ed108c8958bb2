"""The draw that is carried out, for a roster that has no treatment yet.

A seed must give the same draw in every release. So this rests on `lots`, and not on the mechanisms'
`redraws`, which are free to become quicker. The tests hold the two to one distribution.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.draw import by_design, lots
from spillreg.assignment.group_plan import options_by_size
from spillreg.assignment.mechanisms.supplied import by_row
from spillreg.assignment.population import Population, read_population
from spillreg.assignment.stated_shares import Quotas, arm_order, with_shares
from spillreg.core.codes import BoolArray, FloatArray, IntArray, examples, straddlers
from spillreg.core.errors import DataError, OptionError, plural
from spillreg.core.spelling import option, options_of
from spillreg.data.source import Source
from spillreg.data.treatment import read_eligibility
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment


def first_draw(declared: Randomized, roster: Roster, seed: int) -> pd.Series:
    """The treatment `D`, on the roster's index. If the roster has sites, they are drawn whole."""
    source, layout = roster.source, roster.layout
    if declared.design is not None:
        options_for = options_by_size(declared.design, "design")
        return by_design.draw(
            options_for,
            source,
            layout.group or None,
            seed,
            declared.strata or None,
            layout.unit or None,
            None,
            by_design.spans_sizes(declared.design),
            by_position=not layout.unit,
        )["D"]
    if declared.draw is not None:
        values = source.vector(_supplied(declared.draw, len(source), seed), "draw").values
        if missing := int(values.isna().sum()):
            raise DataError(f"The draw lacks {plural(missing, 'row')}. Give each a treatment.")
        return values.set_axis(source.index).rename("D")
    declared = _with_shares(declared, source)
    _require_complete(declared, roster)
    stated = declared.share if declared.p is None else declared.p
    arms = arms_of(stated)
    untreated = Treatment(roster.peers, np.zeros(len(source), np.int8), "D", arms, named=True)
    population = read_population(declared, roster, untreated, None)
    population = with_shares(population, declared, source, untreated)
    codes = _draw(declared, roster, population, np.array(arm_order(stated, arms)), seed)
    return pd.Series(pd.Index(arms).take(codes), source.index, name="D")


def _draw(
    declared: Randomized, roster: Roster, population: Population, order: IntArray, seed: int
) -> IntArray:
    """Each unit of randomization takes a place on a line, which is cut into the arms' shares."""
    heads = population.heads(population.drawn)
    if not len(heads):
        raise DataError(f"Nobody is eligible by `{declared.eligible}`. Check {option('eligible')}.")
    # A second stage has lots of its own, so that both stages may be drawn with one seed.
    stage = "second " if declared.saturations else ""
    ids = _ids(declared, roster, population, heads)
    lot = lots.uniforms(seed, stage + "unit", ids)
    if population.p is not None:
        table = np.broadcast_to(population.p, (len(population), population.arms))
        _require_whole_clusters(declared, population, table)
        edges = table[heads][:, order].cumsum(axis=1).round(12)
    else:
        _require_whole_clusters(declared, population, population.strata[:, None])
        quotas = Quotas.of(population)
        blocks = quotas.blocks[heads]
        edges = (quotas.sizes[:, None] * quotas.shares[:, order].cumsum(axis=1)).round(9)
        edges = edges[blocks] - by_design.ranks_within(lot, blocks)[:, None]
        # The units stand one apart, from a random start: so each is uniform on its stratum's line.
        present, places = np.unique(blocks, return_inverse=True)
        names = _block_ids(declared, roster, heads[examples(blocks)[present]])
        lot = lots.uniforms(seed, stage + "stratum", names)[places]
    codes = np.zeros(len(population), np.intp)
    codes[heads] = order[(lot[:, None] >= edges[:, :-1]).sum(axis=1)]
    if (clusters := population.clusters) is not None:
        by_cluster = np.zeros(clusters.max() + 1, np.intp)
        by_cluster[clusters[heads]] = codes[heads]
        codes = by_cluster[clusters] * population.drawn
    return codes


def _ids(
    declared: Randomized, roster: Roster, population: Population, heads: IntArray
) -> Sequence[str]:
    """What tells the units of randomization apart: a cluster's id, a unit's, or else its row."""
    source, layout = roster.source, roster.layout
    if declared.clusters and not declared.saturations:
        return lots.ids_of(source.ids(declared.clusters), heads)
    if roster.site:
        return lots.ids_of(roster.site, heads)
    if roster.unit is None:
        return list(map(str, heads.tolist()))
    if _ids_restart(roster):
        return lots.ids_of(source.ids(layout.group + layout.unit), heads)
    return lots.ids_of(roster.unit, heads)


def _ids_restart(roster: Roster) -> bool:
    """Whether the units' ids start afresh in each group."""
    return bool(roster.unit and roster.unit.count < np.count_nonzero(roster.unit.codes >= 0))


def _block_ids(declared: Randomized, roster: Roster, rows: IntArray) -> Sequence[str]:
    names = declared.clusters or roster.layout.group if declared.saturations else declared.strata
    return lots.ids_of(roster.source.ids(names), rows) if names else [""]


def arms_of(given: Any) -> tuple[Hashable, ...]:
    """The control, which has what a mapping by arm leaves, and then the others."""
    if not isinstance(given, Mapping):
        return 0, 1
    control: Hashable = 0 if all(isinstance(arm, Real) for arm in given) else "control"
    if all(isinstance(arm, bool) for arm in given):
        control = False
    return control, *(arm for arm in given if arm != control)


def _with_shares(declared: Randomized, source: Source) -> Randomized:
    """The declaration, if it says how many. Saturations that are shares say so themselves."""
    if declared.groups:
        raise OptionError(
            f"{option('groups', True)} says that units were assigned to groups, so there is no "
            "treatment to draw. To form the groups, draw their names as arms, as in "
            'randomized(share={"a": 0.5, "b": 0.5}).assign(...).'
        )
    if (name := declared.saturations) and name not in source:
        raise source.lacks(
            name,
            f' Draw the saturations first, as in roster["{name}"] = randomized(clusters=..., '
            "share={0: 0.5, 0.8: 0.5}).assign(roster, seed=...), and then the units.",
        )
    if declared.share is not None or declared.p is not None:
        return declared
    if not name:
        raise OptionError(
            f"This declaration ({declared}) takes the number treated from the data, so it cannot "
            f"draw. Say how many, as in {options_of('randomized', '...', share=0.5)}, or give "
            f"{option('p')} or design=."
        )
    column = source.column(name)
    if not column.holds_numbers or (np.abs(column.numbers() - 0.5) > 0.5).any():
        raise OptionError(
            f"The saturations in `{name}` are not shares from 0 to 1, so they do not say how many "
            f"to treat. Add {option('share')} with a column that has each saturation's share."
        )
    return replace(declared, share=name)


def _require_complete(declared: Randomized, roster: Roster) -> None:
    """A fit may lack some rows' stratum or id, but a draw would leave them out unseen."""
    source, needed = roster.source, np.ones(len(roster), dtype=bool)

    def require(name: str, missing: BoolArray) -> None:
        if count := int(np.count_nonzero(missing & needed)):
            raise DataError(
                f"`{name}` is missing for {plural(count, 'row')}, so they cannot be drawn. Fill it "
                "in, or leave those rows off the roster."
            )

    if declared.eligible:
        eligible = read_eligibility(source.column(declared.eligible))
        require(declared.eligible, eligible < 0)
        needed = eligible == 1
    names = [*declared.strata, *declared.clusters, *filter(None, [declared.saturations])]
    names += roster.site.columns if roster.site else ()
    if declared.saturations or not declared.clusters:
        names += roster.layout.unit
    if (declared.saturations and not declared.clusters) or _ids_restart(roster):
        names += roster.layout.group
    for name in names:
        require(name, source.ids((name,)).codes < 0)


def _require_whole_clusters(
    declared: Randomized, population: Population, table: FloatArray
) -> None:
    if (clusters := population.clusters) is None:
        return
    for values in table[population.drawn].T:
        if mixed := len(straddlers(clusters[population.drawn], values)):
            raise DataError(
                f"The stratum or probability varies within {plural(mixed, 'cluster')} of "
                f"`{', '.join(declared.clusters) or option('site')}`, so those cannot be drawn "
                "whole. Give each cluster one value, or add the strata's columns to "
                f"{option('clusters')}."
            )


def _supplied(draw: Any, rows: int, seed: int) -> Any:
    """What the caller's function gives, or one column of the caller's matrix."""
    if callable(draw):
        return draw(np.random.default_rng(seed))
    matrix = by_row(draw, rows)
    column = int(lots.uniforms(seed, "column", [""])[0] * matrix.shape[1])
    return matrix.iloc[:, column] if isinstance(matrix, pd.DataFrame) else matrix[:, column]
