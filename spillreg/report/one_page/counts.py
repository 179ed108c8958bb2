"""The flow of rows and the cells that `describe` counts, named as the fit's table names things."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from spillreg.checks.first_look.counts import Counts
from spillreg.estimation.estimate import Estimate
from spillreg.inference.reduced_form import on_offer
from spillreg.report.words import effect_words


def in_words(counts: Counts, estimate: Estimate, labels: Mapping[str, str]) -> Counts:
    """With an instrument, the counts are by the offer."""
    assigned = on_offer(estimate)
    term, words = assigned.sample.terms[0], effect_words.vocabulary(assigned, labels)
    treatment = term.treatment
    arms = {treatment.tag(code): words.own(code) for code in range(len(treatment.arms))}
    headers = arms | {f"no {treatment.name}": "Unknown", "all": "All"}
    cells = {}
    if term.rule.has_cells:
        for part in term.parts:
            for cell in part.possible:
                cells[cell.label] = effect_words.cell_name(assigned, cell, labels)
    else:
        for tag, own in arms.items():
            cells[f"{tag},S=0"] = f"{own}, {words.peers(0)}"
            cells[f"{tag},S>0"] = f"{own}, {words.peers('at least 1')}"
    flow = counts.flow.rename(columns=headers)
    return replace(counts, flow=flow, cells=counts.cells.rename(index=cells))
