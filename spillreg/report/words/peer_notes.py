"""What a summary says of units without peers, and of weights that a term does not use."""

from __future__ import annotations

import numpy as np

from spillreg.core.errors import plural
from spillreg.estimation.sample.sample import Sample

#: The summary names `isolates="keep"` if units without peers are more than this share of the rows.
MANY_ISOLATES = 0.05


def peer_notes(sample: Sample) -> list[str]:
    notes, terms = [], sample.spillover_terms
    counting = [term for term in terms if term.rule.has_cells and term.rule.follows_peers]
    if sample.roster.peers.has_weights:
        notes += [
            f"`{term.text}` counts peers, whatever the weights of their ties. lim() uses those."
            for term in counting
        ]
    dropped = sample.selection.left_out.get("no peers", 0)
    if dropped > MANY_ISOLATES * (sample.nobs + dropped):
        remedy = 'isolates="keep" keeps them, with no treated peers.'
        if sample.assignment and any(term.rule.has_cells for term in terms):
            remedy = 'With lim(), isolates="keep" keeps them, with no treated peers.'
        notes.append(f"Units without peers are excluded ({plural(dropped, 'row')}). {remedy}")
    if terms and (kept := int(np.count_nonzero(sample.peers == 0))):
        notes.append(
            f"Units without peers are kept ({plural(kept, 'row')}), with no treated peers."
        )
    return notes
