"""A declaration's columns, read from a roster and checked: all that a mechanism needs to know."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spillreg.assignment.declaration import Randomized
from spillreg.assignment.periods import baseline_rows
from spillreg.core import options
from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    Named,
    examples,
    joint,
    nested,
    straddlers,
)
from spillreg.core.errors import DataError, OptionError, listing, plural
from spillreg.core.matrix import zero_codes
from spillreg.core.remedies import Remedy, SetOption
from spillreg.core.spelling import option, options_of
from spillreg.data.treatment import read_eligibility
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays with a value for each row. A code of -1 is a missing one."""

    #: Each row's arm, of so many `arms`.
    codes: IntArray
    arms: int
    #: The rows that were in the draw: eligible, with a known treatment, and after any baseline.
    drawn: BoolArray
    strata: IntArray
    eligible: BoolArray | None = None
    #: The sets of units that were treated whole.
    clusters: IntArray | None = None
    #: In two stages: the sets that were assigned to a saturation, and that saturation.
    first_stage: IntArray | None = None
    saturations: IntArray | None = None
    #: What the codes of a `saturation` term's saturations stand for.
    saturation_values: tuple[object, ...] = ()
    groups: IntArray | None = None
    #: The sets of rows whose treatments hang together, in either stage and in all periods.
    together: Named | None = None
    #: The declared probability of each arm, in one row if all rows have the same.
    p: FloatArray | None = None
    #: The same for the declared shares, if `with_shares` has read them, and the order in which the
    #: arms' numbers are rounded.
    shares: FloatArray | None = None
    arm_order: tuple[int, ...] = ()
    #: In long data: each row's period and, if it is known, its unit.
    periods: IntArray | None = None
    units: IntArray | None = None
    #: Each row's amount of a numeric treatment.
    doses: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def drawn_within(self) -> IntArray:
        """The sets within which the arms were drawn: the strata, or a first stage's clusters."""
        return self.strata if self.first_stage is None else self.first_stage

    def heads(self, among: BoolArray) -> IntArray:
        """One row of each unit of randomization, in each period, among the marked rows."""
        rows = np.flatnonzero(among)
        if self.clusters is None:
            return rows
        return rows[examples(joint(self.in_each_period(self.clusters)[rows]))]

    def in_each_period(self, ids: IntArray) -> IntArray:
        """Codes that tell some ids apart in each period."""
        if self.periods is None:
            return ids
        return joint_known(ids, self.periods)

    def cross_section(self, rows: IntArray) -> Population:
        """Some rows, as if they were all of one period."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        by_row: dict[str, Any] = {
            name: value[rows]
            for name, value in values.items()
            if isinstance(value, np.ndarray) and len(value) == len(self)
        }
        return replace(replace(self, **by_row), periods=None, units=None)


def joint_known(first: IntArray, second: IntArray) -> IntArray:
    """`joint`, but missing where either code is."""
    known = (first >= 0) & (second >= 0)
    codes = np.full(len(known), -1)
    codes[known] = joint(first[known], second[known])
    return codes


def read_population(
    declared: Randomized, roster: Roster, treatment: Treatment, saturations: Codes | None
) -> Population:
    """`saturations` are those of a `saturation` term, which imply two stages."""
    eligible = _read_eligibility(declared, roster, treatment)
    timed = np.ones(len(roster), dtype=bool)
    if roster.time:
        timed = (roster.time.codes >= 0) & ~baseline_rows(treatment, roster.time)
    drawn = timed & ~treatment.missing
    if eligible is not None:
        drawn &= eligible
    if declared.groups and roster.group:
        drawn &= roster.group.codes >= 0
    if roster.site:
        drawn &= roster.site.codes >= 0
    in_two_stages = saturations is not None or bool(declared.saturations)
    population = Population(
        treatment.codes,
        len(treatment.arms),
        drawn,
        zero_codes(len(roster)),
        eligible,
        clusters=roster.site.codes if roster.site else None,
        groups=roster.group.codes if roster.group else None,
        together=_together(declared, roster, in_two_stages),
        p=None if declared.p is None else _read_probabilities(declared, roster, treatment, drawn),
        periods=roster.time.codes if roster.time else None,
        units=roster.unit_codes().codes if roster.unit and roster.time else None,
        doses=treatment.doses,
    )
    if in_two_stages:
        return _in_two_stages(population, declared, roster, saturations, timed)
    if declared.strata:
        population = replace(population, strata=_read_ids(roster, declared.strata, drawn))
    if declared.clusters:
        clusters = _read_ids(roster, declared.clusters, drawn)
        _require_whole_sites(roster, clusters, declared.clusters)
        population = replace(population, clusters=clusters)
    return population


def _require_whole_sites(roster: Roster, codes: IntArray, names: tuple[str, ...]) -> None:
    if (site := roster.site) and not nested(site.codes[site.codes >= 0], codes[site.codes >= 0]):
        raise DataError(
            f"`{', '.join(names)}` splits some sites of `{site.name}`, and a treatment belongs to "
            "a whole site.",
            [Remedy.of(SetOption("clusters", None, "randomized"), purpose="If sites were drawn")],
        )


def _together(declared: Randomized, roster: Roster, in_two_stages: bool) -> Named | None:
    if declared.clusters:
        return roster.source.ids(declared.clusters)
    return roster.group if in_two_stages or declared.design is not None else None


def _read_ids(roster: Roster, names: tuple[str, ...], needed: BoolArray) -> IntArray:
    codes = roster.source.ids(names).codes
    if missing := int(np.count_nonzero((codes < 0) & needed)):
        raise DataError(
            f"`{', '.join(names)}` is missing for {plural(missing, 'row')} with a treatment, so "
            "their assignment probabilities are unknown. Fill it in, or set their treatment to "
            "missing."
        )
    return codes


def _read_eligibility(
    declared: Randomized, roster: Roster, treatment: Treatment
) -> BoolArray | None:
    if (name := declared.eligible) is None:
        return None
    codes = roster.peers.codes_by_site(read_eligibility(roster.source.column(name)), name)
    if unknown := int(np.count_nonzero((codes < 0) & ~treatment.missing)):
        raise DataError(
            f"`{name}` is missing for {plural(unknown, 'row')} with a treatment. Say for each "
            "whether it was in the draw."
        )
    if treated := int(np.count_nonzero((codes == 0) & treatment.treated)):
        raise DataError(
            f"{plural(treated, 'row')} that `{name}` marks as ineligible are treated, so they were "
            f"in the draw after all. Check {option('eligible')}; if they took up a treatment that "
            "was not offered to them, use the offer as the treatment, or as instrument=."
        )
    if blank := int(np.count_nonzero((codes == 0) & treatment.missing)):
        raise DataError(
            f"The treatment is missing for {plural(blank, 'ineligible row')}, which would exclude "
            "them and their peers. Set it to untreated there."
        )
    return codes == 1


def _read_probabilities(
    declared: Randomized, roster: Roster, treatment: Treatment, drawn: BoolArray
) -> FloatArray:
    if not declared.probability_columns:
        return treatment.probabilities(declared.p, "p")[None]
    treated = np.column_stack(
        [
            roster.source.column(value).decimals()
            if isinstance(value, str)
            else np.full(len(roster), options.number(value, "p"))
            for value in treatment.by_arm(declared.p, "p")
        ]
    )
    table = np.column_stack([(1 - treated.sum(axis=1)).round(14), treated])
    if bad := int(np.count_nonzero(~(table >= 0).all(axis=1) & drawn)):
        raise DataError(
            f"The probability in `{listing(declared.probability_columns)}` is missing, or not "
            f"between 0 and 1, for {plural(bad, 'row')}. Give each treated or untreated unit its "
            "probability, not a percentage."
        )
    table[~drawn] = np.eye(1, len(treatment.arms))
    return table


def _completed(strata: IntArray, groups: IntArray, rows: BoolArray) -> IntArray:
    """The strata, in which each of the `rows` that lacks one takes that of its group."""
    of_group = np.full(groups.max() + 1, -1)
    named = rows & (strata >= 0)
    of_group[groups[named]] = strata[named]
    completed, lacking = strata.copy(), rows & (strata < 0)
    completed[lacking] = of_group[groups[lacking]]
    return completed


def _in_two_stages(
    population: Population,
    declared: Randomized,
    roster: Roster,
    implied: Codes | None,
    timed: BoolArray,
) -> Population:
    """Groups, or clusters, drew the saturations. Clusters within groups were treated whole."""
    if declared.p is not None or declared.draw is not None:
        raise OptionError(
            f"{option('p')} and draw= say how units were treated, not how groups drew their arms, "
            f"which saturation() needs. Declare {options_of('randomized')}, with any "
            f"{option('strata')}, or design=."
        )
    levels = _read_saturations(declared, roster, implied, population.drawn)
    known = timed & (levels >= 0)
    for unplaced in roster.exclusions().values() if implied is not None else ():
        known &= ~unplaced
    first, clusters = population.groups, population.clusters
    if declared.clusters:
        named = _read_ids(roster, declared.clusters, known)
        _require_whole_sites(roster, named, declared.clusters)
        splits_groups = first is not None and not nested(first[known], named[known])
        if splits_groups and implied is not None:
            clusters = named
        else:
            first = named
    if first is None:
        raise OptionError(
            f"{option('saturations')} needs the groups or clusters that were assigned to them. "
            f"Name those with {option('clusters')}, as in "
            f"{options_of('randomized', clusters='village', saturations=...)}."
        )
    known &= first >= 0
    strata = population.strata
    if declared.strata:
        strata = _read_ids(roster, declared.strata, known & (population.codes >= 0))
        strata = _completed(strata, first, known)
        known &= strata >= 0
    first = np.where(known, first, -1)
    owners = population.in_each_period(first)[known]
    for values, what in ((levels, "saturation"), (strata, "stratum")):
        if mixed := len(straddlers(owners, values[known])):
            raise DataError(
                f"The {what} varies within {plural(mixed, 'group')} or clusters, so those were not "
                f"assigned to a saturation whole. Check {option('strata')} and "
                f"{option('clusters')}."
            )
    return replace(
        population,
        drawn=population.drawn & known,
        strata=strata,
        clusters=None if clusters is None else joint_known(first, clusters),
        first_stage=first,
        saturations=np.where(known, levels, -1),
        saturation_values=() if implied is None else tuple(implied.levels),
    )


def _read_saturations(
    declared: Randomized, roster: Roster, implied: Codes | None, drawn: BoolArray
) -> IntArray:
    if implied is None:
        assert declared.saturations is not None
        return _read_ids(roster, (declared.saturations,), drawn)
    if declared.saturations:
        named, used = roster.source.ids((declared.saturations,)).codes[drawn], implied.codes[drawn]
        if not (nested(named + 1, used) and nested(used + 1, named)):
            raise OptionError(
                f"{option('saturations', declared.saturations)} differs from the column in "
                f"saturation(). That term implies its own.",
                [Remedy.of(SetOption("saturations", None, "randomized"))],
            )
    return implied.codes
