"""The assignment mechanism that the data suggest: eligibility, clusters, strata and saturations.

The danger is to take for a stratum a column that treatment caused, such as take-up or an outcome.
The two differ in one respect. Peers who share a stratum have correlated treatments, and the
stratum accounts for the correlation. Peers who share an outcome need not.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from spillreg.core.codes import BoolArray, IntArray, joint, label, nested, take
from spillreg.estimation.estimate import Estimate
from spillreg.estimation.sample import Sample
from spillreg.inference.checks.candidates import ARM, Candidate, candidates
from spillreg.inference.checks.draw import Draw
from spillreg.inference.checks.glance import Glance
from spillreg.inference.checks.shares import Baseline, Shares

#: The level of the test of equal shares, over all the columns and arms that it tries.
SHARES = 0.002
#: Its level beside clusters, which are few, and which call for a declaration as it is.
_BESIDE_CLUSTERS = 0.02
#: Own and peers' treatments count as correlated above this z statistic.
CORRELATED = 3.5
#: A column with this many levels, which peers share, is taken for a place and not an outcome.
_PLACE_LEVELS = 8
#: A pattern is no coincidence if the negative log of its probability is above this.
_NO_COINCIDENCE = 14

Verdict = Literal["stratum", "doubtful", "caused"]


@dataclass(frozen=True, eq=False)
class Eligibility:
    """Nobody is treated unless `column` has the level `code`."""

    column: Candidate
    code: int

    @property
    def eligible(self) -> BoolArray:
        return self.column.codes == self.code

    @property
    def value(self) -> str:
        value = self.column.levels.levels[self.code]
        return f'"{value}"' if isinstance(value, str) else label(value)

    @property
    def is_indicator(self) -> bool:
        """Whether `eligible=` can take the column as it is."""
        is_true = self.value.strip('"').casefold() in ("1", "true", "yes")
        return is_true and self.column.levels.count == 2 and self.column.codes.min() >= 0

    @property
    def name(self) -> str:
        """The column to declare: this one, or one that the caller has to make of it."""
        return self.column.name if self.is_indicator else "in_draw"


@dataclass(frozen=True, eq=False)
class Design:
    """What a declaration would say."""

    eligibility: Eligibility | None = None
    clusters: Candidate | None = None
    strata: Sequence[Shares] = ()
    saturations: Candidate | None = None
    #: The strata that the caller named.
    given: tuple[str, ...] = ()

    @property
    def saturation_name(self) -> str:
        """The column to declare: the saturations' own, or one that the caller has to make."""
        assert self.saturations is not None
        return self.saturations.name if len(self.saturations.columns) == 1 else "drawn_level"

    @property
    def call(self) -> str:
        strata = [*self.given, *(name for s in self.strata for name in s.column.columns)]
        arguments = {
            "strata": list(dict.fromkeys(strata)),
            "clusters": self.clusters.columns if self.clusters else (),
            "saturations": [self.saturation_name] if self.saturations else (),
            "eligible": [self.eligibility.name] if self.eligibility else (),
        }
        written = (
            f"{key}={json.dumps(names[0] if len(names) == 1 else names, ensure_ascii=False)}"
            for key, names in arguments.items()
            if names
        )
        return f"assignment=spillreg.randomized({', '.join(written)})"


@dataclass(frozen=True, eq=False)
class Apparent:
    """The designs that fit the data, the likeliest first. Without any sign there is none."""

    designs: list[Design] = field(default_factory=list)
    #: Whether the strata could also be an outcome that peers share.
    doubtful: bool = False
    #: The place of many levels that best explains the treatment, if any does.
    place: Candidate | None = None
    #: On a network, the correlation of own and peers' treatments, if it is beyond chance.
    correlation: float | None = None
    #: Whether the designs leave much of that correlation unexplained.
    unexplained: bool = False
    #: A column whose shares differ within the strata, but which could also be an outcome.
    further: Candidate | None = None

    @property
    def design(self) -> Design:
        """The reading without saturations, whose strata carry the shares."""
        return next((design for design in self.designs if not design.saturations), Design())


def apparent_design(
    estimate: Estimate, glance: Glance, outcomes: Iterable[str], strata: tuple[str, ...] = ()
) -> Apparent:
    """What the data suggest beyond the given strata."""
    if (draw := Draw.of(estimate.sample)) is None:
        return Apparent()
    return _Search(
        estimate.sample, draw, candidates(estimate.sample, glance, draw, outcomes), strata
    ).run()


class _Search:
    def __init__(
        self, sample: Sample, draw: Draw, columns: list[Candidate], given: tuple[str, ...]
    ) -> None:
        self._sample, self._draw, self._given = sample, draw, given
        self._columns = [column for column in columns if not set(column.columns) <= set(given)]
        self._base = sample.roster.source.ids(given).codes if given else None
        self._groups = draw.peers.groups

    def run(self) -> Apparent:
        term, draw = self._sample.spillover_terms[0], self._draw
        if not term.rule.follows_peers:
            arms = term.exposures.parts[0]
            names = tuple(f"in {level.label}" for level in arms.levels[1:])
            design = self._first_stage(replace(draw, assigned=arms.codes, names=names))
            shares = np.bincount(take(arms.codes, draw.rows), draw.arms > 0, len(arms.levels))
            design = replace(
                design, eligibility=self._eligibility(draw.among(shares[arms.codes] > 0))
            )
            return Apparent([design] if _says_something(design) else [])
        eligibility, clusters = None, self._clusters(draw)
        if clusters is None and (eligibility := self._eligibility(draw)):
            draw = draw.among(eligibility.eligible)
            clusters = self._clusters(draw) or self._whole_groups(draw)
        units = draw.by_cluster(clusters.codes) if clusters else draw
        strata, unsure = self._strata(units, clusters)
        further = unsure[0].column if strata and unsure else None
        strata, doubtful = strata or unsure, bool(unsure) and not strata
        design = Design(eligibility, clusters, strata, None, self._given)
        found = Apparent([design] if _says_something(design) else [], doubtful and not eligibility)
        found = replace(found, further=further)
        if found.designs and not clusters:
            found = self._with_saturations(found, draw)
        if self._groups is None:
            found = self._with_correlation(found, draw)
        return found

    def _first_stage(self, draw: Draw) -> Design:
        """How groups, or clusters of them, were assigned to the saturations in `draw`."""
        if not draw.varies:
            return Design()
        clusters = self._clusters(draw)
        units = clusters.codes if clusters else self._groups
        strata, unsure = (
            ([], []) if units is None else self._strata(draw.by_cluster(units), clusters)
        )
        return Design(None, clusters, strata or unsure, None, self._given)

    def _clusters(self, draw: Draw) -> Candidate | None:
        """The coarsest column whose levels were each assigned whole."""
        found = []
        for column in self._columns:
            least = 4 if column.predetermined else _PLACE_LEVELS
            if column.levels.count < least or not (column.predetermined or column.agreement > 0.2):
                continue
            codes = take(column.codes, draw.rows)
            if not nested(codes + 1, draw.arms):
                continue
            levels = draw.by_cluster(column.codes)
            commonest = np.bincount(levels.arms).max()
            if len(levels) < max(least, commonest + 2):
                continue
            # Groups that were assigned whole are no evidence for anything coarser.
            whole = self._whole_groups(draw)
            units = len(draw.by_cluster(whole.codes)) if whole else len(draw)
            surprise = -(units - len(levels)) * np.log(commonest / len(levels))
            if surprise > _NO_COINCIDENCE and not self._is_exposure(column):
                found.append((len(levels), column))
        return min(found, key=lambda item: item[0])[1] if found else None

    def _whole_groups(self, draw: Draw) -> Candidate | None:
        """The groups, if the units of the draw in each have one treatment."""
        group = self._sample.roster.group
        if self._groups is None or group is None:
            return None
        groups = take(self._groups, draw.rows)
        if nested(groups, draw.arms) and len(draw) - len(np.unique(groups)) > 20:
            return Candidate(group.columns, group, 1.0, False, True)
        return None

    def _eligibility(self, draw: Draw) -> Eligibility | None:
        """A column at all of whose values but one nobody is treated."""
        found, treated = [], draw.arms > 0
        if draw.is_split or not (self._columns and treated.any()):
            return None
        some = np.flatnonzero(treated[:2000]) if treated[:2000].any() else np.flatnonzero(treated)
        for column in self._columns:
            codes = take(column.codes, draw.rows)
            code = int(codes[some[0]])
            if code < 0 or (codes[some] != code).any() or (codes[treated] != code).any():
                continue
            others = np.count_nonzero((codes != code) & (codes >= 0))
            share = np.count_nonzero(treated) / len(draw)
            eligible = np.count_nonzero(take(column.codes, self._draw.rows) == code)
            copies_treatment = eligible < 1.05 * np.count_nonzero(treated)
            if copies_treatment or ARM.search(column.name) or self._is_exposure(column):
                continue
            together = Baseline(replace(draw, assigned=np.minimum(draw.assigned, 1)), 1, None)
            units = others / (together.design_effect() if column.agreement > 0.2 else 1)
            if -units * np.log1p(-share) > _NO_COINCIDENCE:
                found.append((not column.is_shared, others, Eligibility(column, code)))
        return max(found, key=lambda item: item[:2])[2] if found else None

    def _uneven(
        self,
        draw: Draw,
        columns: Sequence[Candidate],
        strata: IntArray | None,
        level: float = SHARES,
    ) -> list[Shares]:
        """The columns whose shares differ, each for its most uneven arm, the best first."""
        if not (columns and draw.varies):
            return []
        baselines = [Baseline(draw, arm, strata) for arm in draw.compared]
        tests = (max((b.across(c) for b in baselines), key=lambda s: s.merit) for c in columns)
        level /= len(columns) * len(baselines)
        return sorted((test for test in tests if test.pvalue < level), key=lambda s: -s.merit)

    def _strata(self, draw: Draw, clusters: Candidate | None) -> tuple[list[Shares], list[Shares]]:
        """Up to three columns, each given those before it; and the next one, if it is doubtful."""
        columns = [column for column in self._columns if self._could_stratify(column, draw)]
        if draw.independent:
            units = clusters.codes if clusters else self._groups
            assert units is not None
            units = take(units, self._draw.rows) + 1
            columns = [c for c in columns if nested(units, take(c.codes, self._draw.rows))]
        chosen: list[Shares] = []
        strata = self._base
        while len(chosen) < 3:
            uneven = self._uneven(draw, columns, strata, _BESIDE_CLUSTERS if clusters else SHARES)
            uneven = [s for s in uneven[:10] if not self._follows_treatment(s, draw)]
            verdicts = {s: self._verdict(s, draw, strata) for s in uneven}
            best = next((s for s in uneven if verdicts[s] == "stratum"), None)
            if best is None:
                return chosen, [s for s in uneven if verdicts[s] == "doubtful"][:1]
            chosen.append(best)
            codes = best.column.codes
            strata = codes if strata is None else joint(strata, codes)
            columns = [column for column in columns if column is not best.column]
        return chosen, []

    def _could_stratify(self, column: Candidate, draw: Draw) -> bool:
        """Levels that are the groups themselves, or nearly, differ in their shares by design."""
        group = self._sample.roster.group if self._groups is not None else None
        units = min(group.count, len(draw)) if group else len(draw)
        return column.levels.count <= units / 2 and (column.predetermined or column.agreement > 0.2)

    def _follows_treatment(self, shares: Shares, draw: Draw) -> bool:
        """Whether the column is a function of the treatments, or is open to the treated alone."""
        if np.count_nonzero(shares.counts < shares.sizes) <= 1:
            return True
        return shares.mixed < 0.1 or self._is_exposure(shares.column)

    @cached_property
    def _exposure(self) -> IntArray | None:
        """Codes of own treatment, treated peers and peers, unless they tell most groups apart."""
        draw, treatment = self._draw, self._sample.terms[0].treatment
        parts = (treatment.codes, treatment.treated_peers, treatment.peers.counts)
        cells = joint(*(take(part, draw.rows) for part in parts))
        units = len(draw) if self._groups is None else len(draw.by_cluster(self._groups))
        return cells if cells.max() < units / 2 else None

    def _is_exposure(self, column: Candidate) -> bool:
        """Whether the column can be computed from the treatments, as a group's total can."""
        if column.in_model or self._exposure is None:
            return False
        codes = take(column.codes, self._draw.rows)
        sizes = take(self._draw.peers.counts, self._draw.rows)
        return nested(self._exposure, codes) and not nested(sizes, codes)

    def _verdict(self, shares: Shares, draw: Draw, strata: IntArray | None) -> Verdict:
        """Whether the column is a stratum, or something that treatment caused."""
        column = shares.column
        if column.predetermined or self._is_place(column):
            return "stratum"
        if draw.independent:
            is_coarse = self._groups is None or len(draw) < self._group_count
            return "stratum" if is_coarse else "doubtful"
        before = Baseline(draw, shares.arm, strata).residuals
        within = column.codes if strata is None else joint(strata, column.codes)
        after = Baseline(draw, shares.arm, within).residuals
        explained = before - after
        # A stratum implies a covariance of peers' treatments. An outcome's is not there.
        observed, implied = draw.covariance(before), draw.covariance(explained).total
        if observed.z < 1 or observed.total < 0.6 * implied:
            return "caused"
        accounts_for_it = observed.z > 3 and implied > 0.5 * observed.total
        if column.is_shared:
            # If groups drew saturations, any outcome of a group explains part of the covariance.
            if draw.covariance(after).z > 3:
                return "doubtful" if accounts_for_it else "caused"
            is_large = explained @ explained > 0.02 * (before @ before)
            return "stratum" if accounts_for_it else "doubtful" if is_large else "caused"
        # What a stratum leaves of a unit's treatment says nothing of a peer's stratum.
        leftover = draw.covariance(after, explained)
        return "stratum" if accounts_for_it and leftover.z < 2 else "caused"

    @cached_property
    def _group_count(self) -> int:
        return len(self._draw if self._groups is None else self._draw.by_cluster(self._groups))

    def _is_place(self, column: Candidate) -> bool:
        """Whether peers share it and it has many levels, holds whole places, or sorts the rows."""
        if column.agreement < 0.3:
            return False
        codes = take(column.codes, self._draw.rows)
        if column.levels.count >= _PLACE_LEVELS:
            return column.levels.count >= 2 * _PLACE_LEVELS or column.is_shared
        return int(np.count_nonzero(np.diff(codes))) < column.levels.count or any(
            nested(take(place.codes, self._draw.rows) + 1, codes) for place in self._places
        )

    @cached_property
    def _places(self) -> list[Candidate]:
        return [
            column
            for column in self._columns
            if column.agreement > 0.3
            and _PLACE_LEVELS <= column.levels.count <= self._group_count / 2
        ]

    def _with_saturations(self, found: Apparent, draw: Draw) -> Apparent:
        """Add the reading that the shares were themselves drawn, if the data allow it."""
        design, everyone = found.design, self._draw
        places = self._uneven(draw, self._places, self._base)
        found = replace(found, place=places[0].column if places else None)
        few = [c for c in self._columns if c.levels.count < _PLACE_LEVELS and c.agreement > 0.3]
        few = [c for c in few if not c.in_model and not c.predetermined]
        few = [column for column in few if self._is_constant_in_units(column, found.place)]
        if design.eligibility and design.eligibility.column in few:
            # The ineligible may be a pure control arm.
            draw, design = everyone, replace(design, eligibility=None)
        for shares in self._uneven(draw, few, self._base)[:1]:
            best = max((s.statistic - s.df for s in design.strata), default=0)
            if shares.statistic - shares.df < 0.7 * best:
                break
            column = shares.column
            names = tuple(f"at `{column.name}` {label(v)}" for v in column.levels.levels[1:])
            known = everyone.among(column.codes >= 0)
            stage = self._first_stage(replace(known, assigned=column.codes, names=names))
            if self._groups is None and stage.clusters is None:
                break
            two_stages = replace(stage, eligibility=design.eligibility, saturations=column)
            is_exact = self._is_exact(shares, draw)
            if is_exact and not _says_something(two_stages):
                return Apparent()  # Groups that draw a saturation are what the fit assumes.
            is_region = self._runs_with_ids(column, found.place) or any(
                s.column.in_model
                and s.df < _PLACE_LEVELS
                and nested(s.column.codes + 1, column.codes)
                for s in design.strata
            )
            if is_region and not (is_exact or _holds_shares(shares)):
                break
            order = -1 if is_exact or (_holds_shares(shares) and not is_region) else 1
            return replace(found, designs=[found.design, two_stages][::order])
        return found

    def _is_constant_in_units(self, column: Candidate, place: Candidate | None) -> bool:
        """Whether groups, or on a network the places, each have one value of the column."""
        units = self._groups if self._groups is not None else place.codes + 1 if place else None
        rows = self._draw.rows
        return units is not None and nested(take(units, rows), take(column.codes, rows))

    def _runs_with_ids(self, column: Candidate, place: Candidate | None) -> bool:
        """Whether each value is one run of the units' ids, which a random draw would not give."""
        units = place.codes if place else self._groups
        assert units is not None
        codes = column.codes[self._draw.by_cluster(units).on_roster]
        return int(np.count_nonzero(np.diff(codes))) < column.levels.count

    def _is_exact(self, shares: Shares, draw: Draw) -> bool:
        """Whether each group treats just its level's share. In a stratum they vary by chance."""
        if self._groups is None:
            return False
        residuals = Baseline(draw, shares.arm, shares.column.codes).residuals
        covariance = draw.covariance(residuals)
        return covariance.z < -3 and covariance.total < -0.5 * (residuals @ residuals)

    def _with_correlation(self, found: Apparent, draw: Draw) -> Apparent:
        """On a network, independent draws leave own and peers' treatments uncorrelated."""
        everyone, design = self._draw, found.design
        arms = everyone.compared
        residuals = [Baseline(everyone, arm, self._base).residuals for arm in arms]
        covariances = [everyone.covariance(values) for values in residuals]
        arm = int(np.argmax([covariance.z for covariance in covariances]))
        if covariances[arm].z < CORRELATED:
            return found
        ties = everyone.peers_total(np.ones(len(everyone))).sum()
        correlation = covariances[arm].total / ties / np.mean(residuals[arm] ** 2)
        unexplained = not design.clusters
        if unexplained and found.designs:
            parts = [s.column.codes for s in design.strata]
            parts += [] if self._base is None else [self._base]
            left = Baseline(draw, arms[arm], joint(*parts) if parts else None).residuals
            unexplained = draw.covariance(left).z > CORRELATED
        return replace(found, correlation=min(correlation, 1.0), unexplained=unexplained)


def _says_something(design: Design) -> bool:
    return bool(design.eligibility or design.clusters or design.strata)


def _holds_shares(shares: Shares) -> bool:
    """Whether the column's values are the shares treated, roughly: a survey need not keep them."""
    levels = shares.column.levels.levels
    if levels.dtype.kind not in "iuf" or set(levels) <= {0, 1}:
        return False
    values = levels.to_numpy(float)
    values = values / (100 if values.max() > 10 else 1)
    in_order = np.array_equal(np.argsort(values), np.argsort(shares.shares))
    return bool(in_order and values.max() <= 1 and np.abs(values - shares.shares).max() < 0.25)
