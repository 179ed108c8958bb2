"""The flow of rows and the cells that `describe` counts, named as the fit's table names things."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from spillreg.checks.first_look.counts import Counts
from spillreg.estimation.estimate import Estimate
from spillreg.inference.reduced_form import on_offer
from spillreg.report import description
from spillreg.report.words import effect_words


def in_words(counts: Counts, estimate: Estimate, labels: Mapping[str, str]) -> Counts:
    """With an instrument, the counts are by the offer."""
    assigned = on_offer(estimate)
    term, words = assigned.sample.terms[0], effect_words.vocabulary(assigned, labels)
    treatment = term.treatment
    arms = {treatment.tag(code): words.own(code) for code in range(len(treatment.arms))}
    headers = arms | {f"no {treatment.name}": "Unknown", "all": "All"}
    if treatment.doses is not None and not (treatment.codes == 0).any():
        # No dose is zero, so the rows do not divide into treated and untreated.
        flow = counts.flow[["all"]].rename(columns=headers)
        return replace(counts, flow=flow, cells=counts.cells.iloc[:0])
    cells = effect_words.cell_names(estimate, labels)
    if not term.rule.has_cells:
        for tag, own in arms.items():
            cells[f"{tag},S=0"] = f"{own}, {words.peers(0)}"
            cells[f"{tag},S>0"] = f"{own}, {words.peers('at least 1')}"
    flow = counts.flow.rename(columns=headers)
    return replace(counts, flow=flow, cells=counts.cells.rename(index=cells))


def peer_facts(counts: Counts, labels: Mapping[str, str]) -> list[str]:
    """There are none if no unit has a peer."""
    if not counts.treatment.peers.counts.any():
        return []
    return description.peer_facts(counts, labels)
