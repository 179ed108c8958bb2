"""The rows, peers and cells of a call, counted by what was randomized. No outcome is summarized."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spillreg.assignment.periods import baseline_rows
from spillreg.core.codes import BoolArray, IntArray, count_distinct, pair, take
from spillreg.core.errors import SpillregError, muted
from spillreg.estimation.call import FitCall
from spillreg.estimation.model import Model
from spillreg.estimation.sample import positivity
from spillreg.estimation.sample.sample import Sample
from spillreg.exposure.peers.ties import Ties
from spillreg.exposure.roster import Roster
from spillreg.exposure.treatment import Treatment
from spillreg.formula.selection import exclusions
from spillreg.formula.spillover import TermCells

FIRST_STEP, LAST_STEP = "in the data", "in use"


@dataclass(frozen=True, eq=False)
class Counts:
    """`treatment` is the offer, if the call has an instrument.

    `flow` has a row for each reason that excludes rows, between `FIRST_STEP` and `LAST_STEP`, and
    `cells` has the units and the clusters in each cell. `noun` is what a cluster is called. The
    cells leave out any baseline period, in which every unit is in the reference cell.
    """

    roster: Roster
    treatment: Treatment
    flow: pd.DataFrame
    cells: pd.DataFrame
    noun: str

    @classmethod
    def of(cls, call: FitCall) -> Counts | None:
        """The counts of a call, even if a fit would refuse it. None if it has no treatment."""
        with muted():
            try:
                model = Model.of(call)
                sample = model.sample(model.outcomes[0])
            except SpillregError:
                return cls._before_any_sample(call)
        return cls.of_sample(model, sample) if sample.terms else None

    @classmethod
    def of_sample(cls, model: Model, sample: Sample) -> Counts:
        term, dependence = sample.assigned.terms[0], sample.dependence
        reasons = model.sampler.exclusions(model.outcomes[0].values)
        # Only the declaration excludes a row that has all its inputs.
        reasons[positivity.REASON] = np.ones(len(sample.roster), dtype=bool)
        reasons[positivity.REASON][sample.on_roster] = False
        clusters = dependence.independent.codes if dependence.independent else None
        cells = _cells(term, sample.roster, sample.on_roster, clusters)
        flow = _flow(term.treatment, reasons)
        return cls(sample.roster, term.treatment, flow, cells, dependence.noun)

    @classmethod
    def _before_any_sample(cls, call: FitCall) -> Counts | None:
        """From the formula alone, without the subset, the weights or the declaration."""
        parsed = call.parse()
        workspace = call.evaluate(parsed)
        if workspace.treatments is None:
            return None
        roster, term = workspace.roster, workspace.treatments.assigned.spillovers[0]
        reasons = exclusions(workspace, workspace.outcome(parsed.outcomes[0]))
        rows = np.flatnonzero(~np.logical_or.reduce(list(reasons.values())))
        groups = roster.peers.groups
        cells = _table([], [], [])
        if len(rows):
            clusters = None if groups is None else groups[rows]
            cells = _cells(term.on(rows, None), roster, rows, clusters)
        noun = "unit" if groups is None else "group"
        return cls(roster, term.treatment, _flow(term.treatment, reasons), cells, noun)

    @property
    def has_baseline_period(self) -> bool:
        return bool(baseline_rows(self.treatment, self.roster.time).any())

    @property
    def peers(self) -> pd.DataFrame:
        """The rows whose peers are known, by their number of peers, and the ties that they lost."""
        peers, known = self.treatment.peers, np.ones(len(self.roster), dtype=bool)
        for unplaced in self.roster.exclusions().values():
            known &= ~unplaced
        counts = peers.counts[known]
        lost = np.zeros_like(counts)
        if isinstance(peers, Ties) and peers.lost is not None:
            lost = peers.lost[known]
        columns = {"units": np.bincount(counts), "ties_lost": np.bincount(counts, lost).astype(int)}
        table = pd.DataFrame(columns).rename_axis("peers")
        return table[table["units"] > 0]


def _flow(treatment: Treatment, reasons: dict[str, BoolArray]) -> pd.DataFrame:
    """A row is counted under the first reason that excludes it."""
    names = [f"no {treatment.name}", *map(treatment.tag, range(len(treatment.arms)))]
    arms = treatment.codes.astype(np.intp) + 1
    steps = {FIRST_STEP: np.bincount(arms, minlength=len(names))}
    kept = np.ones(len(arms), dtype=bool)
    for reason, excluded in reasons.items():
        if (lost := excluded & kept).any():
            steps[reason] = np.bincount(arms[lost], minlength=len(names))
            kept &= ~excluded
    steps[LAST_STEP] = np.bincount(arms[kept], minlength=len(names))
    table = pd.DataFrame.from_dict(steps, orient="index", columns=names)
    shown = names[1:] + names[:1] if treatment.missing.any() else names[1:]
    return table[shown].assign(all=table.sum(axis=1)).rename_axis("rows")


def _cells(
    term: TermCells, roster: Roster, rows: IntArray, clusters: IntArray | None
) -> pd.DataFrame:
    """A term without cells is counted by own treatment, and by whether any peer is treated."""
    treatment, labels, units, independent = term.treatment, [], [], []
    partitions = [([cell.label for cell in part.observed], part.codes) for part in term.parts]
    if not term.rule.has_cells:
        tags = map(treatment.tag, range(len(treatment.arms)))
        names = [f"{tag},{exposure}" for tag in tags for exposure in ("S=0", "S>0")]
        is_exposed = (take(treatment.treated_peers, rows) > 0).astype(np.intp)
        partitions = [(names, pair(take(treatment.codes, rows), is_exposed, 2))]
    is_later = ~baseline_rows(treatment, roster.time)[rows]
    if clusters is not None:
        clusters = clusters[is_later]
    for names, in_all_periods in partitions:
        codes = in_all_periods[is_later]
        sizes = np.bincount(codes, minlength=len(names))
        labels += names
        units += sizes.tolist()
        distinct = sizes if clusters is None else count_distinct(codes, len(names), clusters)
        independent += distinct.tolist()
    empty = []
    if term.rule.has_cells:
        empty = [cell.label for part in term.parts for cell in part.empty]
    return _table(labels + empty, units + [0] * len(empty), independent + [0] * len(empty))


def _table(labels: list[str], units: list[int], clusters: list[int]) -> pd.DataFrame:
    index = pd.Index(labels, dtype=object, name="cell")
    return pd.DataFrame({"units": units, "clusters": clusters}, index, dtype=int)
