"""Holding fixed what was not randomized: a unit's number of peers, in all and of each kind."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import product

import numpy as np
import pandas as pd

from spillreg.core.codes import (
    BoolArray,
    Codes,
    FloatArray,
    IntArray,
    Rows,
    count_distinct,
    from_integers,
    nested,
    take,
)
from spillreg.core.spelling import option
from spillreg.exposure.rules.linear import Linear
from spillreg.exposure.sizes import Sizes
from spillreg.exposure.treatment import Treatment
from spillreg.formula.columns import Column
from spillreg.formula.factors import Categorical, Numeric
from spillreg.formula.internals import ColumnMaterializer, Factor, Term
from spillreg.formula.parser import LEVELS_OF
from spillreg.formula.workspace import Workspace

MODES = ("additive", "separate", "ignore")
BY_KIND = "peers by kind"
#: Each size gets a fixed effect if there are this many groups per size, or at most this many sizes.
GROUPS_TO_A_SIZE = 5
#: Otherwise sizes are joined into bands of at least this many groups.
GROUPS_TO_A_BAND = 20
# The keys under which a stored model keeps its size controls, to rebuild them on new data.
#: The edges of the bands for each count, or None where each size has a fixed effect.
_STATE = "size controls"
#: The names of the linear controls, and the means at which the interacted ones were centered.
_LINEAR_STATE, _CENTERS_STATE = "linear size controls", "centers of size controls"
#: For each full exposure, its mean and its multiplier in each period.
_PERIODS_STATE = "size controls by period"
_FULL = "{} if all were treated"
_IN_PERIOD = "{} if all were treated, times the period's share"
_FULL_NOTE = (
    "The most exposure that a unit could have was not randomized, so the fit controls for the "
    "value that each peer column would take if all treatable peers were treated."
)

Bands = Mapping[str, IntArray | None]


class Held(Enum):
    """What a size control holds fixed."""

    PEERS = auto()
    GROUP_SIZE = auto()
    PEERS_OF_A_KIND = auto()
    HAVING_NO_PEERS = auto()
    FULL_EXPOSURE = auto()
    FULL_EXPOSURE_BY_PERIOD = auto()


COUNTS = (Held.PEERS, Held.GROUP_SIZE, Held.PEERS_OF_A_KIND)


@dataclass(frozen=True, eq=False)
class SizeControls:
    """`effects` and `slopes` are on the whole roster. With `separate`, each size has its cells."""

    separate: Sizes | None = None
    effects: Mapping[str, Codes] = field(default_factory=dict)
    slopes: Mapping[str, FloatArray] = field(default_factory=dict)
    note: str = ""
    #: Some of the `slopes`, times whatever the formula multiplies their treatment term by.
    slope_interactions: Sequence[Term] = ()
    #: With `separate`, the `effects` times those covariates. A fit has its own, centered version.
    effect_interactions: Sequence[Term] = ()
    #: The treatment, where the `slope_interactions` may hold it.
    treatment: Treatment | None = None
    #: By its name, what each effect and slope holds fixed. An `Eligibility` has no entry.
    held: Mapping[str, Held] = field(default_factory=dict)
    #: The names of the `effects` that are for bands of a count.
    banded: Collection[str] = ()

    @property
    def interactions(self) -> list[Term]:
        """The terms that a model matrix needs beside the `factors`."""
        return [*self.slope_interactions, *self.effect_interactions]

    def factors(self) -> dict[Factor, Categorical | Numeric]:
        """The controls as factors. No formula can spell them, so they clash with none."""
        made: dict[str, Categorical | Numeric] = {
            f"C({name})": Categorical(f"C({name})", codes) for name, codes in self.effects.items()
        }
        made |= {f"({name})": Numeric({name: values}) for name, values in self.slopes.items()}
        return {_factor(name): values for name, values in made.items()}

    @property
    def is_coarse(self) -> bool:
        """Whether some count has a slope, for want of groups to give each value an effect."""
        return any(self.held[name] in COUNTS for name in self.slopes)

    def interacted_columns(self, materializer: ColumnMaterializer, rows: Rows) -> list[Column]:
        """The `slope_interactions`, from a materializer that has their factors."""
        if not self.slope_interactions:
            return []
        # Beside its main effect, a category's interaction leaves out the first level.
        main = dict.fromkeys(Term(term.factors[:1]) for term in self.slope_interactions)
        spec = materializer.new_spec([*main, *self.slope_interactions], {})
        columns = (c for c in materializer.expand(spec, rows)[0] if len(c.factors) > 1)
        return [Column.control(c.name, c.lookups, c.vectors, self._under(c)) for c in columns]

    def _under(self, column: Column) -> tuple[Column, ...]:
        """An interaction with own treatment is part of the direct effect, so a policy moves it."""
        if not (column.effect and column.moderator and self.treatment):
            return column.under or ()
        arms, dose = range(len(self.treatment.arms)), self.treatment.mean_dose
        return column.moderator.times([dose * (arm == column.effect.own) for arm in arms])


def _factor(name: str) -> Factor:
    return Factor(name, eval_method="python", metadata={LEVELS_OF: ()})


def size_controls(
    workspace: Workspace,
    rows: Rows,
    mode: str,
    stored: bool = False,
    declared: bool = False,
    eligible: BoolArray | None = None,
    terms: Sequence[Term] = (),
    weights: FloatArray | None = None,
) -> SizeControls:
    """The controls that these rows need or, if `stored`, those that an earlier model had.

    Peers without a row can never be treated, so their number is controlled for too, unless a
    `declared` assignment accounts for it. It may also say that only the `eligible` can be. The
    formula's `terms` say what is interacted, and the roster's `weights` where that is centered.
    """
    if mode == "ignore":
        return SizeControls()
    has_outsiders = not declared and bool(workspace.calls) and workspace.roster.peers.has_outsiders
    counted = _by_numbers(workspace, rows, mode, stored, has_outsiders)
    full = _by_size(_full_exposures(workspace, has_outsiders, eligible), counted.separate)
    held = {**counted.held, **dict.fromkeys(full, Held.FULL_EXPOSURE)}
    if not declared:  # A declared assignment has controls for each period.
        in_periods = _by_size(_in_periods(workspace, stored), counted.separate)
        held |= dict.fromkeys(in_periods, Held.FULL_EXPOSURE_BY_PERIOD)
        full |= in_periods
    without_peers = _without_peers(workspace)
    held |= dict.fromkeys(without_peers, Held.HAVING_NO_PEERS)
    candidates, state = full | without_peers, workspace.evaluator.state
    if not stored:
        state[_LINEAR_STATE] = _not_yet_spanned(candidates, counted, rows)
    zeros = np.zeros(len(workspace.roster))
    linear = {name: candidates.get(name, zeros) for name in state.get(_LINEAR_STATE, ())}
    notes = [counted.note, _FULL_NOTE if linear.keys() & full.keys() else ""]
    # A declared assignment brings its own controls for the interactions.
    interactions = {} if declared else _interactions(workspace, terms, linear)
    if not stored:
        given = None if weights is None else take(weights, rows)
        centers = {k: np.average(take(linear[k], rows), weights=given) for k in interactions}
        state[_CENTERS_STATE] = centers
    linear |= {
        name: linear[name] - center for name, center in state.get(_CENTERS_STATE, {}).items()
    }
    return replace(
        counted,
        slopes={**counted.slopes, **linear},
        held=held,
        note=" ".join(filter(None, notes)),
        slope_interactions=[term for each in interactions.values() for term in each],
        effect_interactions=_moderators_by_size(workspace, terms, counted),
        treatment=workspace.treatments.treatment if workspace.treatments else None,
    )


def _moderators_by_size(
    workspace: Workspace, terms: Sequence[Term], counted: SizeControls
) -> list[Term]:
    """With separate sizes, the size's effects times whatever multiplies the treatment."""
    treatments = workspace.treatments
    if treatments is None or counted.separate is None:
        return []
    treated = {treatments.own, *treatments.terms}
    found = []
    for term in terms:
        covariates = [factor for factor in term.factors if factor not in treated]
        if 0 < len(covariates) < len(term.factors):
            found += [Term([_factor(f"C({name})"), *covariates]) for name in counted.effects]
    return found


def _interactions(
    workspace: Workspace, terms: Sequence[Term], names: Collection[str]
) -> dict[str, list[Term]]:
    """For each full exposure, the formula's interactions with it in place of the treatment term.

    A *full exposure* is a peer column's value if all treatable peers were treated. It is centered
    in these interactions, so that the main effects stay average effects.
    """
    found: dict[str, list[Term]] = {}
    if (treatments := workspace.treatments) is None:
        return found
    for factor, spillover in treatments.terms.items():
        others = [[f for f in t.factors if f != factor] for t in terms if factor in t.factors]
        others = [rest for rest in others if not treatments.terms.keys() & set(rest)]
        if spillover.rule.interact:
            others += [[treatments.own, *rest] for rest in others if treatments.own not in rest]
        for level, pattern in product(spillover.exposures.slopes, (_FULL, _IN_PERIOD)):
            if (name := pattern.format(level.label)) in names and any(others):
                made = (Term([_factor(f"({name})"), *rest]) for rest in others if rest)
                found[name] = list(dict.fromkeys([*found.get(name, []), *made]))
    return found


def _full_exposures(
    workspace: Workspace, has_outsiders: bool, eligible: BoolArray | None
) -> dict[str, FloatArray]:
    """The value that each slope's column would take if every peer who can be treated were.

    It is needed only where it does not follow from the numbers of peers.
    """
    found = {}
    for term in workspace.treatments.terms.values() if workspace.treatments else ():
        rule = term.rule
        if isinstance(rule, Linear) and (rule.is_weighted or has_outsiders):
            treatable = np.ones(len(workspace.roster)) if eligible is None else 1.0 * eligible
            for level, values in rule.slopes_of(term.treatment, 1, treatable).items():
                found[_FULL.format(level.label)] = values
    return found


def _in_periods(workspace: Workspace, stored: bool) -> dict[str, FloatArray]:
    """Each weighted column's expected value, where the share treated changes over time.

    It rises most for the units that could be most exposed, so without this control their own trend
    would appear as a spillover. Both factors are centered, so the period effects do not change.
    """
    time, treatments = workspace.roster.time, workspace.treatments
    if time is None or treatments is None:
        return {}
    state = workspace.evaluator.state.setdefault(_PERIODS_STATE, {})
    found, periods = {}, time.levels.tolist()
    for term in treatments.terms.values():
        rule, treatment = term.rule, term.treatment
        if not (isinstance(rule, Linear) and rule.is_weighted):
            continue
        known = (time.codes >= 0) & ~treatment.missing
        codes = time.codes[known]
        units = np.maximum(np.bincount(codes, minlength=time.count), 1)
        for arm in range(1, len(treatment.arms)):
            shares = np.bincount(codes, treatment.amounts(arm)[known], time.count) / units
            changes = shares - np.average(shares, weights=units)
            changes[np.abs(changes) <= 1e-9 * np.abs(shares).max()] = 0
            for level, full in rule.slopes_of(treatment, arm, np.ones(len(known))).items():
                name = _IN_PERIOD.format(level.label)
                if not stored:
                    state[name] = np.nanmean(full), dict(zip(periods, changes, strict=True))
                center, by_period = state.get(name, (0, {}))
                factors = np.array([*(by_period.get(period, 0) for period in periods), 0])
                found[name] = (full - center) * factors[time.codes]
    return found


def _by_size(found: dict[str, FloatArray], separate: Sizes | None) -> dict[str, FloatArray]:
    if separate is None:
        return found
    return {
        f"{name}, {separate.size(code).label}": values * (separate.codes == code)
        for name, values in found.items()
        for code in np.unique(separate.codes).tolist()
    }


def _without_peers(workspace: Workspace) -> dict[str, FloatArray]:
    """Indicators of the rows where a peer mean was set to zero because there are no peers."""
    found = {}
    for factor, covariate in workspace.covariates.items():
        for kind, empty in covariate.empty.items() if isinstance(covariate, Numeric) else ():
            if empty.any():
                found[f"no peers in {factor.expr}{kind and f'[{kind}]'}"] = empty.astype(float)
    return found


def _not_yet_spanned(
    candidates: Mapping[str, FloatArray], counted: SizeControls, rows: Rows
) -> list[str]:
    """The names of the controls that vary, and that repeat neither an effect nor another slope."""
    slopes, needed = [take(values, rows) for values in counted.slopes.values()], []
    for name, everyone in candidates.items():
        values = take(everyone, rows)
        if np.ptp(values) <= 1e-9 * np.abs(values).max():
            continue
        if any(nested(take(effect.codes, rows), values) for effect in counted.effects.values()):
            continue
        if not any(np.array_equal(values, other) for other in slopes):
            slopes.append(values)
            needed.append(name)
    return needed


def _by_numbers(
    workspace: Workspace, rows: Rows, mode: str, stored: bool, has_outsiders: bool
) -> SizeControls:
    """The controls for the numbers of peers. A weighted term needs them only if sizes separate."""
    treatments, peers = workspace.treatments, workspace.roster.peers
    state = workspace.evaluator.state
    rules = [term.rule for term in treatments.terms.values()] if treatments else []
    rules = [r for r in rules if r.follows_peers and (mode == "separate" or not r.is_weighted)]
    if treatments is None or not rules:
        return SizeControls()
    sizes, in_groups = treatments.sizes(weighted=mode == "separate"), peers.groups is not None
    separate = sizes if mode == "separate" else None
    if has_outsiders and not sizes.by_kind:
        with_rows = peers.count(np.ones(len(sizes.counts), dtype=bool))
        sizes = Sizes(sizes.counts, {"in the data": with_rows})
    total = "group size" if in_groups else "number of peers"
    of_a_kind = {f"peers ({kind})": values for kind, values in sizes.by_kind.items()}
    counts = {total: sizes.counts + in_groups} | of_a_kind
    held = dict.fromkeys([BY_KIND, *of_a_kind], Held.PEERS_OF_A_KIND)
    held[total] = Held.GROUP_SIZE if in_groups else Held.PEERS
    if not stored:
        state[_STATE] = _choose(sizes, counts, workspace, rows, separate is not None)
    bands: Bands = state.get(_STATE, {})
    effects, slopes, banded = {}, {}, []
    for name, edges in bands.items():
        if name == BY_KIND:
            labels = [sizes.size(code).label for code in range(sizes.codes.max() + 1)]
            effects[name] = Codes(sizes.codes, pd.Index(labels))
        elif edges is None:
            effects[name] = from_integers(counts[name])
        else:
            slopes[name] = counts[name].astype(float)
            if len(edges):
                band = f"{name} band"
                effects[band] = from_integers(np.searchsorted(edges, counts[name]))
                held[band] = held[name]
                banded.append(band)
    note = _note(bands, in_groups, separate is not None)
    return SizeControls(separate, effects, slopes, note, held=held, banded=banded)


def _choose(
    sizes: Sizes, counts: Mapping[str, IntArray], workspace: Workspace, rows: Rows, separate: bool
) -> Bands:
    roster = workspace.roster
    if not (sizes.by_kind or workspace.keeps_isolates or len(roster.peers.distinct_counts) > 1):
        return {}
    varied = {name: take(v, rows) for name, v in counts.items() if np.ptp(take(v, rows))}
    if not varied:
        return {}
    groups = roster.group.take(rows) if roster.group and roster.peers.groups is not None else None
    groups = roster.site.take(rows) if roster.site else groups  # A site's people share a size.
    total = groups.count if groups else len(take(sizes.counts, rows))
    most = max(GROUPS_TO_A_SIZE, total / GROUPS_TO_A_SIZE)
    if separate or from_integers(take(sizes.codes, rows)).count <= most:
        return {BY_KIND if sizes.by_kind else next(iter(counts)): None}
    bands: dict[str, IntArray | None] = {}
    for name, values in varied.items():
        found = from_integers(values)
        if found.count <= most / len(varied):
            bands[name] = None
            continue
        mass = (
            count_distinct(found.codes, found.count, groups.codes)
            if groups
            else np.bincount(found.codes)
        )
        least = GROUPS_TO_A_BAND * len(varied) * mass.sum() / total
        bands[name] = found.levels.to_numpy()[_band_ends(mass, least)]
    return bands


def _band_ends(mass: IntArray, least: float) -> list[int]:
    """The last position of each band but the final one, so that each has at least `least` mass."""
    ends, held, left = [], 0, mass.sum()
    for position, more in enumerate(mass.tolist()):
        held, left = held + more, left - more
        if held >= least and left >= least:
            ends.append(position)
            held = 0
    return ends


def _note(bands: Bands, in_groups: bool, separate: bool) -> str:
    if not bands:
        return ""
    if any(edges is not None for edges in bands.values()):
        return (
            "Too few groups share each size for a fixed effect per size, so the number of peers is "
            "controlled for more coarsely: linearly, and by bands of sizes where there are enough "
            "groups."
        )
    if len(bands) > 1 or BY_KIND in bands:
        opening = "The number of peers of each kind was not randomized, so it is absorbed."
    elif in_groups:
        opening = "Groups differ in size, so group-size effects were added."
    else:
        opening = "Units differ in their number of peers, so it is absorbed."
    if separate:
        return f"{opening} Each number of peers n has its own direct and spillover effects."
    return f"{opening} With {option('sizes', 'separate')}, each size has its own effects."
